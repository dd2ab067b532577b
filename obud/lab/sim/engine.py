"""The simulator's clock: it runs the world slot by slot, and carries each frame to its hearers."""

import gc
import heapq
from collections.abc import Callable
from typing import Final

from obud.base import plugins
from obud.base.errors import ObudError
from obud.base.units import MS, SECOND
from obud.lab.attacks.base import from_an_attacker
from obud.lab.sim.channel import Attacker, ChannelModel, Frame, Ideal
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.ns3 import Ns3
from obud.lab.sim.scorecard import Scorecard
from obud.lab.sim.shared_beacon import SharedBeacon
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.sim.world import DRAIN, World
from obud.lab.tally import Result
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import MalformedBeacon

NEAR: Final = 0.75
"""As in the paper, a moving pair's discovery counts once it has been this near, of the range."""


class Waking:
    """A vehicle's turn between two of its beacons."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.vehicle = vehicle


class Simulation:
    """One run of an experiment, on virtual time."""

    def __init__(self, plan: Experiment, keep_rows: bool = False) -> None:
        self._plan, self.world = plan, World(plan)
        self._moving, self._end = self.world.scenario.moving, self.world.end
        self.scorecard = Scorecard(
            plan, self._moving, self._end, self.world.issuer.liars, keep_rows
        )
        self.on_beacon: Callable[[Vehicle, SharedBeacon, list[Vehicle]], None] | None = None
        """If set, it is told of each genuine beacon and who heard it."""
        self._jitter, self._delays = round(plan.jitter_ms * MS), plan.stream("jitter")
        self._agenda: list[tuple[int, int, Vehicle | Attacker | Frame | Waking]] = []
        self._scheduled, self._period = 0, round(SECOND / plan.rate)
        self._start = EPOCH - round(plan.head_start * SECOND) * bool(plan.attackers)
        for attacker in self.world.attackers:
            self._at(self._start + attacker.attack.rng.randrange(self._period), attacker)

    def _at(self, time: int, sender: Vehicle | Attacker | Frame | Waking) -> None:
        self._scheduled += 1
        heapq.heappush(self._agenda, (time, self._scheduled, sender))

    def run(self, progress: Callable[[float], None] = lambda _: None) -> Result:
        """`progress` is told the simulated seconds so far."""
        plan = self._plan
        channel: ChannelModel = (
            Ns3(plan.range_m, plan.seed, self._start, self._deliver)
            if plan.channel == "ns3"
            else Ideal(plan.range_m, plan.loss, plan.stream("channel"), self._deliver)
        )
        # The collector would spend a fifth of the time on queues that hold no cycles.
        gc.disable()
        try:
            last = self._run_slots(channel, progress)
        finally:
            channel.close()
            gc.freeze()  # These two move everything to the oldest generation, unexamined.
            gc.unfreeze()
            gc.enable()
        for vehicle in self.world.vehicles:
            self._settle(vehicle, last)
        return self.scorecard.result()

    def _run_slots(self, channel: ChannelModel, progress: Callable[[float], None]) -> int:
        """Returns the time of the last action."""
        agenda, moving, time = self._agenda, self._moving, self._start
        for now in range(self._start, self._end + DRAIN, SLOT):
            channel.advance(now)
            if moving or now == self._start:
                self._move(now)
                channel.place(self.world.vehicles, self.world.attackers)
            if self._plan.pileup and now <= self.world.halfway < now + SLOT:
                self.world.pile_up()
            if now - SLOT < self._end <= now:
                self._note_queues(now)
            if now > self._end + SLOT and not self.scorecard.pending:
                break
            while agenda and agenda[0][0] < now + SLOT:
                time, _, sender = heapq.heappop(agenda)
                channel.advance(time)
                if isinstance(sender, Frame):
                    self._put_on_air(sender, channel, time)
                elif isinstance(sender, Attacker):
                    self._forge(sender, channel, time)
                elif isinstance(sender, Waking):
                    self._wake(sender.vehicle, channel, time)
                elif sender.present:
                    self._beacon(sender, channel, time)
            if moving and (now - self._start) % (20 * SECOND) == 10 * SECOND:
                gc.collect()
            progress((min(now + SLOT, self._end) - EPOCH) / SECOND)
        return time

    def _settle(self, vehicle: Vehicle, now: int) -> None:
        vehicle.catch_up(now)
        self._collect(vehicle)

    def _collect(self, vehicle: Vehicle) -> None:
        if (failure := vehicle.receiver.policy_failure) is not None:
            cause = plugins.describe(failure)
            raise ObudError(f"{self._plan.policy} failed with {cause}") from failure
        self.scorecard.collect(vehicle)

    def _note_queues(self, now: int) -> None:
        for vehicle in self.world.vehicles:
            if vehicle.measured:
                vehicle.catch_up(now)
                self.scorecard.queues.append(sum(vehicle.receiver.snapshot().queued.values()))

    def _move(self, now: int) -> None:
        left, entered = self.world.move(now)
        for vehicle in left:
            self._settle(vehicle, now)
            self.scorecard.awareness.left(vehicle)
        for vehicle in entered:
            self._at(vehicle.next_beacon, vehicle)
        near_m = self._plan.range_m * (NEAR if self._moving else 1)
        for a, b, distance_m in self.world.link():
            if now < self._end and distance_m <= near_m:
                self.scorecard.should_find(a, b)
                self.scorecard.should_find(b, a)
        measured = (each for each in self.world.vehicles if each.measured)
        self.scorecard.densities += [len(each.in_range) for each in measured]

    def _beacon(self, sender: Vehicle, channel: ChannelModel, now: int) -> None:
        beacon = sender.beacon(now, self._moving)
        self._collect(sender)
        self.scorecard.sent(sender, beacon, now)
        frame = Frame(sender, beacon, len(beacon.raw))
        frame.hard_stop = sender.driver is not None and sender.driver.braking
        frame.piling_up, frame.urgent = sender.piling_up, sender.schedule.urgent
        self._send(frame, channel, now)
        pseudonym = sender.pseudonym
        sender.plan_beacon(now + 1, self.world.issuer.credential)
        self._at(sender.next_beacon, sender)
        if stop := sender.plan_driving(now):
            self.scorecard.reactions.began(stop, sender)
        self._plan_waking(sender)
        if sender.pseudonym != pseudonym and not self._moving and sender.next_beacon < self._end:
            for other in sender.in_range:
                self.scorecard.should_find(other, sender)

    def _plan_waking(self, sender: Vehicle) -> None:
        if sender.wakes_at is not None:
            self._at(sender.wakes_at, Waking(sender))

    def _wake(self, sender: Vehicle, channel: ChannelModel, now: int) -> None:
        if not sender.present or sender.wakes_at != now:  # It has planned anew since.
            return
        for copy in sender.wake(now, self._moving):
            self.scorecard.sent(sender, copy, now)
            frame = Frame(sender, copy, len(copy.raw))
            frame.urgent = True
            self._send(frame, channel, now)
        self._plan_waking(sender)

    def _forge(self, attacker: Attacker, channel: ChannelModel, now: int) -> None:
        self._at(now + self._period, attacker)
        datagram = attacker.attack.forge(now)
        if datagram is None:
            return
        try:
            beacon = SharedBeacon(datagram, now)
        except MalformedBeacon as error:
            self._send(Frame(attacker, error.reason, len(datagram)), channel, now)
            return
        if self.scorecard.liars and not from_an_attacker(datagram):
            self.scorecard.genuine.add(beacon.digest)  # An insider signed this one properly.
        self._send(Frame(attacker, beacon, len(datagram)), channel, now)

    def _send(self, frame: Frame, channel: ChannelModel, now: int) -> None:
        if self._jitter:
            self._at(now + self._delays.randrange(self._jitter + 1), frame)
        else:
            channel.send(frame, now)

    def _put_on_air(self, frame: Frame, channel: ChannelModel, now: int) -> None:
        if isinstance(frame.content, SharedBeacon):
            frame.content.arrival = now
        if isinstance(frame.sender, Attacker) or frame.sender.present:
            channel.send(frame, now)

    def _deliver(
        self, frame: Frame, hearers: list[Vehicle], eavesdroppers: list[Attacker], now: int
    ) -> None:
        sender, beacon = frame.sender, frame.content
        if not isinstance(beacon, SharedBeacon):
            for vehicle in hearers:
                vehicle.receiver.refuse(beacon)
            return
        for vehicle in hearers:
            vehicle.inbox.append(beacon)
        if beacon.alert and isinstance(sender, Vehicle):
            for attacker in eavesdroppers:
                attacker.attack.overhear_alert(beacon, now)
        elif isinstance(sender, Vehicle):
            self.scorecard.heard(sender, beacon, frame, hearers, now)
            for attacker in eavesdroppers:
                attacker.attack.overhear(beacon, now)
            if self.on_beacon:
                self.on_beacon(sender, beacon, hearers)


def simulate(experiment: Experiment) -> Result:
    return Simulation(experiment).run()
