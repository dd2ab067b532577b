"""Attackers with no credentials."""

from abc import abstractmethod
from collections import deque
from dataclasses import dataclass
from itertools import cycle, islice

from obud.base.cache import Cache
from obud.base.units import SECOND
from obud.lab.attacks.alerts import AlertReplay, CopiedTokens, FalseAlerts
from obud.lab.attacks.base import DENM, NO_ISSUER, BaseAttack, Kit, jolted
from obud.lab.attacks.eavesdropper import MEMORY, Eavesdropper
from obud.protocol import motion
from obud.protocol.constants import HINT_SIZE, KEY_SIZE, MAC_SIZE, MAX_HINTS, SEAL_SIZE, SLOT
from obud.protocol.wire import certificate, crypto, encoding
from obud.protocol.wire.beacon import CERTIFICATE_AT, Beacon
from obud.protocol.wire.status import Status


class RandomForgeries(BaseAttack):
    """The paper's attacker: a fresh time, a new false certificate and a wrong signature."""

    @property
    def listening(self) -> bool:
        return self.kit.issuer == NO_ISSUER

    def forge(self, now: int) -> bytes:
        return self.random_forgery(now)

    def burst(self, now: int, count: int) -> list[bytes]:
        return self.variations(now, count, CERTIFICATE_AT + certificate.PUBLIC_KEY.start, 32)


class StolenCertificates(Eavesdropper):
    """A valid certificate and its owner's current slot, with a made-up key."""

    def exploit(self, now: int) -> bytes:
        victim = self.recent(64)
        return self.forgery(
            now - (now - victim.time) % SLOT, victim.certificate, status=victim.status
        )

    def burst(self, now: int, count: int) -> list[bytes]:
        return self.variations(now, count, CERTIFICATE_AT + certificate.SIZE + 1, KEY_SIZE)


class Masquerade(Eavesdropper):
    """A fresh beacon's certificate, time and key, stuffed with hints for waiting ones."""

    def exploit(self, now: int) -> bytes:
        victim = self.recent(2)
        return self.forgery(
            victim.time, victim.certificate, victim.key, self.claim(victim), self.lure(victim)
        )

    def claim(self, victim: Beacon) -> Status:
        return victim.status

    def lure(self, victim: Beacon) -> list[bytes]:
        newest = islice(reversed(self.heard), MAX_HINTS + 1)
        return [beacon.digest for beacon in newest if beacon is not victim][:MAX_HINTS]


class Mimic(Masquerade):
    """A masquerade with its victim's own hints, so that it promises no more than the truth."""

    def lure(self, victim: Beacon) -> list[bytes]:
        return list(victim.hints)


class FalseAlarm(Mimic):
    """A mimic whose victims all seem to be in an emergency."""

    def claim(self, victim: Beacon) -> Status:
        return jolted(victim.status)


class Relay(Eavesdropper):
    """A fresh beacon's content and secret, with false hints, seals and signature."""

    def exploit(self, now: int) -> bytes:
        victim, noise = self.recent(2), self.rng.randbytes
        seals = noise(SEAL_SIZE), noise(SEAL_SIZE)
        forecast = encoding.forecast_hints(victim.secret or noise(SEAL_SIZE), *seals)
        terms = victim.time, victim.certificate, victim.key, self.claim(victim)
        hints = [noise(HINT_SIZE), noise(HINT_SIZE), *forecast]
        return self.forgery(*terms, hints, payload=victim.payload)

    def claim(self, victim: Beacon) -> Status:
        return victim.status


class FalseCalm(Relay):
    """A relay that seeks out hard stops, and has those cars drive on as they had forecast."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._calm: Cache[bytes, Beacon] = Cache(MEMORY)
        """Each sender's last beacon before its emergency."""
        self._last: Cache[bytes, Beacon] = Cache(MEMORY)
        self._stopping: Beacon | None = None

    def overhear(self, beacon: Beacon, now: int) -> None:
        super().overhear(beacon, now)
        before = self._last.get(beacon.certificate)
        if before is None or before.time < beacon.time:
            self._last.put(beacon.certificate, beacon)
            if motion.urgent(beacon, before):
                self._stopping = beacon
            else:
                self._calm.put(beacon.certificate, beacon)

    def recent(self, among: int) -> Beacon:
        stopping, self._stopping = self._stopping, None
        return stopping or super().recent(among)

    def claim(self, victim: Beacon) -> Status:
        calm = self._calm.get(victim.certificate, victim)
        return calm.status.after((victim.time - calm.time) / SECOND)


