"""A user's attack: the class that `obud.research` makes public, and what runs it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from random import Random
from typing import TypeVar

from obud import plugins
from obud.errors import ObudError
from obud.lab.attacks import base
from obud.protocol.claims import Claim
from obud.protocol.constants import SECOND
from obud.protocol.receiving.records import Entry
from obud.protocol.wire.beacon import Beacon

T = TypeVar("T")


class Attack(ABC):
    """Subclass this to play an outsider. Each attacker gets an instance."""

    rng: Random
    """Seeded, so that a run can be repeated. It is set before `__init__` runs."""
    _forger: base.Attack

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
        victim = like._entry.beacon
        claimed = victim.status._replace(**status)
        return forger.forgery(victim.time, victim.certificate, victim.key, claimed, victim.hints)


class Plugged(base.Attack):
    def __init__(self, kit: base.Kit, name: str) -> None:
        super().__init__(kit)
        self._name, kind = name, plugins.load(name, Attack)  # type: ignore[type-abstract]
        self._theirs = kind.__new__(kind)
        self._theirs.rng, self._theirs._forger = kit.rng, self
        self._guarded(lambda: kind.__init__(self._theirs))

    def _guarded(self, call: Callable[[], T]) -> T:
        try:
            return call()
        except Exception as error:
            raise ObudError(f"{self._name} failed with {plugins.describe(error)}") from error

    def overhear(self, beacon: Beacon, now: int) -> None:
        super().overhear(beacon, now)
        claim = Claim(Entry(beacon, now, False), self.kit.status, {})
        self._guarded(lambda: self._theirs.overhear(claim))

    def forge(self, now: int) -> bytes | None:
        datagram: object = self._guarded(lambda: self._theirs.forge(now / SECOND))
        if not isinstance(datagram, bytes | bytearray | None):
            raise ObudError(f"{self._name} must forge bytes or None, not {type(datagram).__name__}")
        return None if datagram is None else bytes(datagram)
