"""The one-off messages that wait for a beacon, and whose turn it is.

Each kind of message from each station is a stream. Streams take turns, and DENMs go first, but
take no more than two beacons in three while others wait. Plain bytes are one stream, and so keep
their order.
"""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from enum import StrEnum
from itertools import count

from obud.api.messages import MAX_BOOKED
from obud.protocol.constants import MAX_PAYLOAD
from obud.protocol.wire import packs
from obud.protocol.wire.beacon import is_denm

URGENT_RUN = 2


class Unsent(StrEnum):
    """Why a one-off message was given up."""

    EXPIRED = "expired"
    REPLACED = "replaced"
    CROWDED_OUT = "crowded_out"


@dataclass(frozen=True)
class Booking:
    """How a client wants its one-off message sent."""

    repeat: int = 1
    until: float | None = None
    """When it expires, on the monotonic clock.

    With None it never expires, and is never crowded out.
    """
    replaces: bool = False
    """It replaces the waiting messages of its stream that were booked with `replaces` too."""
    pack: bool = False
    etsi: bool = False
    """The client says that it is an ETSI message, if it begins like one."""

    @property
    def plain(self) -> bool:
        """Whether it was booked with no terms, so that we must not read its bytes as a message."""
        return self.until is None and not (self.replaces or self.pack or self.etsi)


@dataclass(eq=False)
class OneOff:
    """A message that waits for its beacons."""

    payload: bytes
    our_ids: tuple[int, ...]
    """The bits at which it has a station ID of ours."""
    stream: Hashable
    booking: Booking
    beacons_left: int
    urgent: bool
    """It is a DENM, and goes ahead of other streams."""
    aired: bool = False
    """A beacon or an alert has carried it."""


def fits(payloads: list[bytes]) -> bool:
    return len(payloads) <= packs.MOST_MESSAGES and packs.packed_size(payloads) <= MAX_PAYLOAD


class Outbox:
    """The waiting messages. `on_unsent` is told of each that is given up."""

    def __init__(self, on_unsent: Callable[[bytes, Unsent], None]) -> None:
        self._on_unsent = on_unsent
        self.unsent = dict.fromkeys(Unsent, 0)
        self._waiting: list[OneOff] = []
        self._turns: dict[Hashable, int] = {}
        """For each stream that waits, its place in the line."""
        self._places = count()
        self._urgent_run = 0

    @property
    def booked(self) -> int:
        return sum(each.beacons_left for each in self._waiting)

    def add(self, message: OneOff) -> bool:
        """When it is full, a longer stream makes room for a shorter one."""
        self._turns.setdefault(message.stream, next(self._places))
        alike = [each for each in self._waiting if each.stream == message.stream]
        replaced = [each for each in alike if each.booking.replaces and message.booking.replaces]
        self._waiting.append(message)
        for each in replaced:
            self._give_up(each, Unsent.REPLACED)
        while self.booked > MAX_BOOKED:
            if (victim := self._oldest_of_a_longer_stream(message)) is None:
                self._remove(message)
                return False
            self._give_up(victim, Unsent.CROWDED_OUT)
        return True

    def _oldest_of_a_longer_stream(self, message: OneOff) -> OneOff | None:
        lengths: Counter[Hashable] = Counter()
        for each in self._waiting:
            lengths[each.stream] += each.beacons_left
        expiring = (each for each in self._waiting if each.booking.until is not None)
        longer = [each for each in expiring if lengths[each.stream] > lengths[message.stream]]
        return max(longer, key=lambda each: lengths[each.stream], default=None)

    def expire(self, now: float) -> None:
        for each in list(self._waiting):
            if each.booking.until is not None and each.booking.until < now:
                self._give_up(each, Unsent.EXPIRED)

    def choose(self, now: float) -> list[OneOff]:
        """The messages for the next beacon. They go on waiting until `sent` is called."""
        self.expire(now)
        depths: Counter[Hashable] = Counter()
        ranks = {}
        for each in self._waiting:
            later = each.urgent != (self._urgent_run < URGENT_RUN)
            ranks[each] = later, depths[each.stream], self._turns[each.stream]
            depths[each.stream] += 1
        line = sorted(ranks, key=ranks.__getitem__)
        chosen = line[:1]
        for each in line[1:] if chosen and chosen[0].booking.pack else ():
            if each.booking.pack and fits([one.payload for one in (*chosen, each)]):
                chosen.append(each)
        return chosen

    def newest_for_an_alert(self, now: float, rate_hz: float, beacons_left: int) -> OneOff | None:
        """The message that was just added, if it is a DENM and an alert may run ahead with it.

        It must not overtake one that has not been heard yet. And a beacon of this pseudonym must be
        able to follow: some receivers know no alerts, and the others would get it twice.
        """
        *earlier, newest = self._waiting
        if not is_denm(newest.payload) or not rate_hz:
            return None
        rivals = [each for each in earlier if each.stream == newest.stream or each.urgent]
        if any(not (newest.urgent and each.aired) for each in rivals):
            return None
        if any(each.payload == newest.payload for each in earlier):
            return None  # Receivers could not tell which beacon repeats which alert.
        turns, until = sum(each.beacons_left for each in rivals) + 1, newest.booking.until
        in_time = until is None or now + turns / rate_hz < until
        return newest if in_time and 2 * turns <= beacons_left else None

    def sent(self, chosen: list[OneOff]) -> None:
        self._urgent_run = self._urgent_run + 1 if chosen and chosen[0].urgent else 0
        for each in reversed(chosen):
            if each in self._waiting:
                self._turns[each.stream] = next(self._places)
                each.beacons_left, each.aired = each.beacons_left - 1, True
                if not each.beacons_left:
                    self._remove(each)

    def _give_up(self, message: OneOff, reason: Unsent) -> None:
        self._remove(message)
        self.unsent[reason] += 1
        self._on_unsent(message.payload, reason)

    def _remove(self, message: OneOff) -> None:
        self._waiting.remove(message)
        if all(each.stream != message.stream for each in self._waiting):
            del self._turns[message.stream]
