"""Two sockets on the group, so that a flood of strangers cannot crowd out our neighbors.

Opposite filters on four bytes of the certificate put each datagram in one lane. Whoever copies a
neighbor's certificate gets into that neighbor's lane.

Invariants:
- No datagram is refused by both lanes. One that both took, as filters changed, is read once. Its
  two copies are known by their equal stamps, so there is one lane until the kernel stamps arrivals.
- What the main lane refused, the neighbors' lane took or dropped. So the main lane's drops, less
  what the other has given us, are the datagrams that were really lost.
"""

import socket
from collections import deque
from collections.abc import Iterable
from operator import itemgetter

from obud.base import clock
from obud.base.cache import Cache
from obud.base.errors import ObudError
from obud.base.logs import log
from obud.base.units import MS
from obud.linux import filters
from obud.linux.batches import CAPACITY, Batch, drain
from obud.linux.links import Link
from obud.multicast import sockets
from obud.protocol.wire import certificate
from obud.protocol.wire.beacon import CERTIFICATE_AT
from obud.settings.table import Channel

MAX_NAMES = 512
"""Older kernels allow a socket 20 KiB of filters."""
STRANGERS_TURN = 4
"""Even while the neighbors' lane is full, the other is read one time in this many."""
IN_THE_KERNEL = 50 * MS
"""The longest that we expect between a datagram's stamp and its meeting the filters."""
_NAME = slice(certificate.PUBLIC_KEY.start, certificate.PUBLIC_KEY.start + 4)
_NAME_AT = CERTIFICATE_AT + _NAME.start
_ARRIVAL = itemgetter(1)


class Lanes:
    """The main socket, and the neighbors' own once there are any."""

    def __init__(self, channel: Channel, link: Link) -> None:
        self._channel, self._link = channel, link
        self._main = sockets.open_receiver(channel, link)
        self._neighbors: socket.socket | None = None
        self._names: set[bytes] = set()
        self._refused = False
        self.stamping = False
        """The kernel stamps arrivals. For a moment after it is asked to, it stamps reads."""
        self._changes: deque[tuple[int, int, set[bytes]]] = deque(maxlen=8)
        """When filters were changing, and for which names."""
        self._straddlers: Cache[tuple[bytes, int, bytes], None] = Cache(4096)
        self._counted = self._diverted = self._drops = self._turn = 0
        self.backlog = False
        """The last read left datagrams behind."""

    def sockets(self) -> list[socket.socket]:
        return [self._main] if self._neighbors is None else [self._neighbors, self._main]

    def favor(self, certificates: Iterable[bytes]) -> None:
        """Give these, or the first `MAX_NAMES`, the neighbors' lane. It may add to `sockets`.

        It has no effect before `stamping`, so call it from time to time.
        """
        names = {each[_NAME] for each, _ in zip(certificates, range(MAX_NAMES), strict=False)}
        if names == self._names or self._refused or not self.stamping:
            return
        began, changed = clock.now(), names ^ self._names
        try:
            if self._neighbors is None:
                self._neighbors = sockets.open_receiver(self._channel, self._link, deaf=True)
            filters.attach(self._neighbors, _NAME_AT, names | self._names)
            filters.attach(self._main, _NAME_AT, names, wanted=False)
            filters.attach(self._neighbors, _NAME_AT, names)
        except (OSError, ObudError) as error:
            log.info(
                f"the kernel refuses a socket filter, so a flood can crowd out neighbors: {error}"
            )
            self._refused, changed = True, names | self._names
            filters.detach(self._main)
            if self._neighbors is not None:
                sockets.leave(self._neighbors, self._channel, self._link)
        self._names = names
        self._changes.append((began - IN_THE_KERNEL, clock.now(), changed))

    def read(self) -> Batch:
        """A batch from each lane, in order of arrival. Neighbors' backlog is worked off first."""
        if self._neighbors is None:
            began, batch = clock.now(), drain(self._main)
            if batch and batch[0][1] < began:
                self.stamping = True
            self.backlog = len(batch) == CAPACITY
            return batch
        known = drain(self._neighbors)
        self._diverted += len(known)
        self._turn += 1
        full = len(known) == CAPACITY
        others = [] if full and self._turn % STRANGERS_TURN else drain(self._main)
        self.backlog = full or len(others) == CAPACITY
        known, others = self._once(known), self._once(others)
        return sorted(known + others, key=_ARRIVAL) if known and others else known or others

    def _once(self, batch: Batch) -> Batch:
        if not batch:
            return batch
        first, last = batch[0][1] - IN_THE_KERNEL, batch[-1][1] + IN_THE_KERNEL
        changes = [
            names for began, ended, names in self._changes if first <= ended and began <= last
        ]
        if not changes:
            return batch
        changed, fresh = set[bytes]().union(*changes), []
        for item in batch:
            if item[0][_NAME_AT : _NAME_AT + 4] in changed:
                if item in self._straddlers:
                    self._diverted -= 1
                    continue
                self._straddlers.put(item, None)
            fresh.append(item)
        return fresh

    def drops(self) -> int:
        """Datagrams that the kernel has lost. It may lag while neighbors' datagrams wait."""
        if self._neighbors is None:
            return self._refused_or_lost()
        # Twice, in case a datagram was between the two sockets.
        self._drops = max(self._drops, min(self._count_drops(self._neighbors) for _ in range(2)))
        return self._drops

    def _count_drops(self, neighbors: socket.socket) -> int:
        return self._refused_or_lost() - self._diverted - sockets.most_waiting(neighbors)

    def _refused_or_lost(self) -> int:
        self._counted += (sockets.kernel_drops(self._main) - self._counted) % 2**32
        return self._counted

    def close(self) -> None:
        for sock in self.sockets():
            sock.close()
