"""Follows the hints of accepted beacons."""

from obud.base.cache import Cache
from obud.protocol import bounds
from obud.protocol.reasons import Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.parts.life_cycle import RIVAL, STRANGER
from obud.protocol.receiving.records import Entry


class HintedStrangers:
    """The paper's Queue 2: strangers' beacons that an accepted beacon has named."""

    def __init__(self) -> None:
        self.senders: Cache[bytes, list[Entry]] = Cache(bounds.NEIGHBORS)

    def add(self, entry: Entry) -> None:
        entries = self.senders.get(entry.beacon.certificate, [])
        if entry not in entries:
            self.senders.put(entry.beacon.certificate, [*entries[-3:], entry])

    def take(self, now: int, next_beacon: int) -> Entry | None:
        """The newest beacon of the sender that was named first."""
        while self.senders:
            entries = next(iter(self.senders.values()))
            if waiting := [entry for entry in entries if entry.state == STRANGER]:
                return max(waiting, key=lambda entry: entry.beacon.time)
            self.senders.popitem(last=False)
        return None


class Hints:
    """Accepts a neighbor's beacon by a hint, or puts a stranger's first."""

    def __init__(self, common: Common, delivery: Delivery, auditor: Auditor) -> None:
        self._waiting, self._delivery, self._auditor = common.queues.by_digest, delivery, auditor
        self.strangers, self._in_use = HintedStrangers(), common.policy.terms.uses_hints
        self.backlog = False
        self.awaited: dict[bytes, Entry] = {}
        """Hints that named nothing while datagrams waited to be read, each with its beacon."""

    def follow(self, hinting: Entry, now: int) -> None:
        """Any accepted beacon's hints put strangers first. Only a signed one's accept anything."""
        waiting, auditor = self._waiting, self._auditor
        if not self._in_use or not (waiting or hinting.valid or self.backlog):
            return
        for hint in hinting.beacon.true_hints:
            entry = waiting.get(hint)
            if entry is None:
                if hinting.valid and hint in auditor.failed and auditor.convict(hinting, hint, now):
                    return
                if self.backlog:
                    if len(self.awaited) >= bounds.AWAITED_HINTS:
                        self.awaited.clear()
                    self.awaited[hint] = hinting
            elif entry.neighbor is None:
                self.name_stranger(entry, hinting)
            elif hinting.valid:
                entry.hinted_by = hinting
                if entry.state == RIVAL:
                    auditor.suspect(entry)  # Two beacons claim its slot, so one is false.
                elif self._delivery.unsigned(entry, entry.neighbor, Route.HINT, now):
                    auditor.check_mac_later(entry, entry.neighbor, now)

    def name_stranger(self, entry: Entry, hinting: Entry) -> None:
        entry.hinted_by = hinting
        self.strangers.add(entry)

    def test(self, hinting: Entry, now: int) -> None:
        """A distrusted neighbor's hints accept nothing, but a false one is still evidence."""
        for hint in hinting.beacon.hints:
            if hint in self._auditor.failed:
                self._auditor.convict(hinting, hint, now)
            elif entry := self._waiting.get(hint):
                entry.hinted_by = hinting
                self._auditor.suspect(entry)

    def take_hinting(self, entry: Entry) -> Entry | None:
        """Detach and return the beacon whose hint named this one, once this one is checked.

        Left attached, beacons would keep each other in memory without end.
        """
        hinting, entry.hinted_by = entry.hinted_by, None
        return hinting
