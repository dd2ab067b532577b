"""One simulation, from its settings to its result."""

import gc
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager

from obud.base.units import SECOND
from obud.lab.sim.agenda import Agenda
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.scoring.scorecard import Scorecard
from obud.lab.sim.vehicle import EPOCH
from obud.lab.sim.world import DRAIN, SCENARIOS, World
from obud.lab.tally import Result
from obud.protocol.constants import SLOT


@contextmanager
def collector_paused() -> Iterator[None]:
    """The garbage collector would spend a fifth of the time on queues that hold no cycles."""
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()  # These two move everything to the oldest generation, unexamined.
        gc.unfreeze()
        gc.enable()


def collect_now_and_then(elapsed: int) -> None:
    """Collect garbage once in 20 s, to free the vehicles that have left the road."""
    if elapsed % (20 * SECOND) == 10 * SECOND:
        gc.collect()


class Simulation:
    """One run of an experiment, on virtual time."""

    def __init__(self, plan: Experiment, keep_rows: bool = False) -> None:
        self._plan = plan
        self.world = World(plan, SCENARIOS[plan.scenario](plan, plan.stream("scenario")))
        self.scorecard = Scorecard(plan, self.world, keep_rows)
        self._attackers = self.world.enlist(plan, self.world.traffic.attackers)
        self._start = EPOCH - round(plan.head_start * SECOND) * bool(plan.attackers)

    def run(self, progress: Callable[[float], None] = lambda _: None) -> Result:
        """Run the experiment. `progress` is told the simulated seconds so far."""
        plan = self._plan
        agenda = Agenda(plan, self.world, self.scorecard, self._start)
        with closing(agenda), collector_paused():
            agenda.attack(self._attackers, plan.rate, self._start)
            self._run_slots(agenda, progress)
        for vehicle in self.world.vehicles:
            agenda.settle(vehicle, agenda.time)
        return self.scorecard.result() | ({"approximate": True} if plan.crowd else {})

    def _run_slots(self, agenda: Agenda, progress: Callable[[float], None]) -> None:
        world, end = self.world, self.world.end
        for now in range(self._start, end + DRAIN, SLOT):
            agenda.begin_slot(now)
            if self._plan.pileup and now <= world.halfway < now + SLOT:
                world.pile_up()
            if now - SLOT < end <= now:
                self.scorecard.note_queues(now)
            if now > end + SLOT and not self.scorecard.pending:
                break
            agenda.run_until(now + SLOT)
            if world.traffic.moving:
                collect_now_and_then(now - self._start)
            progress((min(now + SLOT, end) - EPOCH) / SECOND)


def simulate(experiment: Experiment) -> Result:
    return Simulation(experiment).run()
