"""Outsiders that go for alerts."""

from collections import deque

from obud.lab.attacks.base import Kit, jolted
from obud.lab.attacks.eavesdropper import Eavesdropper
from obud.protocol.constants import SEAL_SIZE, SLOT, TOKEN_LINKS
from obud.protocol.wire import tokens
from obud.protocol.wire.beacon import Beacon

ALERTS = 64
"""The copies that an attacker keeps."""


class FalseAlerts(Eavesdropper):
    """Stops that are none. A third come from false strangers. The rest are in real cars' names,
    with no token, or with made-up ones that take the most hashes to refute."""

    def exploit(self, now: int) -> bytes:
        victim, kind = self.recent(64), self.rng.randrange(3)
        certificate = victim.certificate if kind else self.false_certificate(now)
        slots = range(victim.time, victim.time - 3 * SLOT, -SLOT) if kind == 1 else ()
        made_up = [tokens.encode(at, TOKEN_LINKS, self.rng.randbytes(SEAL_SIZE)) for at in slots]
        return self.false_alert(now, certificate, jolted(victim.status), made_up)


class CopiedTokens(FalseAlerts):
    """Puts the tokens of each true alert on a false one at once, and then each token by itself."""

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._due: deque[tuple[Beacon, tuple[bytes, ...]]] = deque(maxlen=ALERTS)

    def overhear_alert(self, alert: Beacon, now: int) -> None:
        self._due += [*((alert, (each,)) for each in alert.hints), (alert, alert.hints)]

    def exploit(self, now: int) -> bytes:
        if not self._due:
            return super().exploit(now)
        alert, copied = self._due.pop()
        time = self.rng.choice((alert.time, now))
        return self.false_alert(time, alert.certificate, jolted(alert.status), copied)


class AlertReplay(Eavesdropper):
    """True alerts again, at once or later, and those of cars far beyond our range too."""

    hearing = 2.5

    def __init__(self, kit: Kit) -> None:
        super().__init__(kit)
        self._alerts: deque[bytes] = deque(maxlen=ALERTS)

    def overhear_alert(self, alert: Beacon, now: int) -> None:
        if alert.raw not in self._alerts:
            self._alerts.append(alert.raw)

    def exploit(self, now: int) -> bytes:
        if not self._alerts:
            return self.random_forgery(now)
        among = min(self.rng.choice((2, ALERTS)), len(self._alerts))
        return self._alerts[-1 - self.rng.randrange(among)]
