"""Decides whose signature is checked next. `ORDER` is the whole of that decision.

Each check goes to the first class in `ORDER` that has work and is within its share. If every class
with work has used its share up, one is drawn by lot, in proportion to those shares. So the verifier
never rests while there is work. Whoever supplies a class chooses only within it.
"""

from collections.abc import Callable, Mapping, Sized
from enum import Enum, auto
from random import Random
from typing import Final, NamedTuple

from obud.base.units import SECOND
from obud.protocol.odds import Odds
from obud.protocol.receiving.records import Entry


class Work(Enum):
    """The classes of work."""

    ALERTS = auto()
    """Alerts with a fresh token."""
    EMERGENCIES = auto()
    """A near neighbor's beacon claims one."""
    FARTHER_EMERGENCIES = auto()
    """One begins that seems farther off, but we have no fix to be sure."""
    STRANGERS_ALERTS = auto()
    """Alerts of strangers, and of neighbors whose secrets we do not hold."""
    STRANGERS_EMERGENCIES = auto()
    CONFIRMING_ALERTS = auto()
    """Alerts with a fresh token, of a stop or swerve that an accepted beacon shows already."""
    BEGUN = auto()
    """The signature after a stranger's certificate, or the sealer of a beacon that has failed."""
    DEMANDS = auto()
    """An application has asked."""
    AUDITS = auto()
    """Something speaks against a beacon."""
    UNCONFIRMED = auto()
    """A hint has accepted a beacon, whose MAC fits but does not count."""
    SPOT_CHECKS = auto()
    USERS_CHOICE = auto()
    """The choice of a policy that a user has written."""
    SUCCESSORS = auto()
    """At a change of pseudonyms, strangers that continue a neighbor's path."""
    STEADY = auto()
    """Strangers whose beacons come as those of a car within range do."""
    HINTED = auto()
    """Strangers that an accepted beacon has named."""
    LINKED = auto()
    """Strangers whose key chains link up."""
    LONERS = auto()
    """Any other strangers."""
    SUSPECTED_EMERGENCIES = auto()
    SUSPECTED = auto()
    """Beacons in the name of a neighbor in which many have lately been false."""
    LATE = auto()
    """Neighbors' beacons that no MAC can accept."""
    TIMELY = auto()
    """Neighbors' beacons that would otherwise wait for their MAC."""
    ONE_QUEUE = auto()
    """All that waits, under a policy that has no classes, such as the paper's."""
    DOUBTED_ALERTS = auto()
    """Alerts of a neighbor whose motion contradicts itself."""
    WORTH_NAMING = auto()
    """Sealed beacons, so that we have something to hint at."""
    RIVALS = auto()


class Priority(NamedTuple):
    """One row of `ORDER`: a class of work, and its share."""

    work: Work
    share: float
    """Its share of the checks that the rows above leave."""
    floor: float | None = None
    """If given, the share falls with the class's odds of being genuine, but no lower than this."""
    run: int = 1
    """Checks in a row that it is ready for, after the verifier has rested."""
    in_the_lot: bool = True
    """Whether it is in the draw for spare checks.

    If not, it gets them only when nobody else has work.
    """


ORDER: Final = (
    Priority(Work.ALERTS, 15 / 16, run=48),
    Priority(Work.EMERGENCIES, 3 / 4, run=12),
    Priority(Work.FARTHER_EMERGENCIES, 1 / 4, floor=1 / 20, run=12),
    Priority(Work.STRANGERS_ALERTS, 3 / 4, floor=1 / 50, run=12),
    Priority(Work.STRANGERS_EMERGENCIES, 3 / 4, floor=1 / 20, run=12),
    Priority(Work.CONFIRMING_ALERTS, 1 / 2, run=12),
    Priority(Work.BEGUN, 1),
    Priority(Work.DEMANDS, 1 / 2, in_the_lot=False),
    Priority(Work.AUDITS, 1 / 5, in_the_lot=False),
    Priority(Work.UNCONFIRMED, 1 / 16, in_the_lot=False),
    Priority(Work.SPOT_CHECKS, 0),  # Its share is a setting, and it never gets more.
    Priority(Work.USERS_CHOICE, 1),
    Priority(Work.SUCCESSORS, 1, floor=1 / 10),
    Priority(Work.STEADY, 1, floor=1 / 5),
    Priority(Work.SUSPECTED_EMERGENCIES, 1 / 16),
    Priority(Work.LONERS, 1 / 50, run=0),
    Priority(Work.SUSPECTED, 1 / 50),
    Priority(Work.TIMELY, 15 / 16, run=0),
    # An outsider can relay any number of true beacons, so these get what the neighbors leave.
    Priority(Work.HINTED, 1),
    Priority(Work.LINKED, 1, floor=1 / 4),
    Priority(Work.LONERS, 1, floor=1 / 50),
    Priority(Work.LATE, 1),
    Priority(Work.TIMELY, 1),
    Priority(Work.ONE_QUEUE, 1),
    Priority(Work.DOUBTED_ALERTS, 1 / 50),
    Priority(Work.WORTH_NAMING, 1),
    Priority(Work.RIVALS, 1 / 50),
)
PEACE: Final = 5 * SECOND
"""After this long without a failed check, what a flood has taught is forgotten."""
_ROUNDING: Final = 1e-9


