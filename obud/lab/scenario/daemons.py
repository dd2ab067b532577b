"""Real daemons as a scenario's members.

The world runs in real time. What it delivers to a member goes out to that daemon's own multicast
group, and what the daemon sends goes into the world as the member's frame.
"""

import asyncio
import json
import math
from collections.abc import Callable
from contextlib import ExitStack, closing
from functools import partial
from itertools import count
from pathlib import Path
from typing import cast

from obud.api.messages import AnyEvent, Json, NeighborRow
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.parsers import Endpoint
from obud.base.units import MS, SECOND
from obud.lab.rig import START_TIMEOUT_S, Child, Rig
from obud.lab.scenario.cast import Cast, Glance
from obud.lab.scenario.line import ControlLine
from obud.lab.scenario.plan import OF_THE_ROAD, Member, Scenario
from obud.lab.sim.vehicle import Vehicle
from obud.lab.switchboard import Switchboard, Tap
from obud.protocol.constants import SLOT
from obud.settings.table import Channel

TICK_S = 0.002
STEP = 5 * MS
"""The most of the world's time that is run before its frames are sent."""
READ_EVERY = SLOT
LATE = 25 * MS
"""A simulated frame that leaves later than this counts as late."""
DAEMON_LATE = 10 * MS
"""The same for a daemon's own beacon. It shows that the daemon has waited for a processor."""
GIVE_UP = 2 * SLOT
"""Frames that would be later than this are left out."""
SETTING_UP = 2 * SECOND
"""The time that is allowed for making the crowd's keys."""
ANSWER_S = 3
NICENESS = 5
"""The daemons'. We are the busiest process, so an equal share would make all their beacons late."""
_WRITTEN = ("control", "capture")


class Seat:
    """One member's daemon, and our lines to it."""

    def __init__(self, member: Member, daemon: Child, tap: Tap) -> None:
        self.member, self.tap = member, tap
        self.line = ControlLine(daemon)
        self.glance, self.drops, self.read_at = Glance(), 0, 0
        self.beacon_hz = member.group.beacon_hz


def _settings_of(member: Member) -> dict[str, object]:
    """The group's. Where there are several members, each gets its own file or port."""
    group = member.group
    settings = {k: v for k, v in group.settings.items() if k not in OF_THE_ROAD}
    for name, value in settings.items():
        if isinstance(value, Path):
            several = name in _WRITTEN and group.count > 1
            stem = f"{value.stem}-{member.number}" if several else value.stem
            settings[name] = value.with_stem(stem).absolute()
        elif isinstance(value, Endpoint):
            settings[name] = value._replace(port=value.port + member.number - 1)
    labels = f"vehicle={member.name},group={group.name}"
    return {**settings, "metrics": settings.get("metrics") or "off", "labels": labels}


