"""How well doubt tells lies from honest beacons, by the harness's own record of which is which."""

from collections.abc import Hashable
from typing import Final

from obud.base.cache import Cache
from obud.base.text import figure
from obud.base.units import SECOND
from obud.lab.tally import Result, ratio

GRACE: Final = SECOND
"""A receiver needs some beacons to compare, so the lies of its first second are counted apart."""
MOST_CONTACTS: Final = 100_000
DIGITS: Final = 5


class FirstLies:
    """When each receiver first accepted a lie of each pseudonym."""

    def __init__(self) -> None:
        self._times: Cache[Hashable, int] = Cache(MOST_CONTACTS)

    def is_early(self, contact: Hashable, time: int) -> bool:
        if contact not in self._times:
            self._times.put(contact, time)
        return time - self._times[contact] < GRACE


class DoubtScore:
    """Counts accepted beacons, each with whether it was doubted.

    An insider's beacon that is no lie about motion counts neither as a lie nor as honest.
    """

    def __init__(self) -> None:
        self._honest = self._honest_doubted = 0
        self._lies = self._lies_doubted = self._early = self._early_doubted = 0

    def honest(self, doubted: bool) -> None:
        self._honest += 1
        self._honest_doubted += doubted

    def lie(self, doubted: bool, early: bool) -> None:
        if early:
            self._early += 1
            self._early_doubted += doubted
        else:
            self._lies += 1
            self._lies_doubted += doubted

    def result(self) -> Result:
        lies, caught, false = self._lies, self._lies_doubted, self._honest_doubted
        return {
            "honest": self._honest,
            "honest_doubted": false,
            "lies": lies,
            "lies_doubted": caught,
            "precision": ratio(caught, caught + false, DIGITS) if lies else None,
            "recall": ratio(caught, lies, DIGITS),
            "f1": ratio(2 * caught, lies + caught + false, DIGITS) if lies else None,
            "first_second_recall": ratio(self._early_doubted, self._early, DIGITS),
        }


def in_words(score: Result) -> str:
    """One of `DoubtScore`'s results."""
    honest = f"{score['honest_doubted']:,} of {score['honest']:,} honest beacons were doubted"
    if not score["lies"]:
        return f"{honest}."
    return (
        f"{honest}, and {score['lies_doubted']:,} of {score['lies']:,} lies after a liar's first "
        f"second: precision {figure(score['precision'], '{:.3f}')}, recall {score['recall']:.3f}, "
        f"F1 {score['f1']:.3f}."
    )
