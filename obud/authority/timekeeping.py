"""What time it is for the authority, whose own clock is one witness among several.

The others are the vehicles' clocks, a time service, and the known time: the last one of which the
authority was sure, carried forward by the host's uptime. The verdict is a span. A list leaves off
only what has expired at its start, and pseudonyms are issued for any time within it.

Invariant: the known time jumps only to a time on which our clock and another witness agree.
"""

import threading
from statistics import median_low
from typing import NamedTuple

from obud.authority.database import Database
from obud.authority.schema import KNOWN_TIME, KnownTime
from obud.base.cache import Cache
from obud.base.errors import ObudError
from obud.base.text import apart, utc
from obud.base.units import SECOND
from obud.linux import time_service
from obud.pki.credentials import POSSIBLE_S

NEAR_S = 60
"""Two clocks this close agree."""
SETTLE_S = 600
"""How long vehicles must confirm a jump, so that others have had time to contradict them."""
MAX_VOTERS, VOTE_LIFE_S = 64, 7200


class Verdict(NamedTuple):
    """The time, in Unix seconds. All are 0 while no witness gives a possible one."""

    earliest_s: int
    likely_s: int
    latest_s: int
    own_s: int
    """What our own clock reads."""
    doubt: str | None
    """Why that may be wrong, and what to do."""

    def for_vehicle(self, its_s: int) -> int:
        """The time nearest to a vehicle's own that may be true."""
        ours = [self.own_s] if _near(its_s, self.own_s) and self.own_s in POSSIBLE_S else []
        return min(max(its_s, min([self.earliest_s, *ours])), max([self.latest_s, *ours]))


def _near(one_s: float | None, other_s: float) -> bool:
    return one_s is not None and abs(one_s - other_s) <= NEAR_S


class ClockJudge:
    """Weighs the witnesses of the time, for any thread."""

    def __init__(self, database: Database) -> None:
        self._database, self._lock = database, threading.Lock()
        self._votes: Cache[str, tuple[float, float]] = Cache(MAX_VOTERS)
        """For each vehicle: when our host booted by its clock, and our uptime when it said so."""
        self._booted_at_s: float | None = None
        self._exact = False
        """Otherwise the known time is only the earliest, as after a boot."""
        self._confirmed_since: float | None = None
        self._stored: KnownTime | None = None
        self.load()

    def load(self) -> None:
        """Take over a known time that another program has stored."""
        stored = next(iter(self._database.salvage(KNOWN_TIME, "true")[0]), None)
        if stored and stored != self._stored:
            self._stored, at_least_s = stored, stored.time_s - time_service.uptime_s()
            same_boot = stored.boot == time_service.boot_id()
            self._booted_at_s = max(at_least_s, stored.booted_at_ms / 1000 * same_boot)
            self._exact = same_boot and bool(stored.exact)

    def save(self) -> None:
        with self._database.writing():
            self.load()
            if (booted_at_s := self._booted_at_s) is not None:
                time_s = int(booted_at_s + time_service.uptime_s())
                boot = time_service.boot_id(), int(booted_at_s * 1000)
                known = KnownTime(*boot, time_s, int(self._exact))
                self._database.delete(KNOWN_TIME, "true")
                self._database.put(KNOWN_TIME, [known])
                self._database.after_commit(lambda: setattr(self, "_stored", known))

    def trust(self, now: int) -> None:
        """A person says that the clock is right."""
        if now // SECOND not in POSSIBLE_S:
            raise ObudError(f"the clock reads {utc(now)}, which is wrong; set it")
        with self._database.writing():
            self.load()
            self._booted_at_s, self._exact = now / SECOND - time_service.uptime_s(), True
            self.save()

    def hear(self, name: str, its_s: int) -> None:
        """A vehicle in good standing has told its time. It has one vote, however often it calls."""
        with self._lock:
            self._votes.pop(name, None)
            if its_s in POSSIBLE_S:
                uptime_s = time_service.uptime_s()
                self._votes.put(name, (its_s - uptime_s, uptime_s))

    def verdict(self, now: int) -> Verdict:
        """Judge what time it is. `now` is what our own clock reads."""
        with self._lock:
            likely_s, doubt = self._weigh(now / SECOND, uptime_s := time_service.uptime_s())
            known_s = likely_s if self._booted_at_s is None else self._booted_at_s + uptime_s
        earliest_s, latest_s = sorted((int(known_s), int(likely_s)))
        return Verdict(earliest_s, int(likely_s), latest_s, now // SECOND, doubt)

    def _weigh(self, own_s: float, uptime_s: float) -> tuple[float, str | None]:
        """The likeliest time, and the doubt about our clock. It moves the known time."""
        possible = int(own_s) in POSSIBLE_S
        if self._booted_at_s is None and possible:
            self._booted_at_s, self._exact = own_s - uptime_s, True
        known_s = None if self._booted_at_s is None else self._booted_at_s + uptime_s
        votes = [s + uptime_s for s, at in self._votes.values() if uptime_s - at < VOTE_LIFE_S]
        agreeing = [each for each in votes if _near(each, own_s)]
        others = [each for each in votes if not _near(each, own_s)]
        vouched = _near(time_service.vouched_s(NEAR_S * SECOND), own_s)
        known = [known_s] if self._exact else []
        support = 1 + vouched + sum(_near(e, own_s) for e in (*agreeing, *known)) if possible else 0
        rival_s = median_low(others) if others else 0.0
        against = sum(_near(each, rival_s) for each in (*others, *known))
        # A board that has just booted is often behind, so a tie then goes to the later time.
        outvoted = against > support or (0 < against == support and not known and rival_s > own_s)

        since, self._confirmed_since = self._confirmed_since, None
        if outvoted:
            apart_by = apart(own_s - rival_s)
            return rival_s, f"the authority's clock is {apart_by} the vehicles'; set it"
        if not possible:
            day = utc(int(own_s) * SECOND).partition(" ")[0]
            return known_s or 0, f"the authority's clock reads {day}, which is wrong; set it"
        assert known_s is not None
        if (agreeing or vouched) and support > against:
            self._confirmed_since = uptime_s if since is None else since
            if vouched or _near(known_s, own_s) or uptime_s - self._confirmed_since >= SETTLE_S:
                self._booted_at_s = min(own_s, median_low(agreeing or [own_s])) - uptime_s
                self._exact = True
            return own_s, None
        if _near(known_s, own_s):
            return own_s, None
        return own_s, (
            f"the authority's clock is {apart(own_s - known_s)} the last time that it was sure of, "
            "and nothing confirms it; set it, or if it is right, run 'obud pki trust-clock'"
        )