class Daemons(Cast, ExitStack):
    """Starts a daemon for each member. Leaving its `with` block ends them."""

    live = True

    def __init__(
        self, scenario: Scenario, make_rig: Callable[..., Rig] = Rig, interface: str = "lo"
    ) -> None:
        Cast.__init__(self)
        ExitStack.__init__(self)
        self.way = "processes" if interface == "lo" else "containers"
        self._steps, self._seats = clock.StepDetector(), dict[Member, Seat]()
        self._until = 0
        """How far the world has been run."""
        with ExitStack() as undo:
            undo.push(self)
            self._start(scenario, make_rig, interface)
            undo.pop_all()

    def _start(self, scenario: Scenario, make_rig: Callable[..., Rig], interface: str) -> None:
        # One pseudonym lasts for the whole run, as a simulated member's does.
        span_s = math.ceil(scenario.experiment.seconds) + START_TIMEOUT_S
        now_s = clock.now() // SECOND
        lifetime_s = next(each for each in count(span_s) if each - now_s % each > span_s)
        rig = self.enter_context(make_rig(Channel(), lifetime_s / 1000, lifetime_s))
        if any(":" in each.verification.policy for each in scenario.groups):
            rig.python_path = scenario.file.parent.absolute()
        self.authority = rig.authority.key
        switchboard, started = self.enter_context(Switchboard(interface)), []
        for number, member in enumerate(scenario.members, 1):
            settings, tap = _settings_of(member), switchboard.tap()
            config = rig.folder / f"{number}.toml"
            lines = (f"{k} = {json.dumps(str(v), ensure_ascii=False)}" for k, v in settings.items())
            config.write_text("\n".join(lines), encoding="utf-8")
            control = cast(Path | None, settings.get("control"))
            flags = *tap.flags, "--config", config, "--metrics", settings["metrics"]
            daemon = rig.vehicle(f"car-{number}", *flags, control=control)
            daemon.name = member.name
            daemon.give_way(NICENESS)
            started.append((member, daemon, tap))
        for member, daemon, tap in started:
            daemon.await_keys()
            self._seats[member] = seat = Seat(member, daemon, tap)
            self.enter_context(closing(seat.line))

    def epoch(self) -> int:
        self._until = (clock.now() + SETTING_UP) // SECOND * SECOND + SECOND
        return self._until

    def _seated(self) -> list[tuple[Vehicle, Seat]]:
        return [(each, self._seats[member]) for each, member in self._referee.members.items()]

    async def pass_slot(self, start: int) -> int:
        seated, end = self._seated(), start + SLOT
        if clock.now() < start:
            await self._await_the_start(seated, start)
        for vehicle, seat in seated:
            self._drive(vehicle, seat, start)
        while self._until < end:
            caught_up = self._step(seated, end)
            self._read_one(seated)
            await asyncio.sleep(TICK_S if caught_up else 0)
        return max(end, self._until - (self._until - start) % SLOT)

    async def _await_the_start(self, seated: list[tuple[Vehicle, Seat]], start: int) -> None:
        while (early := start - clock.now()) > 0 and early <= SETTING_UP + SECOND:
            for _, seat in seated:
                seat.tap.read()  # Nobody hears these.
            await asyncio.sleep(min(early / SECOND, TICK_S))

    def _drive(self, vehicle: Vehicle, seat: Seat, start: int) -> None:
        """The daemon gets what the vehicle's position source says, as from an application."""
        vehicle.drive(start, self._moving)
        vehicle.plan_driving(start)
        status = vehicle.status.after((clock.now() - start) / SECOND)
        seat.line.ask("set", partial(self._note_rate, seat), fallback=status._asdict())
        if (start // SLOT + vehicle.number) % 5 == 0:
            seat.line.ask("status", partial(self._note_status, seat))

    def _note_rate(self, seat: Seat, reply: Json) -> None:
        seat.beacon_hz = reply["beacon_hz"]

    def _note_status(self, seat: Seat, status: Json) -> None:
        problems = status["problems"]
        if "policy" in problems:  # The figures would be those of another policy.
            raise ObudError(f"{seat.member.name}: {problems['policy']}")
        seat.glance = Glance(sum(status["queued"].values()), status["neighbors"], tuple(problems))
        self.punctuality.lost += status["socket_drops"] - seat.drops
        seat.drops = status["socket_drops"]

    def _step(self, seated: list[tuple[Vehicle, Seat]], end: int) -> bool:
        """Run the world a little further, and send what it delivers. True if it is up to date."""
        if self._steps.step():
            raise ObudError("the clock has been set during the run, so it ends here")
        agenda, since, now = self._agenda, self._until, clock.now()
        agenda.missed_before = max(now - GIVE_UP, agenda.missed_before)
        self._until = max(min(now, since + STEP, end), agenda.missed_before, since)
        agenda.run_until(self._until)
        for vehicle, seat in seated:
            for datagram, arrival, _ in seat.tap.read():
                frame = vehicle.frame_of(datagram, arrival)
                if beacon := frame.beacon:
                    on_time = not beacon.alert and arrival - beacon.time <= DAEMON_LATE
                    self.punctuality.beacons_on_time += on_time
                    agenda.carry(vehicle, frame, now)
        for vehicle, seat in seated:
            for frame in vehicle.inbox:
                seat.tap.send(frame.datagram)
            vehicle.inbox.clear()
        punctuality, passed = self.punctuality, self._until - since
        punctuality.time += passed
        punctuality.time_behind += min(max(clock.now() - LATE - since, 0), passed)
        punctuality.beacons_due += sum(seat.beacon_hz for _, seat in seated) * passed / SECOND
        return self._until == now

    def _read_one(self, seated: list[tuple[Vehicle, Seat]]) -> None:
        """The daemons take turns, so that the frames never wait for all of them."""
        seat = min((seat for _, seat in seated), key=lambda each: each.read_at)
        if self._until - seat.read_at >= READ_EVERY:
            seat.read_at = self._until
            self._read(seat)

    def _read(self, seat: Seat) -> None:
        for event in seat.line.read():
            self.punctuality.lost += event["count"] if event["event"] == "missed" else 0
            self._referee.told(seat.member, cast(AnyEvent, event))

    def glance(self, vehicle: Vehicle) -> Glance:
        return self._seats[self._referee.members[vehicle]].glance

    async def neighbors(self, vehicle: Vehicle) -> list[NeighborRow]:
        replies: asyncio.Queue[Json] = asyncio.Queue()
        self._seats[self._referee.members[vehicle]].line.ask("neighbors", replies.put_nowait)
        async with asyncio.timeout(ANSWER_S):
            return cast(list[NeighborRow], (await replies.get())["neighbors"])

    def finish(self) -> None:
        for seat in self._seats.values():
            self._read(seat)
