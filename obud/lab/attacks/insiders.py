"""Attackers with valid credentials. They beacon honestly until neighbors have found them."""

from abc import abstractmethod

from obud.errors import SettingsError
from obud.lab.attacks.base import Attack, Kit, wrong_signature
from obud.protocol.constants import SECOND, SLOT
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.certificate import Credential

HONEST_FOR = 2 * SECOND


class Insider(Attack):
    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        if kit.credential_at is None:
            raise SettingsError("an insider needs a vehicle's credentials; give --credentials DIR")
        self._credential_at = kit.credential_at
        self._sender: Sender | None = None
        self.lying_from = 0

    def forge(self, now: int) -> bytes | None:
        credential = self._credential_at(now)
        if credential is None:
            return None
        if self._sender is None or self._sender.certificate is not credential.certificate:
            self._sender, self.lying_from = self.new_sender(credential), now + HONEST_FOR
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


class CriesWolf(Insider):
    """Signs properly, but claims an emergency in every beacon, so as to be checked first."""

    def lie(self, sender: Sender, now: int) -> bytes | None:
        # A sawtooth, so that the claim stands whichever beacons are lost.
        speed = 3.0 * (3 - (now - sender.phase) // SLOT % 4)
        return sender.beacon(now, self.kit.status._replace(speed_mps=speed))


INSIDERS: dict[str, type[Attack]] = {
    "false-hint": FalseHint,
    "fake-signature": FakeSignature,
    "urgent-insider": CriesWolf,
}
