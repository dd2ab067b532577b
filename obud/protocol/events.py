"""What a receiver tells its driver. Only here does a beacon count as more than a claim."""

from typing import NamedTuple

from obud.protocol import motion
from obud.protocol.native import mypyc_attr
from obud.protocol.reasons import Doubt, Drop, Lie, Route
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.packs import pack, unpack


@mypyc_attr(acyclic=True)
class Job:
    """One signature check: of the beacon's certificate if `authority` is set, else of itself."""

    def __init__(self, beacon: Beacon, authority: bytes | None) -> None:
        self.beacon, self.authority = beacon, authority

    def run(self) -> bool:
        """Check the signature. This touches nothing of the receiver, so any thread may call it."""
        if self.authority is None:
            return self.beacon.signed()
        return self.beacon.certified_by(self.authority)


@mypyc_attr(acyclic=True)
class Accepted:
    """A beacon was accepted. It is no named tuple, since those are slow to make when compiled."""

    __slots__ = ("_urgent", "arrival", "at", "beacon", "before", "by", "doubt", "forecast", "told")

    def __init__(
        self,
        beacon: Beacon,
        by: Route,
        arrival: int,
        at: int,
        before: Beacon | None,
        forecast: bool,
        told: tuple[bytes, ...] = (),
        doubt: Doubt | None = None,
    ) -> None:
        self.beacon = beacon
        self.by = by
        self.forecast = forecast
        """It was accepted by a seal, so only its content is proven."""
        self.arrival = arrival
        self.at = at
        self.before = before
        """Its sender's last accepted beacon of an earlier slot."""
        self.told = told
        """Its messages that an alert has brought already."""
        self.doubt = doubt
        self._urgent: bool | None = None

    @property
    def payload(self) -> bytes | None:
        """What applications get of its payload."""
        if not self.told:
            return self.beacon.payload
        rest = unpack(self.beacon.payload)
        for message in self.told:
            rest.remove(message)
        return pack(rest) if rest else None

    @property
    def urgent(self) -> bool:
        if self._urgent is None:
            self._urgent = motion.urgent(self.beacon, self.before)
        return self._urgent


class Found(NamedTuple):
    """A stranger has become a neighbor."""

    pseudonym: bytes
    first_heard: int
    at: int


class Lost(NamedTuple):
    """A neighbor has fallen silent, or its pseudonym has ended."""

    pseudonym: bytes
    at: int


class Retracted(NamedTuple):
    """A beacon that was accepted by hint or MAC has failed its signature check."""

    beacon: Beacon
    by: Route
    at: int


class Distrusted(NamedTuple):
    """A neighbor lied. For a false hint, `proof` is its signed beacon and the forgery it named."""

    pseudonym: bytes
    lie: Lie
    proof: tuple[Beacon, Beacon] | None
    at: int


class Checked(NamedTuple):
    """The answer to a demand."""

    beacon: Beacon
    valid: bool
    sealer: Beacon | None = None
    """If it is not valid but a relay's copy: the signed beacon that commits to its content."""


Event = Accepted | Found | Lost | Retracted | Distrusted | Checked


class Sighting(NamedTuple):
    """A neighbor that is present, by its newest accepted beacon that has not been retracted."""

    beacon: Beacon
    by: Route
    forecast: bool
    urgent: bool
    trusted: bool
    mac_open: bool
    doubt: Doubt | None


class Snapshot(NamedTuple):
    """A receiver's counts at one instant."""

    received: int
    accepted: dict[Route, int]
    forecast: int
    """Those of the accepted that came by a seal."""
    alerts: int
    """Those of the accepted that are alerts."""
    doubted: dict[Doubt, int]
    """Those of the accepted that came with a doubt."""
    dropped: dict[Drop, int]
    queued: dict[str, int]
    neighbors: int
    newest: list[Beacon]
    """Each neighbor's newest accepted beacon."""
    mac_closed: int
    """Those of the neighbors whose MACs do not count."""
    in_doubt: int
    """Those of the neighbors that are doubted."""
    refused_though_signed: tuple[int, Drop]
    """How many beacons passed their check and were dropped, and why the last was."""
    revoked_on_air: dict[bytes, int]
    """When each revoked pseudonym was last heard."""
