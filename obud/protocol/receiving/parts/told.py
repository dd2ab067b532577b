"""Remembers the messages that alerts have brought, since a beacon will bring each again."""

from typing import Final

from obud.base.cache import Cache
from obud.protocol import bounds
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.packs import unpack

EACH_SENDER: Final = 16


def may_repeat(beacon: Beacon, alert_time: int) -> bool:
    """Whether it may have left after that alert. A beacon leaves a little after its time."""
    return beacon.time > alert_time - SLOT


class Told:
    """By certificate, each such message with its alert's time."""

    def __init__(self) -> None:
        self._senders: Cache[bytes, Cache[bytes, int]] = Cache(bounds.NEIGHBORS)

    def add(self, alert: Beacon) -> None:
        for message in unpack(alert.payload):
            if alert.certificate not in self._senders:
                self._senders.put(alert.certificate, Cache(EACH_SENDER))
            self._senders[alert.certificate].put(message, alert.time)

    def take(self, beacon: Beacon) -> tuple[bytes, ...]:
        """The messages of alerts that this beacon repeats. Each is returned for one beacon only."""
        if (messages := self._senders.get(beacon.certificate)) is None:
            return ()
        repeated = []
        for message in unpack(beacon.payload):
            if message in messages and may_repeat(beacon, messages[message]):
                del messages[message]
                repeated.append(message)
        if not messages:
            del self._senders[beacon.certificate]
        return tuple(repeated)
