"""Genuine senders on real multicast, each with a clock of its own."""

import heapq
import threading
from contextlib import contextmanager

from obud.base import clock
from obud.base.units import SECOND
from obud.lab.flood import transmitter
from obud.pki.credentials import Credentials
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon


@contextmanager
def beaconing(fleet, offsets, outsider=lambda beacon: ()):
    """Yields the beacons sent so far. `outsider` makes (time to send, datagram) from each."""
    senders = {}
    for offset in offsets:
        name = f"off-{offset}"
        now = clock.now() + offset
        fleet.authority.enroll(name, fleet.folder / name, now, 2, 3600)
        senders[offset] = Sender(Credentials.load(fleet.folder / name).at(now), last_used=now)
    sent, stop, due = [], threading.Event(), []

    def run():
        end = clock.now() + 60 * SECOND
        with transmitter(fleet.channel) as out:
            while not stop.wait(0.002) and clock.now() < end:
                for offset, sender in senders.items():
                    if datagram := sender.beacon(clock.now() + offset):
                        out.send(datagram)
                        sent.append(Beacon(datagram))
                        for item in outsider(sent[-1]):
                            heapq.heappush(due, item)
                while due and due[0][0] <= clock.now():
                    out.send(heapq.heappop(due)[1])

    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield sent
    finally:
        stop.set()
        thread.join()


def start_liar(fleet, attack, name="liar"):
    """A day's key chain would take up its honest seconds, so its pseudonyms last an hour."""
    fleet.authority.enroll(name, fleet.folder / name, clock.now(), 2, 3600)
    return fleet.on_air(name, "flood", "--attack", attack, "--credentials", fleet.enroll(name))
