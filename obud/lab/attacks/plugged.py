from collections.abc import Callable
from typing import Any, TypeVar

from obud.base import plugins
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.lab.attacks import base
from obud.lab.attacks.public import Attack
from obud.protocol.claims import overheard
from obud.protocol.wire.beacon import Beacon

T = TypeVar("T")


class PluggedAttack(base.BaseAttack):
    """Runs a user's attack."""

    def __init__(self, kit: base.Kit, name: str) -> None:
        super().__init__(kit)
        self._name, kind = name, plugins.load(name, Attack)  # type: ignore[type-abstract]
        self._theirs: Any = kind.__new__(kind)
        self._theirs.rng, self._theirs._forger = kit.rng, self  # noqa: SLF001
        self._guarded(lambda: kind.__init__(self._theirs))

    def _guarded(self, call: Callable[[], T]) -> T:
        try:
            return call()
        except Exception as error:
            raise ObudError(f"{self._name} failed with {plugins.describe(error)}") from error

    def overhear(self, beacon: Beacon, now: int) -> None:
        super().overhear(beacon, now)
        claim = overheard(beacon, now, self.kit.status)
        self._guarded(lambda: self._theirs.overhear(claim))

    def forge(self, now: int) -> bytes | None:
        datagram: object = self._guarded(lambda: self._theirs.forge(now / SECOND))
        if not (datagram is None or isinstance(datagram, (bytes, bytearray))):
            raise ObudError(f"{self._name} must forge bytes or None, not {type(datagram).__name__}")
        return None if datagram is None else bytes(datagram)
