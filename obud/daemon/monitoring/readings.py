"""The daemon's counts at one instant, as the metrics and the `status` request report them."""

from dataclasses import dataclass

from obud.base.units import SECOND
from obud.daemon.outbox import Unsent
from obud.protocol.reasons import Drop, Lie, Route


@dataclass(frozen=True, kw_only=True)
class Readings:
    policy: str
    interface: str
    credentials_until: int
    list_serial: int | None
    list_made: int | None
    evidence_found: int
    evidence_waiting: int
    sent: int
    received: int
    socket_drops: int
    accepted: dict[Route, int]
    forecast: int
    dropped: dict[Drop, int]
    unsent: dict[Unsent, int]
    queued: dict[str, int]
    waited_s: float
    checks: dict[tuple[str, bool], int]
    """By subject and result."""
    verifier_busy_s: float
    retracted: int
    lies: dict[Lie, int]
    capture_missed: int
    neighbors: int
    mac_closed: int
    clock_offset_s: float
    skewed: int
    coarse_clock: bool

    def list_age_s(self, now: int) -> float | None:
        return None if self.list_made is None else (now - self.list_made) / SECOND
