"""A real authority's service, and vehicles that call it."""

import select
import socket
import threading
from contextlib import contextmanager, suppress

from obud.base import clock
from obud.fleet.joining import join
from obud.fleet.session import Session
from obud.fleet.sync import Sync
from obud.lab.bench.authority import serve
from obud.pki.membership import MEMBERSHIP_FILE, Membership


def issued_to(authority, name):
    """Each pseudonym on its record, with its start and end."""
    rows, damage = authority.records.all_of(name)
    assert not damage
    return [(each.pseudonym, each.start_s, each.end_s) for each in rows]


class Office:
    def __init__(self, fleet, *flags):
        self.fleet, self.authority = fleet, fleet.authority
        self.flags = ("--hours", 2, "--lifetime", fleet._lifetime_s, *flags)
        self.process, self.url = serve(fleet, *self.flags)
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        self.process.process.kill()
        self.process.process.wait()

    def start(self, *flags):
        self.process, _ = serve(self.fleet, *self.flags, *flags, port=self.port)

    def token(self, name, hours=1):
        time = self.authority.time.verdict(clock.now())
        return self.authority.invitations.invite([name], time, hours)[0]

    def join(self, name):
        join(self.url, self.token(name), self.fleet.folder / name, print)
        self.sync(name)
        return self.fleet.folder / name

    def sync(self, name):
        news, folder = [], self.fleet.folder / name
        Sync(folder, folder, news.append).once()
        return news

    def membership(self, name):
        return Membership.read(self.fleet.folder / name / MEMBERSHIP_FILE)

    def connection(self, name, under=None):
        me = self.membership(name)
        return Session(me._replace(url=self.url, name=under or name))


@contextmanager
def relay(port, cut_after=lambda: 1 << 60):
    """Yields the URL of a link that breaks after so many bytes of each connection."""

    def carry(near):
        left = cut_after()
        with suppress(OSError), near, socket.create_connection(("127.0.0.1", port)) as far:
            while left > 0 and (ready := select.select([near, far], [], [], 30)[0]):
                if not (data := ready[0].recv(min(left, 4096))):
                    return
                left -= len(data)
                (far if ready[0] is near else near).sendall(data)

    def accept(listener):
        with suppress(OSError):
            while True:
                threading.Thread(target=carry, args=(listener.accept()[0],), daemon=True).start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        threading.Thread(target=accept, args=(listener,), daemon=True).start()
        yield f"https://127.0.0.1:{listener.getsockname()[1]}"
        listener.shutdown(socket.SHUT_RDWR)
