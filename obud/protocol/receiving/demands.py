from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.events import Checked
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.records import Entry


def _decided(entry: Entry) -> bool:
    return entry.valid is not None and entry.unchecked_sealer() is None


class Demands:
    """Signature checks that applications have asked for."""

    def __init__(self, common: Common) -> None:
        self._neighbors, self._emit = common.neighbors, common.events.append
        self._alerts = common.alerts
        self.waiting: list[Entry] = []

    def add(self, pseudonym: bytes, time: int) -> int:
        if alert := self._alerts.get((pseudonym, time)):
            self._emit(Checked(alert, True))
            return time
        named = (each for each in self._neighbors.values() if each.pseudonym == pseudonym)
        recent = (entry for neighbor in named for entry in neighbor.recent)
        entry = next((e for e in recent if abs(e.beacon.time - time) < SLOT // 2), None)
        if entry is None:
            raise LookupError(
                f"no such beacon among that sender's last {bounds.RECENT_BEACONS} accepted"
            )
        if _decided(entry):
            self._answer(entry)
        elif entry not in self.waiting:
            if len(self.waiting) >= bounds.DEMANDS:
                raise LookupError(f"{bounds.DEMANDS} demanded checks are waiting already")
            self.waiting.append(entry)
        return entry.beacon.time

    def take(self, now: int, next_beacon: int) -> Entry:
        return self.waiting[0]

    def answer_the_decided(self) -> None:
        for entry in [each for each in self.waiting if _decided(each)]:
            self.waiting.remove(entry)
            self._answer(entry)

    def _answer(self, entry: Entry) -> None:
        sealer = None if entry.valid else entry.sealed_by
        self._emit(Checked(entry.beacon, bool(entry.valid), sealer.beacon if sealer else None))
