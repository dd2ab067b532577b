"""What all attacks share. Like the protocol they do no I/O, so flood and simulator run the same."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from random import Random

from obud.base.units import SECOND
from obud.protocol.constants import HINT_SIZE, ISSUER_SIZE, KEY_SIZE, MAC_SIZE
from obud.protocol.reasons import Cause
from obud.protocol.wire import certificate, crypto, encoding
from obud.protocol.wire.beacon import NO_MAC, Beacon
from obud.protocol.wire.status import UNKNOWN, Status

_VARIATIONS = 16
NO_ISSUER = bytes(ISSUER_SIZE)
DENM = b"\2\1" + bytes(43)
"""As much of one as a receiver looks at."""
_BASE_POINT = b"\x58" + b"\x66" * 31


def wrong_signature(rng: Random) -> bytes:
    """A curve point and a reduced scalar, so that refuting it takes a whole check.

    The point is always the same. That lets attackers tell each other's forgeries from genuine
    beacons. Receivers make no use of it, since a real attacker would not be so kind.
    """
    return _BASE_POINT + rng.getrandbits(252).to_bytes(32, "little")


def jolted(status: Status) -> Status:
    """That status with a change of speed that is urgent, yet plausible."""
    speed = status.speed_mps or 0.0
    return status._replace(speed_mps=speed - 2 if speed >= 2 else speed + 2)


def from_an_attacker(datagram: bytes) -> bool:
    return _BASE_POINT in datagram


@dataclass
class Kit:
    """What an attacker starts with."""

    rng: Random
    issuer: bytes = NO_ISSUER
    """If not given, it is copied from the first genuine beacon overheard."""
    status: Status = UNKNOWN
    life: int = 5
    """Beacons that a linked identity sends."""
    credential_at: Callable[[int], certificate.Credential | None] | None = None
    """An insider's credentials."""
    ahead_s: float | None = None
    """How far ahead early junk is dated. None is a mix."""
    way: Callable[[int], tuple[float, float, float, float]] | None = None
    """For one that drives: east, north, speed and heading at each time."""
    gps_hz: float | None = 10
    """The fixes of its receiver in a second. With None, it knows its way exactly."""


class BaseAttack(ABC):
    """One attacker, who overhears beacons and is asked for datagrams."""

    hearing = 1.0
    """How far it overhears on the simulator's ideal channel, in radio ranges."""

    def __init__(self, kit: Kit) -> None:
        self.kit, self.rng = kit, kit.rng
        self.motion_is_false = False
        """Whether its last beacon was one of the lies by which the harness scores doubt."""

    @property
    def listening(self) -> bool:
        return True

    def overhear(self, beacon: Beacon, now: int) -> None:
        """Learn from a genuine beacon."""
        if self.kit.issuer == NO_ISSUER:
            self.kit.issuer = beacon.issuer

    def overhear_alert(self, alert: Beacon, now: int) -> None:
        return

    @abstractmethod
    def forge(self, now: int) -> bytes | None:
        """The next datagram, if there is one to send."""

    def burst(self, now: int, count: int) -> list[bytes]:
        """Many at one moment, for a flood on the wire."""
        return [datagram for _ in range(count) if (datagram := self.forge(now)) is not None]

    def variations(self, now: int, count: int, at: int, size: int) -> list[bytes]:
        """A quicker `burst`, for forgeries that may differ only in some random bytes."""
        burst: list[bytes] = []
        while (left := min(count - len(burst), _VARIATIONS)) and (model := self.forge(now)):
            head, tail, noise = model[:at], model[at + size :], self.rng.randbytes(left * size)
            burst += [head + noise[n : n + size] + tail for n in range(0, len(noise), size)]
        return burst

    def false_certificate(self, now: int, start_s: int | None = None) -> bytes:
        start_s = start_s or now // SECOND // 300 * 300
        public_key, signature = self.rng.randbytes(32), wrong_signature(self.rng)
        return certificate.encode(self.kit.issuer, public_key, start_s, start_s + 600, signature)

    def forgery(
        self,
        time: int,
        certificate: bytes,
        key: bytes | None = None,
        status: Status | None = None,
        hints: Sequence[bytes] | None = None,
        mac_key: bytes | None = None,
        payload: bytes | None = None,
    ) -> bytes:
        """A well-formed beacon with a wrong signature. Whatever is not given is made up."""
        rng = self.rng
        if hints is None:
            hints = [rng.randbytes(HINT_SIZE) for _ in range(4)]
        key, status = key or rng.randbytes(KEY_SIZE), status or self.kit.status
        signed_part = encoding.encode_signed_part(time, certificate, key, status, hints, payload)
        body = encoding.with_signature(signed_part, wrong_signature(rng))
        mac = crypto.mac_of(mac_key, body) if mac_key else rng.randbytes(MAC_SIZE)
        return encoding.with_mac(body, mac)

    def false_alert(
        self, time: int, certificate: bytes, status: Status, tokens: Sequence[bytes]
    ) -> bytes:
        """A well-formed alert with a wrong signature."""
        part = encoding.encode_alert(time, certificate, Cause.BRAKING, status, tokens, None)
        return encoding.with_mac(encoding.with_signature(part, wrong_signature(self.rng)), NO_MAC)

    def random_forgery(self, now: int) -> bytes:
        return self.forgery(now, self.false_certificate(now))
