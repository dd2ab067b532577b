"""An authority's rules and its vehicles' code on virtual time, with no service in between."""

import sqlite3
from contextlib import closing

import cbor2
from nacl.signing import SigningKey

from obud.authority import overview
from obud.authority.issuer import Authority
from obud.authority.service.registrar import Registrar, SignedRequest
from obud.authority.service.upkeep import Upkeep
from obud.base import clock
from obud.base.units import SECOND
from obud.fleet import joining, sync
from obud.linux import time_service
from obud.pki import messages, store
from obud.pki.credentials import Credentials
from obud.pki.evidence import Evidence
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.messages import Offer, Refusal
from obud.pki.revocation import RevocationList
from obud.protocol.sender import Sender
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon
from tests.support.air import START_S, masquerade

HOUR, DAY, YEAR = 3600, 86_400, 365 * 86_400
URL = "https://desk"


class Line:
    """In place of a `Session`."""

    def __init__(self, desk, me, clock_s):
        self._desk, self.me, self._clock_s = desk, me, clock_s

    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass

    def can_wait(self):
        return not self._desk.is_old

    def ask(self, kind, body):
        desk, key = self._desk, bytes(self.me.key.verify_key)
        desk.on_request(kind)
        its_s = None if desk.is_old else self._clock_s()
        try:
            answer = desk.registrar.answer(
                kind, SignedRequest(self.me.name, key, body, desk.own, its_s)
            )
        except store.StoreError as error:
            raise Refusal(503, str(error)) from error
        desk.traffic.append((kind, len(body), len(answer)))
        return desk.on_answer(kind, answer)


class Desk:
    """`true_s` is the time. The clocks of authority and cars are `off_s` and `cars_off_s` ahead."""

    def __init__(self, folder, monkeypatch, hours=2, lifetime=600):
        self.folder, self.terms = folder, (hours, lifetime)
        self.true_s, self.off_s, self.cars_off_s = START_S, 0, 0
        self.booted_s, self.has_time_service = START_S - 100, False
        self.is_old = False
        """Whether the two sides speak as 3e2d326 did."""
        self.traffic, self.news = [], []
        self.on_request, self.on_answer = lambda kind: None, lambda kind, answer: answer
        patch = monkeypatch.setattr
        patch(clock, "now", lambda: (self.true_s + self.cars_off_s) * SECOND)
        patch(time_service, "uptime_s", lambda: self.true_s - self.booted_s)
        patch(time_service, "boot_id", lambda: str(self.booted_s))
        patch(time_service, "vouched_s", lambda _: self.true_s if self.has_time_service else None)
        for module in (joining, sync):
            patch(module, "Session", lambda me, clock_s: Line(self, me, clock_s))
        Authority.create(folder / "authority", self.own)
        self.start()

    @property
    def own(self):
        return (self.true_s + self.off_s) * SECOND

    @property
    def time(self):
        return self.authority.time.verdict(self.own)

    def start(self, auto_revoke=True, archive=None):
        self.authority = Authority(self.folder / "authority")
        self.registrar = Registrar(self.authority, *self.terms, auto_revoke, archive)
        self.upkeep = Upkeep(self.registrar)

    def reboot(self, off_for_s=30):
        self.upkeep.save()
        self.true_s += off_for_s
        self.booted_s = self.true_s - 10
        self.start()

    def run(self, seconds=1, ticks=1):
        for _ in range(ticks):
            self.true_s += seconds
            self.upkeep.tick(self.own)

    # The operator

    def token(self, name, hours=1):
        return self.authority.invitations.invite([name], self.time, hours)[0]

    def revoke(self, name=None):
        return self.authority.revoke(name, None, self.own, self.news.append)

    def table(self):
        return {each.name: each for each in overview.vehicles(self.authority, self.time.likely_s)}

    def sql(self, statement, *values):
        with closing(sqlite3.connect(self.authority.database.path)) as connection, connection:
            return connection.execute(statement, values).fetchall()

    # The cars

    def join(self, *names):
        for name in names:
            joining.join(URL, self.token(name), self.folder / name, self.news.append)
            self.sync(name)

    def syncer(self, name):
        return sync.Sync(self.folder / name, self.folder / name, self.news.append)

    def sync(self, *names):
        for name in names:
            self.syncer(name).once()

    def credentials(self, name):
        return Credentials.load(self.folder / name)

    def held(self, name, unexpired=False):
        since = self.true_s * SECOND * unexpired
        certificates = (each.certificate for each in self.credentials(name).pseudonyms)
        return {each.pseudonym for each in certificates if each.not_after > since}

    def can_send(self, name):
        current = self.credentials(name).at(self.true_s * SECOND)
        return current is not None and current.certificate.pseudonym not in self.listed(name)

    def list_of(self, name):
        return RevocationList.read(self.folder / name / "revoked.crl", self.authority.public_key)

    def listed(self, name="authority"):
        return set(self.list_of(name).pseudonyms())

    def said(self, words):
        return [each for each in self.news if words in each]

    def lie(self, liar, honestly=False, number=0):
        sender = Sender(self.credentials(liar).pseudonyms[number])
        first = Beacon(sender.beacon(sender.next_slot(0)))
        named = first if honestly else masquerade(first)
        return Evidence(Beacon(sender.beacon(sender.next_slot(0), hints=[named.digest])), named)

    def report(self, reporter, evidence):
        (folder := self.folder / reporter / "evidence").mkdir(exist_ok=True)
        evidence.write(path := folder / f"{evidence.accused.pseudonym.hex()}.evidence")
        return path

    # Single requests

    def key_of(self, name):
        return bytes(Membership.read(self.folder / name / MEMBERSHIP_FILE).key.verify_key)

    def ask(self, name, kind, body, key=None, its_s=None):
        body = body if isinstance(body, bytes) else cbor2.dumps(body)
        request = SignedRequest(name, key or self.key_of(name), body, self.own, its_s)
        return self.registrar.answer(kind, request)

    def offer(self, name, digest=b"", **more):
        return Offer(*cbor2.loads(self.ask(name, "hello", ["x", 0, 0, digest], **more)))

    def keys(self, name, *periods, seed=bytes(32)):
        key, member = SigningKey(seed), self.key_of(name)
        proofs = (messages.possession_terms(member, *period) for period in periods)
        signed = (crypto.sign(key, messages.POSSESSION, terms) for terms in proofs)
        return [[*p, bytes(key.verify_key), s] for p, s in zip(periods, signed, strict=True)]
