import math
from collections.abc import Callable
from dataclasses import dataclass

from obud.lab import ORIGIN
from obud.lab.rig import Rig
from obud.settings.table import Channel

WARM_UP_S = 4
DRAIN_S = 1
FLOODER_RATE = 80_000
"""What one flooder process is asked for, at most."""
FLOODER_NICENESS = 10
Progress = Callable[[float], None]


@dataclass(frozen=True)
class Bench:
    """The settings of `obud bench`, and what all benchmarks do with them."""

    rate: float
    attack: str
    seconds: float
    neighbors: int
    verify_ms: float
    port: int
    braking: float
    hints: int
    ahead: float | None = None
    forecasts: bool = True

    @property
    def flags(self) -> tuple[object, ...]:
        """The flags for a daemon of this version."""
        return "--verify-ms", self.verify_ms, "--forecasts", "on" if self.forecasts else "off"

    def rig(self, lifetime_s: int = 300) -> Rig:
        """A rig whose credentials outlast the run by many pseudonyms, so that health stays ok."""
        hours = (self.seconds + 300 + 12 * lifetime_s) / 3600
        return Rig(Channel(port=self.port), hours, lifetime_s)

    def start_flood(self, rig: Rig, seconds: float) -> None:
        flooders = math.ceil(self.rate / FLOODER_RATE)
        for number in range(flooders):
            load = ("--rate", self.rate / flooders, "--seconds", seconds + 10)
            dated = ("--ahead", self.ahead) if self.ahead else ()
            where = ("--position", f"{ORIGIN[0]},{ORIGIN[1]}")
            flooder = rig.flooder(f"flood-{number}", "--attack", self.attack, *load, *dated, *where)
            # A real attacker has a processor of its own, so this one yields ours to the daemon.
            flooder.give_way(FLOODER_NICENESS)
