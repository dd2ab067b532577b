"""Reads the records twice: for what each vehicle did, and then for what each heard."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from obud.api.messages import Recorded
from obud.authority.issuer import Authority
from obud.base.text import Note
from obud.tools.records import files
from obud.tools.report.drive import Drive
from obud.tools.report.pairs import heard_by

Report = dict[str, Any]
MOST_UNNAMED = 100_000
_BEACON = b'{"event": "beacon"'
_PSEUDONYM = re.compile("[0-9a-f]{32}").fullmatch


def join(
    folders: list[Path], authority: Authority | None, note: Note, progress: Callable[[float], None]
) -> Report:
    """`progress` is given the share that is done."""
    drives: dict[str, Drive] = {}
    for folder in dict.fromkeys(each.resolve() for each in folders):
        for path, header in files.headers(folder, note).items():
            name = header["vehicle"][:80]
            drives.setdefault(name, Drive(name)).files[path] = header
    steps, done = 4 * sum(len(drive.files) for drive in drives.values()), 0
    heard: set[str] = set()

    def noting_pseudonyms(path: Path) -> Iterator[Recorded]:
        # Beacons are most of a record, and this pass needs them only to ask the authority.
        for event in files.events(path, lambda _: None, b"" if authority else _BEACON):
            if event["event"] == "beacon" and len(heard) < MOST_UNNAMED:
                heard.add(event["pseudonym"][:32])
            yield event

    def events_of(drive: Drive) -> Iterator[Recorded]:
        nonlocal done
        for path in drive.files:
            yield from files.events(path, note)
            progress((done := done + 3) / steps)

    for drive in drives.values():
        for path, header in drive.files.items():
            drive.read(header, noting_pseudonyms(path))
            progress((done := done + 1) / steps)
    names = {each: drive.name for drive in drives.values() for each in drive.pseudonyms}
    if authority is not None:
        unnamed = list(filter(_PSEUDONYM, heard - names.keys()))
        answers = zip(unnamed, authority.resolve_all(unnamed), strict=True)
        names |= {each: name for each, name in answers if isinstance(name, str)}
    pairs: list[Report] = []
    waits_ms: Counter[float] = Counter()
    for receiver, drive in sorted(drives.items()):
        for sender, pair in sorted(heard_by(drive, events_of(drive), drives, names).items()):
            pairs.append({"sender": sender, "receiver": receiver, **pair.result(drive)})
            waits_ms += pair.waits_ms.counts
    return {
        "vehicles": sorted(drives),
        "pairs": pairs,
        "waits_ms": sorted(waits_ms.items()),
        "timeline": [
            {"vehicle": name, **span._asdict()}
            for name, drive in sorted(drives.items())
            for span in drive.timeline()
        ],
    }
