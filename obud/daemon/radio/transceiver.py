import asyncio
import time
from collections.abc import Callable, Iterable

import asyncio_dgram

from obud.base import clock
from obud.base.errors import ObudError, cause_of
from obud.base.units import SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.radio.discards import Discards
from obud.daemon.radio.lanes import Lanes
from obud.daemon.radio.pace import Pace
from obud.daemon.right_of_way import RightOfWay
from obud.linux import links
from obud.linux.batches import Batch
from obud.multicast import shared, sockets
from obud.multicast.injection import Injection
from obud.settings.table import Settings

# The budget for receiving. A loop that reads without pause keeps the interpreter's lock from the
# verifier's thread and makes our own beacons late. So under load we read by timer. Waking costs
# so much that a busy verifier's wake-ups serve for both.
PAUSE_S = 0.005
BACKLOG_PAUSE_S = 0.001
SEND_TIMEOUT_S = 0.05
RECOVERY_S = 1.5
EXPOSED_S = 5.0
"""How long health reports a beacon that left with an identifier."""
MAX_STAMP_AGE = 2 * SECOND


class Radio:
    """Sends and receives on the multicast group, and follows the interface as it comes and goes."""

    def __init__(
        self, settings: Settings, health: Health, way: RightOfWay, deliver: Callable[[Batch], None]
    ) -> None:
        self._injection = Injection(settings.injector, settings) if settings.injector else None
        self._exposed_at = -EXPOSED_S
        self._channel, self._health = settings, health
        self._right_of_way, self._deliver = way, deliver
        self._loop = asyncio.get_running_loop()
        self._link: links.Link | None = links.require_link(settings.interface)
        self._lanes: Lanes | None = None
        self._watched: list[int] = []
        self._sender: asyncio_dgram.aio.DatagramServer | None = None
        self._sending = asyncio.Lock()
        self._poll: asyncio.TimerHandle | None = None
        self._pace = Pace()
        self._read_at = 0.0
        self._suspicious = self._unfiltered = False
        self._earlier_drops = 0
        self._discards = Discards()
        self._failed_at = -RECOVERY_S
        self._join(self._link)

    @property
    def kernel_drops(self) -> int:
        return self._earlier_drops + (self._lanes.drops() if self._lanes else 0)

    @property
    def backlog(self) -> bool:
        return self._lanes is not None and self._lanes.backlog

    def _join(self, link: links.Link) -> None:
        self._lanes = Lanes(self._channel, link)
        self._watch(self._lanes)

    def favor(self, certificates: Iterable[bytes]) -> None:
        """Have the kernel keep these senders apart from a flood."""
        if self._lanes is not None:
            self._lanes.favor(certificates)
            self._lanes.drops()  # The kernel's count would wrap unnoticed.
            if self._poll is None and len(self._watched) != len(self._lanes.sockets()):
                self._watch(self._lanes)

    def _watch(self, lanes: Lanes | None) -> None:
        for descriptor in self._watched:
            self._loop.remove_reader(descriptor)
        self._watched = []
        if lanes is not None:
            for sock in lanes.sockets():
                self._watched.append(sock.fileno())
                self._loop.add_reader(sock.fileno(), self._read, lanes)

    def catch_up(self) -> None:
        """Read now instead of by timer, since the loop is awake anyway."""
        lanes, rested_s = self._lanes, time.monotonic() - self._read_at
        due = rested_s > PAUSE_S / 2 and not self._right_of_way.wait_s()
        if due and lanes and self._poll and not lanes.backlog:
            self._read(lanes)

    def _read(self, lanes: Lanes) -> None:
        began = self._read_at = time.monotonic()
        batch = lanes.read()
        try:
            if batch:
                self._deliver(self._restamped(batch))
        finally:
            if self._pace.wants_timer(len(batch), began):
                self._watch(None)
                pause_s = BACKLOG_PAUSE_S if lanes.backlog else PAUSE_S
                next_batch_s = pause_s + time.monotonic() - began  # It will be like this one.
                pause_s = max(pause_s, self._right_of_way.wait_s(next_batch_s))
                if self._poll is not None:
                    self._poll.cancel()
                self._poll = self._loop.call_later(pause_s, self._read, lanes)
            elif self._poll is not None:
                self._poll.cancel()
                self._poll = None
                self._watch(lanes)

    @staticmethod
    def _restamped(batch: Batch) -> Batch:
        """Stamps from before a clock step are useless. The present is a safe, late substitute."""
        now = clock.now()
        if now - MAX_STAMP_AGE < batch[0][1] <= batch[-1][1] <= now:
            return batch
        return [
            (d, at if now - MAX_STAMP_AGE < at <= now else now, source) for d, at, source in batch
        ]

    async def send(self, datagram: bytes, urgent: bool) -> bool:
        async with self._sending:  # Beacons and alerts share the socket.
            return await self._send(datagram, urgent)

    async def _send(self, datagram: bytes, urgent: bool) -> bool:
        link, channel = self._link, self._channel
        if link is None or not link.up:
            return False
        if self._injection is not None:
            if (fault := await self._injection.send(datagram)) is None:
                return True
            self._expose(fault)  # To be heard matters more than to be hidden.
        if split := len(datagram) + shared.HEADERS > link.mtu:
            self._expose(f"the MTU of {link.name} splits our beacons, so their IP ID can track us")
        try:
            if self._sender is None:
                self._socket = sockets.open_sender(channel, link)
                sender = await asyncio_dgram.from_socket(self._socket)
                assert isinstance(sender, asyncio_dgram.aio.DatagramServer)
                self._sender = sender
            sockets.allow_fragments(self._socket, split)
            sockets.set_access_class(self._socket, urgent)
            async with asyncio.timeout(SEND_TIMEOUT_S):
                await self._sender.send(datagram, (channel.group, channel.port))
        except (OSError, ObudError, asyncio_dgram.TransportClosed) as error:
            cause = cause_of(error) if isinstance(error, OSError) else error
            self._health.report(Problem.RADIO, f"cannot send on {channel.interface}: {cause}")
            self._failed_at = time.monotonic()
            self.change_source_port()
            return False
        return True

    def _expose(self, fault: str) -> None:
        self._health.report(Problem.LINKABLE, fault)
        self._exposed_at = time.monotonic()

    def change_source_port(self) -> None:
        if self._sender is not None:
            self._sender.close()
            self._sender = None

    def follow_link(self) -> None:
        """Reopen the sockets if the interface has changed, and report its state."""
        name = self._channel.interface
        if time.monotonic() > self._exposed_at + EXPOSED_S:
            self._health.clear(Problem.LINKABLE)
        link = links.find_link(name)
        if link != self._link or self._lanes is None:
            self.close()
            self._link = link
            try:
                if link is not None:
                    self._join(link)
            except ObudError as error:
                self._health.report(Problem.RADIO, str(error))
                return
        if link is None:
            self._health.report(Problem.RADIO, f"interface {name} is gone; waiting for it")
        elif not link.up:
            self._health.report(Problem.RADIO, links.why_down(link.name, "waiting for it"))
        elif time.monotonic() > self._failed_at + RECOVERY_S:
            self._health.clear(Problem.RADIO)

    def diagnose(self, heard: bool) -> None:
        """Tell health of the link's faults.

        Call this every few seconds, and say whether anyone is heard.
        """
        link = self._link
        fault = self._discards.fault(link, heard) if link else None
        # Others' IGMP reports are discarded too, but those come in brief bursts.
        lasting = link is not None and (self._suspicious or link.address is None)
        self._health.set(Problem.LINK, fault if lasting else None)
        self._suspicious = fault is not None
        self._discards = Discards()
        self._check_filter(link)

    def _check_filter(self, link: links.Link | None) -> None:
        """Tell health if the link's filter is gone.

        It takes two probes, since the kernel drops one unseen while a carrier comes or goes.
        """
        was_open, self._unfiltered = self._unfiltered, False
        if link and link.up and link.name == shared.INTERFACE:
            self._unfiltered = sockets.lets_all_out(self._channel, link)
        if was_open and self._unfiltered:
            self._expose(
                f"the filter below {shared.INTERFACE} is gone, so our own address may show; "
                "run 'sudo obud link' again"
            )

    def close(self) -> None:
        self.change_source_port()
        if self._poll is not None:
            self._poll.cancel()
            self._poll = None
        self._watch(None)
        if self._lanes is not None:
            self._earlier_drops = self.kernel_drops
            self._lanes.close()
            self._lanes = None
