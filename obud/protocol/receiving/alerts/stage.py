"""Where alerts wait for their check, apart from the beacons.

Those with a fresh token wait in one class, which no outsider can fill. Those of senders whose
latest secrets we do not hold wait in another. The copies of an alert all wait, in case one is
forged. One that only confirms what a beacon has shown moves to a third, behind other emergencies.
Those of a doubted sender wait in a fourth, behind the beacons.
"""

from obud.base.units import SECOND
from obud.protocol import bounds, motion
from obud.protocol.constants import SLOT
from obud.protocol.emergencies.alerter import COPIES
from obud.protocol.reasons import Drop
from obud.protocol.receiving.alerts.allowance import Allowance
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.parts.life_cycle import ALERT, CHECKING
from obud.protocol.receiving.parts.told import may_repeat
from obud.protocol.receiving.records import Entry, Neighbor
from obud.protocol.receiving.scheduler import Source, Work
from obud.protocol.wire.packs import unpack


def _only_confirms(entry: Entry) -> bool:
    """Whether the last accepted beacon of its sender shows that stop or swerve."""
    alert, neighbor = entry.beacon, entry.neighbor
    if alert.has_payload or neighbor is None or (last := neighbor.newest) is None:
        return False
    before = neighbor.before(last.time)
    if before is None or last.time < alert.time - 2 * SLOT:
        return False
    return motion.departs(before.status, last.status, (last.time - before.time) / SECOND)


class Alerts:
    """The stage that admits alerts, offers them for a check, and acts on the result."""

    def __init__(self, common: Common, delivery: Delivery) -> None:
        self._queues, self._neighbors, self._policy = common.queues, common.neighbors, common.policy
        self._certificates, self._delivery = common.certificates, delivery
        self._allowance = Allowance()
        self._proven: dict[Entry, float] = {}
        """Each with its deadline, the oldest first."""
        self._unproven: dict[Entry, float] = {}
        self._confirming: dict[Entry, float] = {}
        self._doubted: dict[Entry, float] = {}
        self._classes = self._proven, self._unproven, self._confirming, self._doubted
        self._paid: Entry | None = None
        """The last that was paid for before its check."""

    def waiting(self) -> int:
        return sum([len(waiting) for waiting in self._classes])

    def work(self) -> dict[Work, Source]:
        return {
            Work.ALERTS: Source(self._proven, self._take_proven),
            Work.STRANGERS_ALERTS: Source(self._unproven, self._take_unproven),
            Work.CONFIRMING_ALERTS: Source(self._confirming, self._take_confirming),
            Work.DOUBTED_ALERTS: Source(self._doubted, self._take_doubted),
        }

    def admit(self, entry: Entry, neighbor: Neighbor | None) -> Drop | None:
        alert, queues = entry.beacon, self._queues
        if not self._policy.terms.uses_alerts:
            return queues.drop(entry, Drop.UNKNOWN_VERSION)
        # First, so that the tokens of the copies that we do not need are of no use to a forger.
        proven = self._allowance.spend_token(alert, neighbor, entry.arrival)
        if self._delivery.alert_delivered(alert):
            return queues.drop(entry, Drop.DUPLICATE)
        if proven is False:
            return queues.drop(entry, Drop.BAD_TOKEN)
        if self._allowance.in_debt(alert, entry.arrival):
            return queues.drop(entry, Drop.NO_CREDIT)
        deadline, waiting = float(entry.arrival), self._proven if proven else self._unproven
        if neighbor is not None:
            queues.attribute(entry, neighbor)
            deadline += self._policy.delay_of_alert(entry, neighbor) if proven else 0
            if neighbor.motion.doubt_at(alert.time) is not None:
                waiting = self._doubted
        queues.move(entry, ALERT)
        self._add(waiting, entry, deadline)
        return None

    def _add(self, waiting: dict[Entry, float], entry: Entry, deadline: float) -> None:
        copies = COPIES if waiting is self._proven or waiting is self._confirming else 1
        if len(waiting) >= bounds.URGENT_QUEUE * copies:
            self._drop(next(iter(waiting)), Drop.OVERFLOW)
        waiting[entry] = deadline

    def _take_proven(self, now: int, next_beacon: int) -> Entry | None:
        while self._proven:
            entry = min(self._proven, key=self._proven.__getitem__)
            if _only_confirms(entry):
                self._add(self._confirming, entry, self._proven.pop(entry))
            elif self._begin(entry, now):
                return self._pay_for(entry, now)
        return None

    def _take_confirming(self, now: int, next_beacon: int) -> Entry | None:
        while self._confirming:
            if self._begin(entry := next(iter(self._confirming)), now):
                return self._pay_for(entry, now)
        return None

    def _pay_for(self, entry: Entry, now: int) -> Entry:
        self._allowance.charge(entry.beacon, now)
        self._paid = entry
        return entry

    def _take_unproven(self, now: int, next_beacon: int) -> Entry | None:
        return self._take_newest(self._unproven, now)

    def _take_doubted(self, now: int, next_beacon: int) -> Entry | None:
        return self._take_newest(self._doubted, now)

    def _take_newest(self, waiting: dict[Entry, float], now: int) -> Entry | None:
        while waiting:
            if self._begin(entry := next(reversed(waiting)), now):
                return entry
        return None

    def _begin(self, entry: Entry, now: int) -> bool:
        """Send it to its check, or drop it if that is of no more use."""
        alert = entry.beacon
        if self._delivery.alert_delivered(alert) or self._overtaken(entry):
            self._drop(entry, Drop.DUPLICATE)
        elif entry.neighbor is None and alert.certificate in self._certificates.rejected:
            self._drop(entry, self._certificates.rejected[alert.certificate])
        elif self._allowance.in_debt(alert, now):
            self._drop(entry, Drop.NO_CREDIT)
        else:
            self._leave(entry)
            self._queues.move(entry, CHECKING)
        return entry.state == CHECKING

    def _overtaken(self, entry: Entry) -> bool:
        """Whether a beacon has brought applications one of its messages meanwhile."""
        alert = entry.beacon
        if not alert.has_payload or (neighbor := self._neighbors.get(alert.certificate)) is None:
            return False
        messages = set(unpack(alert.payload))
        later = (each.beacon for each in neighbor.recent if may_repeat(each.beacon, alert.time))
        return any(not messages.isdisjoint(unpack(each.payload)) for each in later)

    def signed(self, entry: Entry, now: int) -> None:
        """Act on an alert whose signature is valid."""
        alert, neighbor = entry.beacon, self._neighbors.get(entry.beacon.certificate)
        if entry is not self._paid:
            self._allowance.charge(alert, now)
        if self._overtaken(entry):
            self._queues.drop(entry, Drop.DUPLICATE)
            return
        self._delivery.accept_alert(entry, neighbor, now)
        if neighbor is not None:
            self._policy.alert_accepted(neighbor, now)
        for copy in [each for waiting in self._classes for each in waiting]:
            if copy.beacon.time == alert.time and copy.beacon.certificate == alert.certificate:
                self._drop(copy, Drop.DUPLICATE)

    def expire(self, before: int) -> None:
        """Drop those that arrived before a time."""
        for waiting in self._classes:
            while waiting and (oldest := next(iter(waiting))).arrival < before:
                self._drop(oldest, Drop.EXPIRED)

    def _leave(self, entry: Entry) -> None:
        for waiting in self._classes:
            waiting.pop(entry, None)

    def _drop(self, entry: Entry, reason: Drop) -> None:
        self._leave(entry)
        self._queues.drop(entry, reason)
