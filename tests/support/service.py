"""A real authority's service, and vehicles that call it."""

import json
import select
import socket
import threading
from contextlib import contextmanager, suppress
from pathlib import Path

from obud.base import clock
from obud.fleet.joining import join
from obud.fleet.session import Session
from obud.fleet.sync import Sync
from obud.lab.bench.authority import serve
from obud.pki.credentials import Credentials
from obud.pki.evidence import Evidence
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.revocation import RevocationList
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from tests.support.air import masquerade
from tests.support.live import free_port, obud, require, scrape


def issued_to(authority, name):
    """Each pseudonym on its record, with its start and end."""
    rows, damage = authority.records.all_of(name)
    assert not damage
    return [(each.pseudonym, each.start_s, each.end_s) for each in rows]


def report(fleet, reporter, accused, honestly=False):
    """Puts evidence where the reporter's daemon would."""
    sender = Sender(Credentials.load(fleet.folder / accused).pseudonyms[0])
    first = Beacon(sender.beacon(sender.next_slot(0)))
    named = first if honestly else masquerade(first)
    hinting = Beacon(sender.beacon(sender.next_slot(0), hints=[named.digest]))
    (folder := fleet.folder / reporter / "evidence").mkdir(exist_ok=True)
    Evidence(hinting, named).write(path := folder / f"{hinting.pseudonym.hex()}.evidence")
    return path


def listed(fleet, name):
    path = fleet.folder / name / "revoked.crl"
    return set(RevocationList.read(path, fleet.authority.public_key).pseudonyms())


def table(fleet):
    rows = json.loads(obud("pki", "fleet", fleet.authority.folder, "--json").stdout)["vehicles"]
    return {row["name"]: row for row in rows}


class Office:
    def __init__(self, fleet, *flags, port=0):
        self.fleet, self.authority, self.metrics_port = fleet, fleet.authority, free_port()
        metrics = ("--metrics", f"127.0.0.1:{self.metrics_port}")
        self.flags = ("--hours", 2, "--lifetime", fleet._lifetime_s, *metrics, *flags)
        self.process, self.url = serve(fleet, *self.flags, port=port)
        self.port = int(self.url.rpartition(":")[2])

    def kill(self):
        self.process.process.kill()
        self.process.process.wait()

    def start(self, *flags):
        self.process, _ = serve(self.fleet, *self.flags, *flags, port=self.port)

    def problems(self):
        samples = scrape(self.metrics_port)
        return {s.labels["problem"] for s in samples if s.name.endswith("_problem") and s.value}

    def keep_syncing(self, name, *flags):
        folder = self.fleet.folder / name
        return self.fleet.spawn(f"sync-{name}", "sync", "--credentials", folder, *flags)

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


@contextmanager
def wrong_clock(monkeypatch, offset):
    """Programs that start in the block have it. `offset` is libfaketime's, such as "+30d"."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    require(library, "libfaketime is not installed")
    with monkeypatch.context() as patch:
        patch.setenv("LD_PRELOAD", str(library))
        patch.setenv("FAKETIME", offset)
        patch.setenv("DONT_FAKE_MONOTONIC", "1")
        patch.setenv("FAKETIME_FORCE_MONOTONIC_FIX", "0")
        yield