class Source(NamedTuple):
    """Where the work of one class comes from."""

    waiting: Sized
    """A container that is empty when there is none, so that an idle class costs no call."""
    take: Callable[[int, int], Entry | None]
    """Gives the best entry to check, or None. It is told the time, and that of our next beacon."""


ALWAYS: Final = (None,)
"""Stands for `waiting` where only `take` can tell."""


class _Lane:
    """One row at work. A turn that passes it earns its share, and its own turn costs the rest."""

    def __init__(self, row: Priority, source: Source) -> None:
        self.waiting, self.take = source
        self.share = self._whole_share = float(row.share)
        self.in_the_lot, self.takes_spare = row.in_the_lot, row.work is not Work.SPOT_CHECKS
        self.most = row.run * (1 - self.share) if row.run > 1 else 1.0
        self._run, self.credit = row.run, 0.0
        self.rest()
        self.busy = False
        """A check of its own is unfinished, and it may not interrupt that."""
        self._floor, self._odds = row.floor, Odds()

    def rest(self) -> None:
        """Be ready for a whole run."""
        if self.takes_spare:
            self.credit = min(self._run * (1 - self.share), self.most)

    def learn(self, valid: bool) -> None:
        if self._floor is not None:
            self._odds.learn(valid)
            self.share = max(self._whole_share * self._odds.value, self._floor)

    def forget(self) -> None:
        self.share, self._odds = self._whole_share, Odds()


class Scheduler:
    """Applies `ORDER` to the classes that have a source."""

    def __init__(self, sources: Mapping[Work, Source], spot_share: float, rng: Random) -> None:
        rows = [Priority(r.work, spot_share) if r.work is Work.SPOT_CHECKS else r for r in ORDER]
        self._lanes = [_Lane(row, sources[row.work]) for row in rows if row.work in sources]
        self._rng = rng
        self._chosen_by: dict[Entry, _Lane] = {}
        self._rested = True
        self._failed_at: int | None = None

    def choose(self, now: int, next_beacon: int) -> Entry | None:
        """The entry to check next. Report its end with `done`."""
        over_their_share: list[_Lane] = []
        for lane in self._lanes:
            if lane.waiting and not lane.busy:
                if (left := lane.credit + lane.share - 1) >= -_ROUNDING:
                    lane.credit = left
                    if entry := lane.take(now, next_beacon):
                        return self._give(entry, lane, lane)
                elif lane.takes_spare:
                    over_their_share.append(lane)
        while over_their_share:
            lane = self._draw(over_their_share)
            if entry := lane.take(now, next_beacon):
                return self._give(entry, lane, None)
        if not self._rested:  # Nobody waits, so nobody owes the others anything.
            self._rested = True
            for lane in self._lanes:
                lane.rest()
        return None

    def _draw(self, lanes: list[_Lane]) -> _Lane:
        if len(lanes) > 1:
            lot = self._rng.random() * sum([lane.share for lane in lanes if lane.in_the_lot])
            for index, lane in enumerate(lanes):
                if lane.in_the_lot and (lot := lot - lane.share) < 0:
                    return lanes.pop(index)
        return lanes.pop(0)

    def _give(self, entry: Entry, lane: _Lane, stopped_at: _Lane | None) -> Entry:
        for passed in self._lanes:
            if passed is stopped_at:
                break
            if passed.credit < passed.most:
                passed.credit = min(passed.credit + passed.share, passed.most)
        self._rested = False
        if entry not in self._chosen_by:
            self._chosen_by[entry], lane.busy = lane, True
        return entry

    def done(self, entry: Entry, now: int) -> None:
        """A chosen entry has had its last check, or has been refused without one."""
        lane = self._chosen_by.pop(entry)
        lane.busy = False
        lane.learn(entry.valid is True)
        if not entry.valid:
            self._failed_at = now

    def tick(self, now: int) -> None:
        if self._failed_at is not None and abs(now - self._failed_at) > PEACE:
            self.forget_failures()

    def forget_failures(self) -> None:
        self._failed_at = None
        for lane in self._lanes:
            lane.forget()
