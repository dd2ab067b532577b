"""Runs a scenario: its phases in order, and whatever the console asks for meanwhile."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import accumulate
from statistics import fmean

from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.lab.scenario.cast import Cast, Punctuality
from obud.lab.scenario.plan import Offensive, Scenario
from obud.lab.scenario.referee import Referee
from obud.lab.scenario.road import Road
from obud.lab.scenario.sheet import Meter, Sheet
from obud.lab.sim.agenda import Agenda
from obud.lab.sim.vehicle import Vehicle
from obud.lab.sim.world import DRAIN, Role, World
from obud.lab.tally import Result, Tally

MAX_CHANGES = 500


@dataclass
class Act:
    """A phase as it was run. An attack from the console begins one too."""

    name: str
    offensive: Offensive
    start_s: float
    end_s: float
    sheets: dict[str, Sheet]
    punctuality: Punctuality


class Director:
    """One run. `crowd` is false only where all vehicles are simulated in full."""

    def __init__(self, scenario: Scenario, road: Road, cast: Cast, crowd: bool) -> None:
        self.scenario, self._road, self.cast, self.crowd = scenario, road, cast, crowd
        plan, members = replace(scenario.experiment, crowd=crowd), scenario.members
        roles = [Role(m.group.verification, m.group.beacon_hz, cast.live) for m in members]
        self.world = world = World(plan, road.traffic, roles, cast.epoch(), cast.authority)
        self.referee = Referee(world.issuer.liars)
        self.agenda = Agenda(plan, world, self.referee, world.epoch)
        self.agenda.begin_slot(world.epoch)
        driving = {id(each.trip): each for each in world.vehicles}
        for trip, member in zip(road.traffic.trips, members, strict=False):
            self.referee.members[driving[id(trip)]] = member
        self.referee.recent = {each.name: Meter() for each in scenario.groups}
        cast.enter(self.agenda, self.referee, road.traffic.moving)
        ends = (round(end, 6) for end in accumulate(each.seconds for each in scenario.phases))
        self._coming = list(zip(scenario.phases, ends, strict=True))
        self._phase_ends_s = self.elapsed_s = 0.0
        self.acts: list[Act] = []
        self.series: list[Result] = []
        """A row for each group and second."""
        self.changes: list[Result] = []
        """What the console has done."""
        self.complete = False
        self._next_phase()

    async def run(self, progress: Callable[[float], None]) -> None:
        world, now = self.world, self.world.epoch
        with closing(self.agenda):
            while now < world.end:
                self._begin_slot(now)
                now = await self.cast.pass_slot(now)
                self._look(min(now, world.end))
                progress(self.elapsed_s)
            self.complete, self.referee.counting = True, False
            self.cast.punctuality = Punctuality()
            while now < world.end + DRAIN and self.referee.waiting:
                self.agenda.begin_slot(now)
                now = await self.cast.pass_slot(now)
            self.cast.finish()

    def _begin_slot(self, now: int) -> None:
        while self._coming and self.elapsed_s >= self._phase_ends_s:
            self._next_phase()
        for attacker in self.world.attackers:
            place = self._road.kept_near(attacker.point, self.elapsed_s)
            if place != attacker.point and not attacker.drives:
                attacker.move_to(place)
        self.agenda.begin_slot(now)

    def _next_phase(self) -> None:
        phase, self._phase_ends_s = self._coming.pop(0)
        self._begin(phase.name, phase.offensive)

    def _begin(self, name: str, offensive: Offensive) -> None:
        if not self.acts or offensive != self.acts[-1].offensive:
            places = self._road.attackers(offensive.attackers, self.elapsed_s, self._phase_ends_s)
            attackers = self.world.enlist(offensive, places, self.elapsed_s)
            self.agenda.attack(attackers, offensive.rate, self._now())
        self.referee.sheets = sheets = {
            group.name: Sheet(
                Tally(group.verification.policy, self._now()),
                {each.name: Meter() for each in self.scenario.members if each.group is group},
            )
            for group in self.scenario.groups
        }
        self.cast.punctuality = punctuality = Punctuality()
        self.acts.append(Act(name, offensive, self.elapsed_s, self.elapsed_s, sheets, punctuality))

    def _now(self) -> int:
        return max(self.world.epoch + round(self.elapsed_s * SECOND), self.agenda.time)

    def _look(self, now: int) -> None:
        """Take the measures that go by the clock, at the end of a slot."""
        act, before_s = self.acts[-1], self.elapsed_s
        act.end_s = self.elapsed_s = (now - self.world.epoch) / SECOND
        for vehicle, member in self.referee.members.items():
            counts = act.sheets[member.group.name].counts
            counts.update({"in range": len(vehicle.in_range), "looks": 1})
        if int(self.elapsed_s) > int(before_s) or self.elapsed_s >= self._phase_ends_s:
            self._sample(act)

    def _sample(self, act: Act) -> None:
        glances = {member: self.cast.glance(each) for each, member in self.referee.members.items()}
        for group in self.scenario.groups:
            ours = {member.name: each for member, each in glances.items() if member.group is group}
            sheet, meter = act.sheets[group.name], self.referee.recent[group.name]
            sheet.queues = {name: each.queued for name, each in ours.items()}
            sheet.problems.update(*(each.problems for each in ours.values()))
            self.referee.recent[group.name] = Meter()
            row = {"time_s": self.elapsed_s, "group": group.name, "phase": act.name}
            row |= {"received": meter.received, "accepted": meter.accepted}
            row |= {"wait_ms": meter.wait_ms(), "queued": round(fmean(sheet.queues.values()), 1)}
            neighbors = round(fmean(each.neighbors for each in ours.values()), 1)
            self.series.append(row | {"neighbors": neighbors})

    def name_of(self, vehicle: Vehicle) -> str:
        member = self.referee.members.get(vehicle)
        return member.name if member else f"crowd {vehicle.number}"

    # What the console may ask for

    def _change(self, what: str) -> None:
        if self.complete:
            raise ObudError("the run has ended")
        if len(self.changes) >= MAX_CHANGES:
            raise ObudError(f"a run takes up to {MAX_CHANGES} changes; start another")
        self.changes.append({"time_s": self.elapsed_s, "change": what})

    def attack(self, offensive: Offensive) -> None:
        """Start an attack as a phase of its own, which lasts until the scenario's next one."""
        count = offensive.attackers
        what = f"{count} attackers, {offensive.attack} at {offensive.rate:g} a second"
        self._change(what if count else "no attack")
        taken = {each.name for each in self.acts} | {each.name for each in self.scenario.phases}
        names = (f"console-{number + 1}" for number in range(len(taken) + 1))
        self._begin(next(each for each in names if each not in taken), offensive)

    def brake(self, vehicle: Vehicle) -> None:
        self._change(f"{self.name_of(vehicle)} brakes")
        assert vehicle.driver is not None
        vehicle.driver.brake()

    def set_cut(self, a: Vehicle, b: Vehicle, cut: bool) -> None:
        self._change(f"{self.name_of(a)} and {self.name_of(b)}: {'cut' if cut else 'mended'}")
        self.agenda.links.set_cut(a.number, b.number, cut)

    # The outcome

    def too_slow(self, act: Act) -> bool:
        return act.punctuality.too_slow(len(self.referee.members))

    def results(self) -> list[Result]:
        """One for each group and phase. A phase shorter than a slot has none."""
        daemons = len(self.referee.members)
        return [
            {
                "group": group.name,
                "phase": act.name,
                "start_s": act.start_s,
                "seconds": round(act.end_s - act.start_s, 1),
                "vehicles": group.count,
                **act.offensive.described(),
                **act.sheets[group.name].result(self.referee.found),
                "too_slow": self.too_slow(act),
                "late_share": act.punctuality.late_share(daemons),
            }
            for group in self.scenario.groups
            for act in self.acts
            if act.end_s > act.start_s
        ]
