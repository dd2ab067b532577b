"""A policy of your own: among the newest beacons, check the urgent and then the nearest.

obud sim static --attackers 4 --seconds 5 --policy examples.nearest_first:NearestFirst
"""

import math
from collections.abc import Iterator
from itertools import islice

from obud.research import Claim, Policy


class NearestFirst(Policy):
    def __init__(self) -> None:
        self.turn = 0

    def select(
        self, neighbors: Iterator[Claim], strangers: Iterator[Claim], now: float
    ) -> Claim | None:
        self.turn += 1
        if self.turn % 2:
            return None  # Every other check is left to triage, which finds the strangers.
        return min(islice(neighbors, 8), key=rank, default=None)


def rank(claim: Claim) -> tuple[bool, float]:
    distance_m = claim.distance_m
    return not claim.urgent, math.inf if distance_m is None else distance_m