class FalseStrangers(Eavesdropper):
    """Strangers in an emergency. Half bring a DENM. Half continue a real car's path and brake,
    under a certificate that begins when that car's present or next one does."""

    def exploit(self, now: int) -> bytes:
        victim = self.recent(64)
        there = victim.status.after((now - victim.time) / SECOND)
        if self.rng.random() < 0.5:
            return self.forgery(now, self.false_certificate(now), status=there, payload=DENM)
        start_s = victim.end_s if now >= victim.end_s * SECOND else victim.start_s
        return self.forgery(now, self.false_certificate(now, start_s), status=jolted(there))


class Replay(Eavesdropper):
    """Genuine beacons again, at once or up to a second later, half of them with an altered MAC."""

    def exploit(self, now: int) -> bytes:
        datagram = self.recent(self.rng.choice((2, MEMORY))).raw
        if self.rng.random() < 0.5:
            return datagram
        return datagram[:-MAC_SIZE] + self.rng.randbytes(MAC_SIZE)


class Wormhole(BaseAttack):
    """Hears much further than its victims do, and sends one datagram for each beacon heard.

    So it can speak for cars whose own beacons never reach them.
    """

    hearing = 2.5
    delay = 0
    """How long after a beacon it acts on that."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._newest: Cache[bytes, int] = Cache(MEMORY)
        """Each sender's latest slot, to tell a new beacon from one that was sent again."""
        self._heard: deque[tuple[int, Beacon]] = deque(maxlen=2 * MEMORY)
        self._due: deque[Beacon] = deque(maxlen=32)

    def overhear(self, beacon: Beacon, now: int) -> None:
        super().overhear(beacon, now)
        if beacon.time > self._newest.get(beacon.certificate, 0):
            self._newest.put(beacon.certificate, beacon.time)
            self._heard.append((now + self.delay, beacon))

    def forge(self, now: int) -> bytes:
        while self._heard and self._heard[0][0] <= now:
            self._due.append(self._heard.popleft()[1])
        if not self._due:
            return self.random_forgery(now)
        self._due.rotate(self.rng.randrange(len(self._due)))
        return self.exploit(self._due.pop())

    @abstractmethod
    def exploit(self, victim: Beacon) -> bytes: ...


class Ghosts(Wormhole):
    """Relays a few true beacons, so that their senders count as neighbors, and forges the rest."""

    RELAYED = 0.05

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._introduced: Cache[bytes, None] = Cache(MEMORY)

    def exploit(self, victim: Beacon) -> bytes:
        if victim.certificate not in self._introduced or self.rng.random() < self.RELAYED:
            self._introduced.put(victim.certificate, None)
            return victim.raw
        terms = victim.time, victim.certificate, victim.key, victim.status
        # With a forecast, like the true beacon's, but one that opens no seal.
        forecast = encoding.forecast_hints(*(self.rng.randbytes(SEAL_SIZE) for _ in range(3)))
        hints = [*victim.true_hints, *forecast] if victim.seals else victim.hints
        return self.forgery(*terms, hints, payload=self.payload())

    def payload(self) -> bytes | None:
        return None


class GhostAlarms(Ghosts):
    """Ghosts that claim an emergency in every forgery."""

    def payload(self) -> bytes | None:
        return DENM


class LateCopies(Wormhole):
    """True beacons, each just after its sender's next one."""

    delay = SLOT + SLOT // 10

    def exploit(self, victim: Beacon) -> bytes:
        return victim.raw


@dataclass
class _FalseSender:
    """A false sender, with the rest of its key chain."""

    certificate: bytes
    keys: list[bytes]
    """Those still to be disclosed, the next one last."""
    next_slot: int


