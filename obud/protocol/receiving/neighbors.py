from obud.base.cache import Cache
from obud.protocol import bounds
from obud.protocol.reasons import Drop
from obud.protocol.receiving.common import Common
from obud.protocol.receiving.delivery import Delivery
from obud.protocol.receiving.parts.mac_gate import MacGate
from obud.protocol.receiving.records import Neighbor
from obud.protocol.receiving.tesla import Tesla
from obud.protocol.wire.beacon import Beacon


class Roster:
    """Adds and removes neighbors. Only a valid signature can create one."""

    def __init__(self, common: Common, tesla: Tesla, delivery: Delivery) -> None:
        self.table, self._queues = common.neighbors, common.queues
        self._tesla, self._delivery = tesla, delivery
        self._closed: Cache[bytes, MacGate] = Cache(bounds.NEIGHBORS)
        """The closed gates of forgotten neighbors, by certificate."""

    def meet(self, verified: Beacon, now: int) -> Neighbor:
        if len(self.table) >= bounds.NEIGHBORS:
            quietest = min(self.table.values(), key=lambda neighbor: neighbor.accepted_at)
            self._delivery.outlive(quietest)
            self.forget(quietest, Drop.OVERFLOW, now)
        neighbor = self.table[verified.certificate] = Neighbor(verified, now)
        neighbor.macs = self._closed.pop(verified.certificate, neighbor.macs)
        self._tesla.met(neighbor)
        return neighbor

    def forget(self, neighbor: Neighbor, reason: Drop, now: int) -> None:
        del self.table[neighbor.certificate]
        if not neighbor.macs.open:
            self._closed.put(neighbor.certificate, neighbor.macs)
        for entry in list(neighbor.waiting):
            self._queues.drop(entry, reason)
        self._delivery.lose(neighbor, now)
