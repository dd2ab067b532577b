"""Stands between daemons, so that we decide who hears whom.

Each daemon gets a multicast group of its own, and so hears only what we pass on. It needs no
setting for that other than its group and port.
"""

import socket
from contextlib import ExitStack, suppress
from dataclasses import replace

from obud.linux import filters, links
from obud.linux.batches import Batch, drain
from obud.multicast import sockets
from obud.settings.table import Channel

_GROUP = "239.255.87.{}"
_PORTS_AT = -8
"""Where the UDP header has them, counted from the datagram's start."""


class Tap:
    """Our end of one multicast group. It does not hear what we send."""

    def __init__(self, channel: Channel, ear: socket.socket, mouth: socket.socket) -> None:
        self.channel, self.ear, self._mouth = channel, ear, mouth
        self._address = channel.group, channel.port
        ours = mouth.getsockname()[1].to_bytes(2) + channel.port.to_bytes(2)
        filters.attach(ear, _PORTS_AT, [ours], wanted=False)

    def read(self) -> Batch:
        return drain(self.ear)

    def send(self, datagram: bytes) -> None:
        with suppress(OSError):  # A full buffer loses it, as the air would.
            self._mouth.sendto(datagram, self._address)

    @property
    def flags(self) -> tuple[object, ...]:
        """The flags for the daemon at the other end."""
        channel = self.channel
        return "--interface", channel.interface, "--group", channel.group, "--port", channel.port


class Switchboard(ExitStack):
    """Opens taps on one interface. Leaving its `with` block closes them."""

    def __init__(self, interface: str = "lo") -> None:
        super().__init__()
        self._link, self._opened = links.require_link(interface), 0
        first = Channel(interface, _GROUP.format(0))
        self._mouth = self.enter_context(sockets.open_sender(first, self._link))
        self._mouth.setblocking(False)
        # No other switchboard on this host gets the same port, so two never hear each other.
        self._own = replace(first, port=self._mouth.getsockname()[1])

    def tap(self, channel: Channel | None = None) -> Tap:
        """Open a tap on that channel, or else on a new group."""
        self._opened += 1
        channel = channel or replace(self._own, group=_GROUP.format(self._opened))
        ear = self.enter_context(sockets.open_receiver(channel, self._link))
        return Tap(channel, ear, self._mouth)
