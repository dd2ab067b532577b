"""The settings of an attack, shared by every command that mounts one."""

from dataclasses import dataclass

from obud.daemon.settings import parsers
from obud.daemon.settings.table import setting
from obud.lab.attacks import ATTACKS


@dataclass(frozen=True)
class Threat:
    attack: str = setting(
        "random", parsers.choice(ATTACKS), "NAME", f"One of {', '.join(ATTACKS)}."
    )
    rate: float = setting(
        250, parsers.number(0.1, 100_000), "HZ", "Datagrams a second from each attacker."
    )
    life: int = setting(5, parsers.integer(1, 3000), "N", "Beacons from each linked identity.")
