"""The samples in SUMO's floating-car data, read as a stream and within bounds."""

import codecs
import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from obud.base import xml_files
from obud.base.text import Note, open_plain_or_gzip

MOST_SAMPLES = 1_000_000
MOST_IN_A_STEP = 100_000
MOST_IDLE = 4 << 20
"""Characters in a row without a timestep or a vehicle."""
_CHUNK = 64 << 10
_GEO_OPTION = re.compile(r'fcd-output\.geo\s+value="(true|1|yes|on)"', re.I)
_NUMBER = re.compile(r"\s*[-+]?\d{1,9}(\.\d*)?([eE]-\d\d?|[eE]\+?0?\d)?\s*").fullmatch
"""It leaves out SUMO's mark for an invalid value, which has ten digits."""


class Sample(NamedTuple):
    """One vehicle in one timestep."""

    time: float
    x: float
    y: float
    speed: float | None
    angle: float | None
    step: int


def _seconds(text: str) -> float:
    """Seconds, or with --human-readable-time, [days:]hours:minutes:seconds."""
    if not re.fullmatch(r"(\d{1,6}:){0,3}\d{1,10}(\.\d*)?", text):
        raise ValueError(f"a timestep has time={text[:40]!r}")
    parts = reversed(text.split(":"))
    return sum(float(part) * unit for part, unit in zip(parts, (1, 60, 3600, 86_400), strict=False))


class Samples(xml_files.XmlReader):
    """Reads the samples of `seconds`, from the first vehicle at or after `start_s`."""

    def __init__(self, start_s: float, seconds: float) -> None:
        self.paths: dict[str, list[Sample]] = {}
        self.says_degrees = False
        self.time = -1.0
        self.invalid, self.first_invalid = 0, ""
        self._start_s, self._seconds = start_s, seconds
        self._began: float | None = None
        self._idle = self._count = self._step = self._in_step = 0

    def load(self, path: Path, note: Note) -> None:
        if not self.read(self._chunks(path)):
            note(f"{path} is cut off, so the trace ends at {max(self.time, 0):g} s")
        if self.invalid:
            note(f"{path}: {self.invalid:,} invalid samples are left out; {self.first_invalid}")

    def _chunks(self, path: Path) -> Iterator[str]:
        with open_plain_or_gzip(path) as stream:
            # Decoded here, since an editor may have saved it otherwise than it declares.
            encoding = json.detect_encoding(stream.peek(4)[:4])
            decode, begun = codecs.getincrementaldecoder(encoding)("replace").decode, False
            try:
                while data := stream.read1(_CHUNK):
                    text, zero, _ = decode(data).partition("\0")  # A power cut leaves zeros.
                    text = text if begun else text.lstrip()
                    if text and not begun and not text.startswith("<"):
                        raise ValueError("only XML is read; name SUMO's --fcd-output with .xml")
                    begun, self._idle = begun or bool(text), self._idle + len(data)
                    if self._idle > MOST_IDLE:
                        raise ValueError(
                            f"it has no timestep in {MOST_IDLE >> 20} MiB; write it with sumo "
                            "--fcd-output"
                        )
                    yield text
                    if zero:
                        return
            except EOFError:
                return  # The gzip is cut off, and so the XML is.

    def comment(self, text: str) -> None:
        self.says_degrees |= bool(_GEO_OPTION.search(text))

    def start(self, name: str, attributes: dict[str, str]) -> None:
        if self.done:
            return
        if name == "timestep":
            if (time := _seconds(attributes.get("time", ""))) <= self.time:
                raise ValueError(f"its timesteps go back in time at {time:g} s")
            self.time, self._step, self._idle, self._in_step = time, self._step + 1, 0, 0
        elif name == "vehicle" and self._step:
            self._idle, self._in_step = 0, self._in_step + 1
            if self._in_step > MOST_IN_A_STEP:
                raise ValueError(f"a timestep has over {MOST_IN_A_STEP:,} vehicles")
            if self.time >= self._start_s:
                self._take(attributes)

    def _take(self, attributes: dict[str, str]) -> None:
        self._began = self.time if self._began is None else self._began
        texts = [attributes.get(each, "") for each in ("x", "y", "speed", "angle")]
        x, y, speed, angle = (float(each) if _NUMBER(each) else None for each in texts)
        name = attributes.get("id", "")[:200]
        if (count := self._count + 1) > MOST_SAMPLES:
            raise ValueError(f"that time has over {MOST_SAMPLES:,} samples; give fewer --seconds")
        self._count, path = count, self.paths.setdefault(name, [])
        if path and path[-1].step == self._step:
            raise ValueError(f"vehicle {name[:40]!r} is there twice at {self.time:g} s")
        if x is None or y is None:
            self.invalid += 1
            said = f"vehicle {name[:40]!r} has x={texts[0][:40]!r} and y={texts[1][:40]!r}"
            self.first_invalid = self.first_invalid or said
        else:
            path.append(Sample(self.time, x, y, speed, angle, self._step))

    def end(self, name: str) -> None:
        if name == "timestep" and self._began is not None:
            self.done |= self.time >= self._began + self._seconds
