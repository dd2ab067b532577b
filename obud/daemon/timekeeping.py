"""Decides whether our clock can be relied on, and tells the receiver when it starts anew."""

from obud.daemon import clock
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.logs import log
from obud.daemon.monitoring.skew import SkewWatch
from obud.protocol.constants import SECOND
from obud.protocol.receiver import Receiver


class Timekeeper:
    def __init__(self, receiver: Receiver, health: Health) -> None:
        self._receiver, self._health = receiver, health
        self._steps = clock.StepDetector()
        self.skew = SkewWatch(receiver.authentic, receiver.rules)
        self.is_set = False

    def ask_if_set(self, wait: bool) -> None:
        """Once set, a clock stays good enough through a tunnel, so it is not asked again."""
        if self.is_set:
            return
        fault = wait and clock.why_unset(self._receiver.rules.max_age)
        self._health.set(Problem.CLOCK_UNSET, f"waiting for the clock: {fault}" if fault else None)
        if not fault:
            self.is_set = True
            self._receiver.start_clock(clock.now())

    def notice_step(self) -> None:
        if step := self._steps.step():
            log.warning("the clock stepped; waiting beacons are dropped", by_s=step / SECOND)
            self._receiver.start_clock(clock.now())
            self.skew = SkewWatch(self._receiver.authentic, self._receiver.rules)

    def compare_with_neighbors(self) -> None:
        skewed = self.skew.skewed
        self.skew.update(clock.now())
        for problem, fault in self.skew.faults().items():
            self._health.set(problem, fault)
        if self.skew.skewed and not skewed:
            log.info("some neighbors' clocks are out of step", neighbors=self.skew.skewed)
