"""Attackers with valid credentials that break the protocol, once neighbors have found them."""

import math
from abc import abstractmethod
from itertools import cycle

from obud.base.errors import SettingsError
from obud.base.units import SECOND
from obud.lab.attacks.base import DENM, BaseAttack, Kit, wrong_signature
from obud.protocol.constants import SEAL_SIZE, SLOT
from obud.protocol.reasons import Cause
from obud.protocol.sender import Sender
from obud.protocol.wire import encoding, tokens
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.certificate import Credential
from obud.protocol.wire.status import Status, displaced

HONEST_FOR = 2 * SECOND


class Insider(BaseAttack):
    """Beacons honestly for `honest_for` under each pseudonym, and then lies."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        if kit.credential_at is None:
            raise SettingsError("an insider needs a vehicle's credentials; give --credentials DIR")
        self._credential_at = kit.credential_at
        self._sender: Sender | None = None
        self.honest_for, self.lying_from = HONEST_FOR, 0

    def forge(self, now: int) -> bytes | None:
        credential = self._credential_at(now)
        if credential is None:
            return None
        if self._sender is None or self._sender.certificate is not credential.certificate:
            self._sender, self.lying_from = self.new_sender(credential), now + self.honest_for
        if now < self.lying_from:
            return self._sender.beacon(now, self.kit.status)
        return self.lie(self._sender, now)

    def new_sender(self, credential: Credential) -> Sender:
        return Sender(credential)

    @abstractmethod
    def lie(self, sender: Sender, now: int) -> bytes | None: ...


class FalseHint(Insider):
    """Forges its neighbors' beacons just before each of its own, which vouches for them."""

    FORGERIES = 4

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._victim: Beacon | None = None
        self._forged: list[bytes] = []

    def overhear(self, beacon: Beacon, now: int) -> None:
        if self._sender is None or beacon.certificate != self._sender.certificate.raw:
            self._victim = beacon

    def lie(self, sender: Sender, now: int) -> bytes | None:
        if datagram := sender.beacon(now, self.kit.status, self._forged):
            self._forged = []
            return datagram
        victim, soon = self._victim, now > sender.last_used + SLOT * 3 // 4
        if victim is None or not soon or len(self._forged) == self.FORGERIES:
            return None
        # A plausible status, so that only the MAC or the signature can give it away.
        datagram = self.forgery(victim.time, victim.certificate, victim.key, victim.status)
        self._forged.append(Beacon(datagram).digest)
        self._victim = None
        return datagram


class FalseStranger(Insider):
    """Vouches for vehicles that do not exist. Unlike `FalseHint`, it needs no lost beacon."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._forged: bytes | None = None

    def lie(self, sender: Sender, now: int) -> bytes | None:
        if self._forged is None:
            self.kit.issuer = sender.certificate.issuer
            self._forged = self.random_forgery(now)
            return self._forged
        if datagram := sender.beacon(now, self.kit.status, [Beacon(self._forged).digest]):
            self._forged = None
        return datagram


class FakeSignature(Insider):
    """Right keys and MACs over wrong signatures, so that it could deny having sent anything."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._lying = False

    def new_sender(self, credential: Credential) -> Sender:
        sender = Sender(credential)
        sign, self._lying = sender.sign, False
        sender.sign = lambda signed: wrong_signature(self.rng) if self._lying else sign(signed)
        return sender

    def lie(self, sender: Sender, now: int) -> bytes | None:
        self._lying = True
        return sender.beacon(now, self.kit.status)


