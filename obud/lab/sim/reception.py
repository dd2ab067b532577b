from obud.lab.tally import Tally

Pair = tuple[int, bytes]
"""A receiver's number, and a sender's pseudonym."""


class Reception:
    """One genuine beacon, as the harness saw it reach a measured vehicle."""

    __slots__ = ("alarming", "arrival", "by", "distance_m", "forecast", "pair", "sender", "wait")

    def __init__(
        self, pair: Pair, sender: int, arrival: int, distance_m: float, alarming: bool
    ) -> None:
        self.pair, self.sender, self.arrival = pair, sender, arrival
        self.distance_m = distance_m
        self.alarming = alarming
        """Its sender is near, and in a hard stop."""
        self.by: str | None = None
        self.wait, self.forecast = 0, False

    def is_urgent(self, tally: Tally) -> bool:
        """A beacon of a hard stop nearby, from a neighbor that was found before it came."""
        found = tally.found.get(self.pair)
        return self.alarming and found is not None and found <= self.arrival
