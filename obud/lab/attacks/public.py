"""What a user's attack subclasses. `obud.research` makes it public."""

from abc import ABC, abstractmethod
from random import Random

from obud.base.units import SECOND
from obud.lab.attacks import base
from obud.protocol.claims import Claim, beacon_of


class Attack(ABC):
    """Subclass this to play an outsider. Each attacker gets an instance."""

    rng: Random
    """Seeded, so that a run can be repeated. It is set before `__init__` runs."""
    _forger: base.BaseAttack

    def overhear(self, claim: Claim) -> None:
        """A genuine beacon has come within earshot."""
        return

    @abstractmethod
    def forge(self, now: float) -> bytes | None:
        """Called at `rate`. Returns any datagram, or None to stay silent."""

    def forgery(self, now: float, like: Claim | None = None, **status: float | None) -> bytes:
        """A well-formed beacon with a wrong signature, under a made-up certificate.

        With `like`, it copies that beacon's certificate, time, key, hints and status instead.
        `status` replaces fields of `Claim.status`.
        """
        forger = self._forger
        if like is None:
            time, claimed = round(now * SECOND), forger.kit.status._replace(**status)
            return forger.forgery(time, forger.false_certificate(time), status=claimed)
        victim = beacon_of(like)
        claimed = victim.status._replace(**status)
        return forger.forgery(victim.time, victim.certificate, victim.key, claimed, victim.hints)
