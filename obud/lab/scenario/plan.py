"""What a scenario says, once its file has been checked."""

from dataclasses import dataclass
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

from obud.base.parsers import integer
from obud.lab.sim.experiment import Experiment
from obud.lab.threat import Threat
from obud.settings.table import Verification, setting, specs

OF_THE_ROAD = ("position", "track", "track_columns")
"""A group's settings that the lab's road follows, and no daemon."""
MAX_FORGERIES = 100_000
"""A second, from all attackers together."""


@dataclass(frozen=True)
class Offensive(Threat):
    """An attack, and how many mount it."""

    attackers: int = setting(0, integer(0, 100), "N", "Attackers.")

    def fault(self) -> str | None:
        if self.attackers * self.rate > MAX_FORGERIES:
            return f"attackers times rate is over {MAX_FORGERIES:,} datagrams a second; lower one"
        return None

    def described(self) -> dict[str, Any]:
        """The attack, as results and the console show it."""
        if not self.attackers:
            return {"attack": None, "attackers": 0, "rate": 0}
        return {"attack": self.attack, "attackers": self.attackers, "rate": self.rate}


class Phase(NamedTuple):
    """A stretch of time with one attack, or none."""

    name: str
    seconds: float
    offensive: Offensive


@dataclass(frozen=True, eq=False)
class Group:
    """Vehicles that run the daemon with the same settings, and are scored together."""

    name: str
    count: int
    settings: dict[str, Any]
    """Those of `obud run` that the file gives."""

    @property
    def verification(self) -> Verification:
        known = specs(Verification)
        return Verification(**{k: v for k, v in self.settings.items() if k in known})

    @property
    def not_simulated(self) -> set[str]:
        """The settings that only a real daemon has a use for."""
        return self.settings.keys() - specs(Verification) - {"beacon_hz", *OF_THE_ROAD}

    @property
    def beacon_hz(self) -> float:
        return float(self.settings.get("beacon_hz", 10))


class Member(NamedTuple):
    """One vehicle of a group."""

    group: Group
    number: int
    """Within its group, from 1."""

    @property
    def name(self) -> str:
        return f"{self.group.name}-{self.number}"


@dataclass(frozen=True)
class Scenario:
    """Traffic, a radio, groups of daemons and phases of attack."""

    file: Path
    text: str
    kind: str
    files: list[Path]
    """The trace, or the tracks."""
    experiment: Experiment
    """The radio, the density, the seed, and the crowd's settings."""
    groups: list[Group]
    phases: list[Phase]

    @property
    def name(self) -> str:
        return self.file.stem

    @property
    def members(self) -> list[Member]:
        """The groups take turns, so that none gets all the best places."""
        groups = ([Member(each, n + 1) for n in range(each.count)] for each in self.groups)
        return [member for row in zip_longest(*groups) for member in row if member]
