"""Reads a scenario file. docs/lab.md has the format."""

import sys
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from obud.base import parsers
from obud.base.errors import SettingsError
from obud.base.text import Note, read_text
from obud.lab.links import ImpossibleBurst
from obud.lab.scenario.plan import Group, Offensive, Phase, Scenario
from obud.lab.sim.experiment import Experiment
from obud.settings.table import Settings, Spec, Verification, specs
from obud.settings.toml_files import name_of, parsed_table, parsed_toml

SHIPPED = Path(__file__).with_name("shipped")
MAX_DAEMONS, MAX_GROUPS, MAX_PHASES, MAX_TRACKS = 32, 8, 100, 100
MAX_SECONDS = 3600
LIFETIME_S = 300
"""Of the crowd's pseudonyms, as under a real authority."""
KINDS = ("static", "highway", "trace", "tracks")


def _name(text: str) -> str:
    if not (0 < len(text) <= 40 and text.isprintable() and "," not in text):
        raise ValueError("give a name of up to 40 printable characters, without a comma")
    return text


def _metrics(text: str) -> parsers.Endpoint | None:
    return None if text.lower() == "off" else parsers.loopback_endpoint(text)


def _keys(table: type, *names: str, **parse: Any) -> dict[str, Spec]:
    """A section's keys: the named settings of `table`, or all, and those in `parse`."""
    taken = {name: spec for name, spec in specs(table).items() if name in names or not names}
    return taken | {name: Spec(each, "", "") for name, each in parse.items()}


_TRAFFIC = _keys(
    Experiment,
    *("gps", "braking", "lifetime", "start"),
    kind=parsers.choice(KINDS),
    neighbors=parsers.integer(0, 500),
    file=parsers.path,
    files=parsers.path,
)
_RADIO = _keys(Experiment, "range_m", "loss", "burst")
_GROUP = _keys(Settings, name=_name, count=parsers.integer(1, MAX_DAEMONS), metrics=_metrics)
_PHASE = _keys(Offensive, name=_name, seconds=parsers.number(0.1, MAX_SECONDS))
_SECTIONS = ("traffic", "radio", "crowd", "group", "phase")
_TOP = _keys(Experiment, "seed", **dict.fromkeys(_SECTIONS, str))
_NOT_FOR_A_GROUP = {
    **dict.fromkeys(("credentials", "state", "labels"), "the lab gives each daemon its own"),
    **dict.fromkeys(("interface", "group", "port", "injector"), "the lab is the daemons' radio"),
    **dict.fromkeys(("loss", "range_m"), "put it under [radio]"),
    **dict.fromkeys(("gpsd", "can", "can_dbc", "can_speed"), "give a track or a position"),
}


def shipped() -> list[str]:
    return sorted(each.stem for each in SHIPPED.glob("*.toml"))


def find(given: Path) -> Path:
    """A file of the user's, or else one of ours by its name."""
    if not given.is_file() and str(given) in shipped():
        return SHIPPED / f"{given}.toml"
    if not given.exists():
        raise SettingsError(f"there is no file {given}; give one, or one of {', '.join(shipped())}")
    return given


def read(file: Path, note: Note) -> Scenario:
    """A user's policy or attack may lie beside the file."""
    text = read_text(file)
    if (folder := str(file.parent.absolute())) not in sys.path:
        sys.path.append(folder)
    return ScenarioReader(file, parsed_toml(text, file), note).scenario(text)


