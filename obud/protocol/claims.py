"""What a user's policy sees and supplies. `obud.research` makes both classes public."""

from collections.abc import Iterator, Mapping

from obud.base.units import SECOND
from obud.protocol import motion
from obud.protocol.receiving.parts.life_cycle import KNOWN, WAITING
from obud.protocol.receiving.records import Entry
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status


class Claim:
    """A beacon as it was heard, read-only. Nothing in it is verified. Times are Unix seconds."""

    __slots__ = ("_entry", "_here", "_waiting")

    def __init__(self, entry: Entry, here: Status, waiting: Mapping[bytes, Entry]) -> None:
        self._entry, self._here, self._waiting = entry, here, waiting

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Claim) and other._entry is self._entry

    def __hash__(self) -> int:
        return hash(self._entry)

    @property
    def datagram(self) -> bytes:
        return self._entry.beacon.raw

    @property
    def pseudonym(self) -> str:
        return self._entry.beacon.pseudonym.hex()

    @property
    def time(self) -> float:
        return self._entry.beacon.time / SECOND

    @property
    def arrival(self) -> float:
        return self._entry.arrival / SECOND

    @property
    def status(self) -> dict[str, float | None]:
        """`lat`, `lon`, `speed_mps`, `heading_deg` and `accuracy_m`; None is unknown."""
        return self._entry.beacon.status._asdict()

    @property
    def distance_m(self) -> float | None:
        return self._here.distance_m(self._entry.beacon.status)

    @property
    def urgent(self) -> bool:
        beacon, neighbor = self._entry.beacon, self._entry.neighbor
        return motion.urgent(beacon, neighbor.before(beacon.time) if neighbor else None)

    @property
    def hinted(self) -> bool:
        """An accepted beacon has named it."""
        return self._entry.hinted_by is not None

    @property
    def releases(self) -> int:
        """Waiting beacons of neighbors that its hints would accept, if its signature is valid."""
        named = map(self._waiting.get, set(self._entry.beacon.hints))
        return sum(entry is not None and entry.state == KNOWN for entry in named)


def overheard(beacon: Beacon, now: int, here: Status) -> Claim:
    """A claim for a beacon that no receiver holds."""
    return Claim(Entry(beacon, now, False), here, {})


def beacon_of(claim: Claim) -> Beacon:
    return claim._entry.beacon


def still_waiting(claim: Claim, waiting: Mapping[bytes, Entry]) -> Entry | None:
    """A claim's entry, unless that has left the queue, or waits at another vehicle."""
    return claim._entry if claim._waiting is waiting and claim._entry.state & WAITING else None


class Policy:
    """Subclass this to choose the order of signature checks. Each vehicle gets an instance."""

    def select(
        self, neighbors: Iterator[Claim], strangers: Iterator[Claim], now: float
    ) -> Claim | None:
        """The waiting beacon to check next, or None to let `triage` choose.

        Both iterators give the newest first, and last for this call. A flood leaves thousands of
        strangers waiting, so read only as many as you need.
        """
        return None

    def checked(self, claim: Claim, valid: bool) -> None:
        """The result of a signature check, whoever chose it."""
