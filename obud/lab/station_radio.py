"""The radio between the stations of `obud stations`, and both ends of the order to cut a link."""

import json
import os
import selectors
import socket
import struct
import time
from contextlib import ExitStack, suppress
from functools import partial

from obud.base.errors import ObudError, SettingsError
from obud.lab.links import Links
from obud.lab.switchboard import Switchboard, Tap
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.status import UNKNOWN, Status
from obud.settings.table import Channel

ANSWER_S = 3
MAX_ORDER = 256
_CREDENTIALS = struct.Struct("iII")


def _order_socket(mqtt_port: int) -> tuple[socket.socket, str]:
    """A new one, and the name of the stations' own. That is abstract, so it goes when they do."""
    sock = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM)
    sock.setsockopt(socket.SOL_SOCKET, socket.SO_PASSCRED, 1)
    return sock, f"\0obud-stations-{mqtt_port}"


class Antenna:
    """One station's end of the radio."""

    def __init__(self, number: int, tap: Tap) -> None:
        self.number, self.tap = number, tap
        self.status: Status = UNKNOWN
        """As in its last beacon. Only its own daemon sends on its tap, so that is the truth."""


class StationRadio(ExitStack):
    """Passes each station's beacons to those in range, while `run` runs.

    They also appear on the `common` channel, and all stations hear what others send there.
    """

    def __init__(
        self, count: int, links: Links, range_m: float | None, common: Channel, mqtt_port: int
    ) -> None:
        super().__init__()
        self._links, self._range_m = links, range_m
        switchboard, self._ready = self.enter_context(Switchboard()), selectors.DefaultSelector()
        self.callback(self._ready.close)
        self.antennas = [Antenna(number + 1, switchboard.tap()) for number in range(count)]
        self._common, (self._orders, name) = switchboard.tap(common), _order_socket(mqtt_port)
        try:
            self.enter_context(self._orders).bind(name)
        except OSError as error:
            raise ObudError(
                f"other stations have {mqtt_port}; choose another --mqtt-port"
            ) from error
        self._orders.setblocking(False)
        self._ready.register(self._orders, selectors.EVENT_READ, self._take_order)
        self._ready.register(self._common.ear, selectors.EVENT_READ, self._pass_on_to_all)
        for each in self.antennas:
            self._ready.register(each.tap.ear, selectors.EVENT_READ, partial(self._pass_on, each))

    def run(self, seconds: float) -> None:
        end = time.monotonic() + seconds
        while (left_s := end - time.monotonic()) > 0:
            for key, _ in self._ready.select(left_s):
                key.data()

    def _pass_on_to_all(self) -> None:
        for datagram, _, _ in self._common.read():
            for each in self.antennas:
                each.tap.send(datagram)

    def _pass_on(self, sender: Antenna) -> None:
        for datagram, _, _ in sender.tap.read():
            with suppress(MalformedBeacon):
                sender.status = Beacon(datagram).status
            in_range = [each for each in self.antennas if self._reaches(sender, each)]
            for each in self._links.hearers(sender.number, in_range):
                each.tap.send(datagram)
            self._common.send(datagram)

    def _reaches(self, sender: Antenna, other: Antenna) -> bool:
        """A station with no position is in range of all."""
        if other is sender or self._range_m is None:
            return other is not sender
        return (sender.status.distance_m(other.status) or 0) <= self._range_m

    def _take_order(self) -> None:
        with suppress(OSError):
            room = socket.CMSG_SPACE(_CREDENTIALS.size)
            order, notes, _, asker = self._orders.recvmsg(MAX_ORDER, room)
            user = _CREDENTIALS.unpack(notes[0][2])[1]
            fault = self._obey(order) if user in (0, os.geteuid()) else "they are another user's"
            self._orders.sendto(json.dumps(fault).encode(), asker or "")

    def _obey(self, order: bytes) -> str | None:
        """Returns the fault, if there is one."""
        try:
            a, b, cut, both_ways = map(int, order.split())
        except ValueError:
            return "that is no order"
        if a == b or not 1 <= min(a, b) <= max(a, b) <= len(self.antennas):
            return f"give two of the stations 1 to {len(self.antennas)}"
        self._links.set_cut(a, b, bool(cut), bool(both_ways))
        return None


def order_cut(mqtt_port: int, a: int, b: int, cut: bool, both_ways: bool) -> None:
    """Have the running stations cut or mend the way from `a` to `b`."""
    sock, name = _order_socket(mqtt_port)
    with sock:
        sock.settimeout(ANSWER_S)
        try:
            sock.sendto(b"%d %d %d %d" % (a, b, cut, both_ways), name)
            fault = json.loads(sock.recv(MAX_ORDER))
        except (OSError, ValueError) as error:
            raise ObudError(
                f"no stations answer for port {mqtt_port}; start 'obud stations', or give its "
                "--mqtt-port"
            ) from error
    if fault:
        raise SettingsError(f"the stations refuse: {fault}")
