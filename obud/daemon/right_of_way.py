"""The one rule by which other work on the loop makes way for our own beacon."""

from typing import Final

from obud.base import clock
from obud.base.units import SECOND

MARGIN_S: Final = 0.003
"""The loop is kept free for this long before the beacon is due, and after."""


class RightOfWay:
    """Knows when our next beacon is due. The beaconer keeps that up to date."""

    def __init__(self) -> None:
        self.next_beacon = 0

    def wait_s(self, work_s: float = 0) -> float:
        """How long to put off work that takes `work_s`. It is 0 if the work fits in now."""
        until_s = (self.next_beacon - clock.now()) / SECOND
        return until_s + MARGIN_S if -MARGIN_S < until_s < work_s + MARGIN_S else 0.0
