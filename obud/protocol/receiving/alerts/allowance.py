"""Decides which alerts may have a signature check.

Invariants:
- A token counts only against the secret of its sender's newest accepted beacon, and only once. So
  the tokens of one copy buy one check, however a forger splits them.
- A pseudonym pays only for what it alone could have brought about: a fresh token, or a valid
  signature.
"""

from itertools import pairwise

from obud.base.cache import Cache
from obud.base.token_bucket import TokenBucket
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.emergencies.alerter import BEACONS
from obud.protocol.receiving.records import Neighbor
from obud.protocol.wire import tokens
from obud.protocol.wire.beacon import Beacon


def _out_of_touch(neighbor: Neighbor, now: int) -> bool:
    """Whether we have missed all its beacons for which an alert of this moment has tokens."""
    recent = neighbor.recent
    if not recent or (silence := now - recent[-1].arrival) < BEACONS * SLOT:
        return False
    times = sorted([entry.beacon.time for entry in recent])
    return silence >= BEACONS * min([b - a for a, b in pairwise(times)], default=SLOT)


class Allowance:
    """Each pseudonym's spent tokens and its credit, by certificate."""

    def __init__(self) -> None:
        self._spent: Cache[bytes, tuple[int, int]] = Cache(bounds.NEIGHBORS)
        """The slot whose chain is in use, and the depth of its last token."""
        self._credit: Cache[bytes, TokenBucket] = Cache(bounds.NEIGHBORS)

    def spend_token(self, alert: Beacon, neighbor: Neighbor | None, now: int) -> bool | None:
        """Whether it has a fresh token. None if we hold no secret by which to tell."""
        if neighbor is None or not neighbor.present:
            return None
        if (newest := neighbor.newest) is None or not newest.seals:
            return None
        slot, spent = self._spent.get(alert.certificate, (0, 0))
        depth = tokens.fresh_depth(alert, newest, spent if slot == newest.time else 0)
        if depth:
            self._spent.put(alert.certificate, (newest.time, depth))
            return True
        return None if _out_of_touch(neighbor, now) else False

    def in_debt(self, alert: Beacon, now: int) -> bool:
        credit = self._credit.get(alert.certificate)
        return credit is not None and credit.wait_s(now) > 0

    def charge(self, alert: Beacon, now: int) -> None:
        if alert.certificate not in self._credit:
            rate = bounds.ALERT_CHECKS_PER_S
            self._credit.put(alert.certificate, TokenBucket(rate, (bounds.ALERT_BURST - 1) / rate))
        self._credit[alert.certificate].borrow(1, now)