class ScenarioReader:
    """Checks the tables of one file. Each fault names the table, the key and the cause."""

    def __init__(self, file: Path, document: dict[str, Any], note: Note) -> None:
        self._file, self._note = file, note
        self._sections = {key: document.pop(key) for key in _SECTIONS if key in document}
        self._top = self._parsed(document, _TOP, "")
        if misspelled := self._top.keys() & _SECTIONS:
            raise self._fault("", f"{misspelled.pop()} is a section, written in lower case")

    def _fault(self, where: str, cause: str) -> SettingsError:
        return SettingsError(f"{self._place(where)}: {cause}")

    def _place(self, where: str) -> str:
        return f"{self._file}, {where}" if where else str(self._file)

    def _parsed(
        self, table: Mapping[str, Any], keys: dict[str, Spec], where: str
    ) -> dict[str, Any]:
        return parsed_table(table, keys, self._place(where), self._file.parent)

    def _section(self, name: str) -> dict[str, Any]:
        if not isinstance(table := self._sections.get(name, {}), dict):
            raise self._fault("", f"{name} is one section; begin it with [{name}]")
        return table

    def _each(self, name: str, keys: dict[str, Spec], most: int) -> Iterator[tuple[str, Any]]:
        """Each table of a list, with its place in the file. Their names must differ."""
        tables, taken = self._sections.get(name), set()
        if not (tables and isinstance(tables, list) and all(type(t) is dict for t in tables)):
            raise self._fault("", f"it needs a {name} or more; begin each with [[{name}]]")
        if len(tables) > most:
            raise self._fault("", f"it has {len(tables)} of [[{name}]], and the limit is {most}")
        for number, table in enumerate(tables, 1):
            where = f"[[{name}]] {number}"
            for key in table if name == "group" else ():
                if cause := _NOT_FOR_A_GROUP.get(name_of(key)):
                    raise self._fault(where, f"{key} cannot be set here; {cause}")
            given = {"name": f"{name}-{number}", **self._parsed(table, keys, where)}
            if given["name"] in taken:
                raise self._fault(where, f"the name {given['name']!r} is taken; give another")
            taken.add(given["name"])
            yield where, given

    def _groups(self) -> list[Group]:
        groups = []
        for where, given in self._each("group", _GROUP, MAX_GROUPS):
            if "position" in given and "track" in given:
                raise self._fault(where, "position and track each give its place; keep one")
            groups.append(Group(given.pop("name"), given.pop("count", 1), given))
        if (count := sum(each.count for each in groups)) > MAX_DAEMONS:
            raise self._fault("", f"each count adds up to {count}, and the limit is {MAX_DAEMONS}")
        return groups

    def _phases(self) -> list[Phase]:
        phases = []
        for where, given in self._each("phase", _PHASE, MAX_PHASES):
            if "seconds" not in given:
                raise self._fault(where, "seconds is missing; say how long it lasts")
            phase = Phase(given.pop("name"), given.pop("seconds"), Offensive(**given))
            if fault := phase.offensive.fault():
                raise self._fault(where, fault)
            if given and "attackers" not in given:
                self._note(f"{self._place(where)}: it is calm, since it sets no attackers")
            phases.append(phase)
        if (total := sum(each.seconds for each in phases)) > MAX_SECONDS:
            raise self._fault("", f"the seconds add up to {total:g}; the limit is {MAX_SECONDS}")
        return phases

    def _traffic(self) -> tuple[str, list[Path], dict[str, Any]]:
        table, where = dict(self._section("traffic")), "[traffic]"
        listed = table.pop("files") if isinstance(table.get("files"), list) else []
        given = self._parsed(table, _TRAFFIC, where)
        files = [given.pop(key) for key in ("file", "files") if key in given]
        files += [self._parsed({"files": each}, _TRAFFIC, where)["files"] for each in listed]
        kind = given.pop("kind", "static")
        if kind == "trace" and len(files) != 1:
            raise self._fault(where, 'a trace needs one file, as in file = "city.xml.gz"')
        if kind == "tracks" and not 0 < len(files) <= MAX_TRACKS:
            raise self._fault(where, f'give 1 to {MAX_TRACKS} tracks, as in files = ["a.gpx"]')
        if files and kind in ("static", "highway"):
            raise self._fault(where, f"a file does not go with the kind {kind!r}")
        if "start" in given and kind != "trace":
            raise self._fault(where, "start is a time of a trace, and this is none")
        if missing := next((each for each in files if not each.exists()), None):
            raise self._fault(where, f"there is no file {missing}")
        return kind, files, {"lifetime": LIFETIME_S, **({"neighbors": 0} if files else {}), **given}

    def _crowd(self, groups: list[Group]) -> dict[str, Any]:
        """Unless the file says otherwise, the crowd has each setting that all groups share."""
        first, *others = (vars(each.verification) for each in groups)
        shared = {k: v for k, v in first.items() if all(each[k] == v for each in others)}
        return shared | self._parsed(self._section("crowd"), specs(Verification), "[crowd]")

    def scenario(self, text: str) -> Scenario:
        kind, files, traffic = self._traffic()
        radio = self._parsed(self._section("radio"), _RADIO, "[radio]")
        groups, phases = self._groups(), self._phases()
        seconds, crowd = sum(each.seconds for each in phases), self._crowd(groups)
        try:
            experiment = Experiment(**self._top, **traffic, **radio, **crowd, seconds=seconds)
        except ImpossibleBurst as error:
            raise self._fault("[radio]", str(error)) from error
        return Scenario(self._file, text, kind, files, experiment, groups, phases)
