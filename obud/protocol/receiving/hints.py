"""Follows the hints of accepted beacons."""

from typing import Final

from obud.protocol import bounds
from obud.protocol.reasons import Route
from obud.protocol.receiving.audit import Auditor
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.policy import Policy
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import RIVALS, Entry

_HINT: Final = Route.HINT


class Hints:
    def __init__(
        self, queues: Queues, delivery: Delivery, auditor: Auditor, policy: Policy
    ) -> None:
        self._waiting, self._delivery, self._auditor = queues.by_digest, delivery, auditor
        self._hinted, self._in_use = policy.hinted, policy.uses_hints
        self.backlog = False
        self.awaited: dict[bytes, Entry] = {}
        """Hints that named nothing while datagrams waited to be read, each with its voucher."""

    def follow(self, voucher: Entry, now: int) -> None:
        """Any accepted beacon's hints put strangers first. Only a signed one's accept anything."""
        if not self._in_use:
            return
        waiting, auditor = self._waiting, self._auditor
        for hint in voucher.beacon.hints:
            entry = waiting.get(hint)
            if entry is None:
                if voucher.valid and hint in auditor.failed:
                    auditor.convict(voucher, auditor.failed[hint], now)
                    return
                if self.backlog:
                    if len(self.awaited) >= bounds.AWAITED_HINTS:
                        self.awaited.clear()
                    self.awaited[hint] = voucher
            elif entry.neighbor is None:
                self.name_stranger(entry, voucher)
            elif voucher.valid:
                entry.voucher = voucher
                if entry.pool == RIVALS:
                    auditor.suspect(entry)  # Two beacons claim its slot, so one is false.
                elif self._delivery.unsigned(entry, entry.neighbor, _HINT, now):
                    auditor.check_mac_later(entry, entry.neighbor, now)

    def name_stranger(self, entry: Entry, voucher: Entry) -> None:
        entry.voucher = voucher
        self._hinted.add(entry)

    def test(self, voucher: Entry, now: int) -> None:
        """A distrusted neighbor's hints accept nothing, but a false one is still evidence."""
        for hint in voucher.beacon.hints:
            if hint in self._auditor.failed:
                self._auditor.convict(voucher, self._auditor.failed[hint], now)
            elif entry := self._waiting.get(hint):
                entry.voucher = voucher
                self._auditor.suspect(entry)

    def take_voucher(self, entry: Entry) -> Entry | None:
        """Once its own MAC or signature has spoken. Kept, vouchers would form endless chains."""
        voucher, entry.voucher = entry.voucher, None
        return voucher