class Linked(Eavesdropper):
    """False identities that beacon as real ones do, with key chains and MACs that fit."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._identities: deque[_FalseSender] = deque()

    def forge(self, now: int) -> bytes:
        return self.exploit(now)

    def exploit(self, now: int) -> bytes:
        identities = self._identities
        while identities and identities[0].next_slot < now - SLOT // 2:
            identities.popleft()
        due = identities and identities[0].next_slot <= now
        identity = identities.popleft() if due else self._invent(now)
        slot, disclosed = identity.next_slot, identity.keys.pop()
        datagram = self.forgery(slot, identity.certificate, disclosed, mac_key=identity.keys[-1])
        if len(identity.keys) > 1:
            identity.next_slot += SLOT
            identities.append(identity)
        return datagram

    def _invent(self, now: int) -> _FalseSender:
        certificate = self.certificate(now)
        pseudonym, keys = crypto.pseudonym_of(certificate), [self.rng.randbytes(KEY_SIZE)]
        for slot in reversed(range(now, now + self.kit.life * SLOT, SLOT)):
            keys.append(crypto.previous_key(keys[-1], pseudonym, slot))
        return _FalseSender(certificate, keys, now)

    def certificate(self, now: int) -> bytes:
        return self.false_certificate(now)


class LinkedStolen(Linked):
    """Linked chains under overheard certificates, which cannot be remembered as failed."""

    def certificate(self, now: int) -> bytes:
        return self.recent(64).certificate if self.heard else self.false_certificate(now)


class Early(Eavesdropper):
    """Junk that is dated ahead, so that its keys must be judged as if they had leaked."""

    LEADS_S = (0.05, 0.5, 4, 18, 20, 45, 30 * 86_400)

    def forge(self, now: int) -> bytes:
        return self.exploit(now)

    def exploit(self, now: int) -> bytes:
        time = now + self.lead()
        return self.forgery(time, self.false_certificate(time))

    def lead(self) -> int:
        return round((self.kit.ahead_s or self.rng.choice(self.LEADS_S)) * SECOND)


class EarlyStolen(Early):
    """Early junk under overheard certificates, in their owners' slots."""

    def exploit(self, now: int) -> bytes:
        if not self.heard:
            return super().exploit(now)
        victim, time = self.recent(64), now + self.lead()
        slot = time + (victim.time - time) % SLOT
        return self.forgery(slot, victim.certificate, status=victim.status)


class Malformed(BaseAttack):
    """Noise, beacons that go wrong late, and CBOR that is costly for a careless decoder."""

    _COSTLY = (
        b"\x89\x01" + b"\x81" * 1300,
        b"\xa1" + b"\xd8\x1c\x82" * 100 + b"\xd8\x1d\x00" * 101 + b"\x00",
        b"\xd8\x23\x79\x03\xe8" + b"(a*)*" * 200,
        b"\x9b" + b"\xff" * 8,
        b"\x89\x02" + bytes(300),
        bytes(1450),
    )

    def forge(self, now: int) -> bytes:
        rng = self.rng
        match rng.randrange(4):
            case 0:
                return rng.randbytes(rng.randrange(1400))
            case 1:
                return self.random_forgery(now)[: -rng.randrange(1, 100)]
            case 2:
                return self.random_forgery(now) + rng.randbytes(rng.randrange(1, 100))
        return rng.choice(self._COSTLY)


class Mixed(BaseAttack):
    """Each of `IN_TURN` in turn."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._parts = [kind(kit) for kind in IN_TURN.values()]
        self._turns = cycle(self._parts)

    def overhear(self, beacon: Beacon, now: int) -> None:
        for part in self._parts:
            part.overhear(beacon, now)

    def forge(self, now: int) -> bytes | None:
        return next(self._turns).forge(now)


IN_TURN: dict[str, type[BaseAttack]] = {
    "random": RandomForgeries,
    "stolen-cert": StolenCertificates,
    "masquerade": Masquerade,
    "mimic": Mimic,
    "urgent": FalseAlarm,
    "linked": Linked,
    "linked-stolen": LinkedStolen,
    "replay": Replay,
    "malformed": Malformed,
}
OUTSIDERS: dict[str, type[BaseAttack]] = IN_TURN | {
    "mixed": Mixed,
    "relay": Relay,
    "false-calm": FalseCalm,
    "urgent-stranger": FalseStrangers,
    "early": Early,
    "early-stolen": EarlyStolen,
    "ghosts": Ghosts,
    "ghost-alarms": GhostAlarms,
    "late-copies": LateCopies,
    "false-alerts": FalseAlerts,
    "copied-tokens": CopiedTokens,
    "alert-replay": AlertReplay,
}
