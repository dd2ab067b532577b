"""Notices another board that uses our credentials, as a copy of an SD card does.

The proof is a beacon under our pseudonym, with a valid signature that we did not make. A replay is
no proof. But two boards that say the same send the same bytes, so a beacon that we hear twice
makes us sign something of our own: a random hint, which names nothing.
"""

import secrets
from collections.abc import Sequence
from dataclasses import dataclass
from random import random

from obud.daemon.monitoring.health import Health, Problem
from obud.protocol.constants import HINT_SIZE
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon

REMEMBERED = 600
"""Our latest beacons."""
LASTS_S = 30
"""How long the problem is reported after the last proof."""


@dataclass
class _Sent:
    """One of our beacons."""

    signature: bytes
    heard: int = 0


class CloneWatch:
    """Compares what we hear under our current pseudonym with what we sent."""

    def __init__(self, name: str, health: Health) -> None:
        self._name, self._health = name, health
        self._certificate, self._known_after = b"", 0
        self._sent: dict[int, _Sent] = {}
        """All that left under that certificate after `_known_after`, by their times."""
        self._suspect: Beacon | None = None
        self._suspects = 0
        self._heard_twice = self._differ = False
        self._proven_at_s: float | None = None

    def change_pseudonym(self, sender: Sender, now: int) -> None:
        """Nothing is carried over, as a hint in answer to a replay would link the two."""
        self._certificate, self._known_after = sender.certificate.raw, max(sender.last_used, now)
        self._sent, self._suspect, self._heard_twice, self._differ = {}, None, False, False

    def hints(self, true: Sequence[bytes]) -> Sequence[bytes]:
        """The hints for our next beacon.

        After an echo, a random one takes the place of the last.
        """
        differ, self._differ = self._differ, False
        return [*true[:-1], secrets.token_bytes(HINT_SIZE)] if differ else true

    def sending(self, datagram: bytes) -> None:
        beacon = Beacon(datagram)
        self._sent[beacon.time] = _Sent(beacon.signature)
        if len(self._sent) > REMEMBERED:
            del self._sent[oldest := next(iter(self._sent))]
            self._known_after = max(self._known_after, oldest)

    def heard(self, datagram: bytes) -> None:
        """One under a certificate of ours. The suspect is a random one, or junk could be it."""
        beacon = Beacon(datagram)
        if beacon.certificate != self._certificate or beacon.time <= self._known_after:
            return
        if beacon.alert:  # A clone's beacons give it away, so we keep no record of our alerts.
            return
        if (ours := self._sent.get(beacon.time)) and ours.signature == beacon.signature:
            ours.heard += 1
            self._heard_twice |= ours.heard > 1  # Multicast brings each back once.
            return
        self._suspects += 1
        if random() * self._suspects < 1:
            self._suspect = beacon

    def update(self, now_s: float) -> None:
        """Update health, which may check one signature.

        Call this once a second, with the monotonic clock.
        """
        if self._suspect is not None and self._suspect.signed():
            self._proven_at_s = now_s
        self._differ, self._heard_twice = self._heard_twice, False
        self._suspect, self._suspects = None, 0
        cloned = self._proven_at_s is not None and now_s - self._proven_at_s < LASTS_S
        self._health.set(
            Problem.CLONED,
            cloned
            and f"another board uses the credentials of {self._name}, so neither accepts the "
            "other's beacons; empty its credentials folder, and join it under a new name",
        )
