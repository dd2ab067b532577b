"""Makes the alerts of one pseudonym: a few copies of each, and fresh tokens for each copy.

Invariants:
- A link of a token chain is disclosed only in an alert, and only once.
- No copy leaves after its pseudonym has ended.
"""

from collections import deque
from typing import Final, NamedTuple

from obud.base.token_bucket import TokenBucket
from obud.base.units import MS
from obud.protocol.constants import SLOT, TOKEN_LINKS
from obud.protocol.reasons import Cause
from obud.protocol.sender import Sender
from obud.protocol.wire import encoding, tokens
from obud.protocol.wire.status import Status

COPIES: Final = 4
"""With three, a loss of 0.2 would leave nearly one alert in a hundred unheard."""
GAP: Final = 2 * MS
GAP_SPREAD: Final = 2 * MS
"""Each gap is longer by up to this, so that the copies of cars which brake together part."""
BEACONS: Final = 5
"""A copy has a token for each of so many, since a receiver may have lost the latest."""
PER_S: Final = 5
BURST: Final = 2
"""How many alerts may leave at once for messages.

Our motion has as many, so no message delays a stop.
"""


class Raised(NamedTuple):
    """What all copies of one alert say."""

    time: int
    cause: Cause
    status: Status
    payload: bytes | None


class _Disclosed:
    """One of our beacons that disclosed a secret, and how deep its token chain is spent."""

    def __init__(self, slot: int, status: Status, payload: bytes | None) -> None:
        self.slot, self.status, self.payload = slot, status, payload
        self.chain: list[bytes] = []
        self.depth = 0


class Alerter:
    """Call `add` for an emergency, and then `copy` at each time that `next_copy` gives."""

    def __init__(self, sender: Sender) -> None:
        self._sender = sender
        self._disclosed: deque[_Disclosed] = deque(maxlen=BEACONS)
        self._messages = TokenBucket(PER_S, BURST / PER_S)
        self._motions = TokenBucket(PER_S, BURST / PER_S)
        self._due: list[tuple[int, int, Raised]] = []
        """For each alert under way: when its next copy is due, and how many have left."""
        self._last_time = 0

    def secret_disclosed(self, slot: int, status: Status, payload: bytes | None) -> None:
        self._disclosed.appendleft(_Disclosed(slot, status, payload))

    def add(self, now: int, cause: Cause, status: Status, payload: bytes | None) -> bool:
        """Raise an alert. Returns False if there have been too many, or the pseudonym is over."""
        certificate = self._sender.certificate
        # Its time names an alert, so that is neither a slot's nor the last one's.
        time = self._last_time + 1 if 0 <= self._last_time - now < MS else now
        time += time == self._sender.slot_at(time)
        if not certificate.not_before <= time < certificate.not_after:
            return False
        if not (self._messages if cause is Cause.MESSAGE else self._motions).spend(1, now):
            return False
        self._last_time = time
        self._due.append((now, 0, Raised(time, cause, status, payload)))
        return True

    def next_copy(self, now: int) -> int | None:
        """When one is due. Those that a stall or a step of the clock has outdated are given up."""
        if not self._due:
            return None
        end = self._sender.certificate.not_after
        self._due = [
            each for each in self._due if abs(now - each[2].time) < SLOT and max(now, each[0]) < end
        ]
        self._due.sort(key=lambda each: each[0])
        return self._due[0][0] if self._due else None

    def copy(self, now: int) -> tuple[bytes, bool]:
        """The copy that is due, and whether it is the first of its alert."""
        _, left, alert = self._due.pop(0)
        fresh = [self._token(each) for each in self._disclosed if each.depth < TOKEN_LINKS]
        datagram = self._sender.alert(alert.time, alert.cause, alert.status, fresh, alert.payload)
        if left + 1 < COPIES:
            chance = datagram[-40]  # A byte of the signature.
            self._due.append((now + GAP + GAP_SPREAD * chance // 255, left + 1, alert))
        return datagram, not left

    def _token(self, beacon: _Disclosed) -> bytes:
        if not beacon.chain:
            content = encoding.content_of(beacon.status, beacon.payload)
            beacon.chain = self._sender.token_chain(beacon.slot, content)
        beacon.depth += 1
        return tokens.encode(beacon.slot, beacon.depth, beacon.chain[beacon.depth])
