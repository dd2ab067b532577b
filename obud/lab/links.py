"""Which frames get from a sender to those in its range: random loss, bursts, and cut links."""

from random import Random
from typing import Protocol, TypeVar

from obud.base.cache import Cache
from obud.base.errors import SettingsError

MAX_SENDERS = 4096
"""The most senders whose last losses are remembered."""


class Numbered(Protocol):
    """Either end of a link."""

    @property
    def number(self) -> int: ...


T = TypeVar("T", bound=Numbered)


class ImpossibleBurst(SettingsError, ValueError):
    """No pattern of losses has both that share and that chance of a second loss."""


def check_burst(loss: float, burst: float | None) -> None:
    if burst is not None and 0.5 < loss < 1 and burst < (least := 2 - 1 / loss):
        raise ImpossibleBurst(
            f"with a loss of {loss:g}, burst must be {least + 0.005:.2f} or more, not {burst:g}"
        )


class Links:
    """All links of one radio channel. Each direction of each link loses frames by itself.

    `loss` is the share that is lost in the long run, and `burst` the chance that a loss follows a
    loss. Without `burst`, losses are independent.
    """

    def __init__(self, loss: float, burst: float | None, rng: Random) -> None:
        check_burst(loss, burst)
        self._loss, self._chance = loss, rng.random
        self._after: dict[bool | None, float] = {}
        """The chance of a loss, by whether the last frame was lost. None stands for no frame."""
        if burst is not None and 0 < loss < 1:
            self._after = {None: loss, True: burst, False: loss * (1 - burst) / (1 - loss)}
        self._lost: Cache[int, dict[int, bool]] = Cache(MAX_SENDERS)
        self.cuts: set[tuple[int, int]] = set()
        """Each is a sender, and one who no longer hears it."""

    def set_cut(self, a: int, b: int, cut: bool, both_ways: bool = True) -> None:
        """Cut or mend the way from `a` to `b`."""
        ways = {(a, b), (b, a)} if both_ways else {(a, b)}
        self.cuts = self.cuts | ways if cut else self.cuts - ways

    def hearers(self, sender: int, in_range: list[T]) -> list[T]:
        """The vehicles that get the sender's next frame."""
        chance, loss, after = self._chance, self._loss, self._after
        if self.cuts:
            in_range = [each for each in in_range if (sender, each.number) not in self.cuts]
        if not after:
            return [each for each in in_range if chance() >= loss]
        before = self._lost.pop(sender, {})
        lost = {each.number: chance() < after[before.get(each.number)] for each in in_range}
        self._lost.put(sender, lost)
        return [each for each in in_range if not lost[each.number]]
