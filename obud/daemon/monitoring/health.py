"""What is wrong at the moment, in words. A problem is logged when it starts and when it ends."""

from enum import StrEnum
from typing import Literal

from obud.base.logs import log


class Problem(StrEnum):
    """What can be wrong. docs/reference.md explains each."""

    CREDENTIALS = "credentials"
    CREDENTIALS_ENDING = "credentials_ending"
    REVOKED = "revoked"
    CLONED = "cloned"
    RENEWAL = "renewal"
    SYNC = "sync"
    RELOAD = "reload"
    CLOCK_UNSET = "clock_unset"
    CLOCK_SKEW = "clock_skew"
    ONLY_STALE = "only_stale"
    CLOCK_BEHIND = "clock_behind"
    SKIPPING = "skipping"
    REFUSING = "refusing"
    RADIO = "radio"
    LINK = "link"
    LINKABLE = "linkable"
    GPSD = "gpsd"
    NO_FIX = "no_fix"
    LATE_FIX = "late_fix"
    CAN = "can"
    MOTION = "motion"
    STATE = "state"
    REVOCATION_LIST = "revocation_list"
    OLD_LIST = "old_list"
    FORGOTTEN_REVOCATION = "forgotten_revocation"
    LOG = "log"
    METRICS = "metrics"
    CAPTURE = "capture"
    RECORDER = "recorder"
    EVIDENCE = "evidence"
    POLICY = "policy"
    INTERNAL = "internal"


class Health:
    """The problems that last, each with its message. If `quiet`, none is logged."""

    def __init__(self, quiet: bool = False) -> None:
        self._quiet = quiet
        self.problems: dict[Problem, str] = {}

    def report(self, problem: Problem, message: str, again: bool = False) -> None:
        """Note a problem, and log it if it is new. With `again`, it is logged in any case."""
        if (again or problem not in self.problems) and not self._quiet:
            log.warning(message, problem=problem.value)
        self.problems[problem] = message

    def clear(self, problem: Problem) -> None:
        if self.problems.pop(problem, None) is not None and not self._quiet:
            log.info("recovered", problem=problem.value)

    def set(self, problem: Problem, message: str | Literal[False] | None) -> None:
        """Report it if there is a message, and else clear it."""
        if message:
            self.report(problem, message)
        else:
            self.clear(problem)

    def summary(self) -> dict[str, object]:
        return {"health": "degraded" if self.problems else "ok", "problems": dict(self.problems)}
