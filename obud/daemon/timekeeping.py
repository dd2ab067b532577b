from obud.base import clock
from obud.base.logs import log
from obud.base.units import MS, SECOND
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.skew import SkewWatch
from obud.linux import links
from obud.linux.time_service import why_unset
from obud.protocol.receiver import Receiver
from obud.settings.table import Settings


def shares_clock(settings: Settings, link: links.Link | None) -> bool:
    """Whether all vehicles that we can hear on that link read the clock that we do."""
    if settings.shared_clock != "auto":
        return settings.shared_clock == "on"
    return not settings.wait_for_clock and link is not None and links.stays_on_host(link)


def why_coarse(settings: Settings, link: links.Link) -> str | None:
    """Why our clock is too coarse for MACs, or None.

    Two clocks may each be off by half the skew.
    """
    return None if shares_clock(settings, link) else why_unset(round(settings.max_skew_ms * MS / 2))


class Timekeeper:
    """Decides whether our clock can be relied on, and tells the receiver when it starts anew."""

    def __init__(self, receiver: Receiver, health: Health) -> None:
        self._receiver, self._health = receiver, health
        self._steps = clock.StepDetector()
        self.skew = SkewWatch(receiver.authentic, receiver.rules)
        self.is_set = self.coarse = False

    def ask_kernel(self, settings: Settings) -> None:
        """Learn whether our clock is set, and whether it is coarse. Call this once a second."""
        self._ask_if_set(settings.wait_for_clock)
        if (link := links.find_link(settings.interface)) is None:
            return  # Nothing is heard or sent, and we cannot tell whether our clock is shared.
        cause = why_coarse(settings, link)
        if cause and not self.coarse:
            log.info("MACs are off, since our clock is coarse", cause=cause)
        elif self.coarse and not cause:
            log.info("MACs are on again")
        self.coarse = cause is not None
        self._receiver.set_coarse_clock(self.coarse)

    def _ask_if_set(self, wait: bool) -> None:
        """Learn whether our clock has been set.

        It is not asked again after that, since a clock stays good enough through a tunnel.
        """
        if self.is_set:
            return
        fault = wait and why_unset(self._receiver.rules.max_age)
        self._health.set(Problem.CLOCK_UNSET, fault and f"waiting for the clock: {fault}")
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
        self.skew.report(self._health)
        if self.skew.skewed and not skewed:
            log.info("some neighbors' clocks are out of step", neighbors=self.skew.skewed)