class FalseSeal(Insider):
    """Seals one thing and signs another. In each slot it opens its seal in a beacon that it could
    deny, and then sends the signed one, whose accuracy differs."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._signed: bytes | None = None

    def lie(self, sender: Sender, now: int) -> bytes | None:
        if self._signed is not None:
            signed, self._signed = self._signed, None
            return signed
        slot, here = sender.slot_at(now), self.kit.status
        if slot <= sender.last_used:
            return None
        sealed = here._replace(accuracy_m=(here.accuracy_m or 0) + 3)
        content = encoding.content_of(sealed, None)
        (secret, _), *coming = (sender.secret_and_seal(slot + n * SLOT, content) for n in range(3))
        forecast = encoding.forecast_hints(secret, coming[0][1], coming[1][1])
        self._signed = sender.beacon(now, here, forecast)
        if self._signed is None:
            return None
        return self.forgery(
            slot, sender.certificate.raw, Beacon(self._signed).key, sealed, forecast
        )


class SealedLie(FakeSignature):
    """Sends a DENM that it could deny, and that passes for a relay's copy of a sealed beacon.

    A signed beacon seals the next, which has a right MAC over a wrong signature and seals the DENM.
    After some plain beacons the DENM comes, with a wrong MAC and a wrong signature.
    """

    WAITS = (3, 36)
    """Slots from the first beacon to the DENM: the fewest, and more than a receiver keeps."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._waits = cycle(self.WAITS)
        self._began = self._denm_at = 0

    def lie(self, sender: Sender, now: int) -> bytes | None:
        slot, here = sender.slot_at(now), self.kit.status
        if slot <= sender.last_used:
            return None
        if slot > self._denm_at:
            self._began, self._denm_at = slot, slot + next(self._waits) * SLOT
        second, unused = self._began + SLOT, self.rng.randbytes(SEAL_SIZE)
        secret, seal = sender.secret_and_seal(second, encoding.content_of(here, None))
        lie_secret, lie = sender.secret_and_seal(self._denm_at, encoding.content_of(here, DENM))
        self._lying = slot == second
        if slot == self._began:
            return sender.beacon(now, here, encoding.forecast_hints(unused, seal, unused))
        if slot == second:
            return sender.beacon(now, here, encoding.forecast_hints(secret, unused, lie))
        plain = sender.beacon(now, here)
        if slot < self._denm_at or plain is None:
            return plain
        opening = encoding.forecast_hints(lie_secret, unused, unused)
        key = Beacon(plain).key
        return self.forgery(slot, sender.certificate.raw, key, here, opening, payload=DENM)


class CriesWolf(Insider):
    """Signs properly, but claims an emergency in every beacon, so as to be checked first.

    It creeps round a small circle at the mean of the speeds that it claims, or it would be doubted.
    """

    MEAN_MPS = 1.5
    RADIUS_M = 10.0

    def lie(self, sender: Sender, now: int) -> bytes | None:
        # A sawtooth, so that the claim stands whichever beacons are lost.
        speed = float(3 - (now - sender.phase) // SLOT % 4)
        lat, lon, _, _, accuracy = self.kit.status
        angle = (sender.slot_at(now) - self.lying_from) / SECOND * self.MEAN_MPS / self.RADIUS_M
        if lat is not None and lon is not None:
            east, north = self.RADIUS_M * (1 - math.cos(angle)), self.RADIUS_M * math.sin(angle)
            lat, lon = displaced((lat, lon), east, north)
        return sender.beacon(now, Status(lat, lon, speed, math.degrees(angle) % 360, accuracy))


class AlertsWolf(Insider):
    """Beacons calmly, and between its beacons signs an alert for each token that they allow."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._links: list[bytes] = []
        """The tokens that are left, the next one last."""

    def lie(self, sender: Sender, now: int) -> bytes | None:
        slot, here = sender.slot_at(now), self.kit.status
        if slot > sender.last_used:
            secret, *links = sender.token_chain(slot, encoding.content_of(here, None))
            self._links = [tokens.encode(slot, n, link) for n, link in enumerate(links, 1)][::-1]
            unused = self.rng.randbytes(SEAL_SIZE)
            return sender.beacon(now, here, encoding.forecast_hints(secret, unused, unused))
        return sender.alert(now, Cause.BRAKING, here, [self._links.pop()]) if self._links else None


PROTOCOL_LIARS: dict[str, type[BaseAttack]] = {
    "false-hint": FalseHint,
    "fake-signature": FakeSignature,
    "false-stranger": FalseStranger,
    "false-seal": FalseSeal,
    "sealed-lie": SealedLie,
    "urgent-insider": CriesWolf,
    "alert-insider": AlertsWolf,
}
