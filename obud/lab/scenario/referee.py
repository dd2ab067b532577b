"""Scores a scenario's groups, in the same way for real daemons and for simulated ones.

What is genuine comes from the record of what was sent. Of a receiver we take only the events that
its applications would get.
"""

import math
from collections import OrderedDict
from typing import NamedTuple

from obud.api import events
from obud.api.messages import AnyEvent, BeaconEvent
from obud.base.cache import Cache
from obud.base.units import MS, SECOND
from obud.lab.links import MAX_SENDERS
from obud.lab.scenario.plan import Member
from obud.lab.scenario.sheet import Meter, Sheet
from obud.lab.sim.frame import Frame
from obud.lab.sim.scoring.doubts import FirstLies
from obud.lab.sim.vehicle import HardStop, Vehicle
from obud.lab.sim.world import Pair
from obud.protocol.awareness import NEARBY_M
from obud.protocol.bounds import NEIGHBOR_TIMEOUT
from obud.protocol.events import Checked
from obud.protocol.wire import encoding
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status

REMEMBERED = 125 * SECOND
"""How long a beacon is known to be genuine. No policy lets one wait longer."""
INSIDERS_BEACONS = 100_000


class Arrival(NamedTuple):
    """A genuine beacon at a member, until that accepts it."""

    sheet: Sheet
    time: int
    nearby: bool
    urgent: bool


class Original(NamedTuple):
    """A beacon or an alert, as its sender made it."""

    digest: bytes
    content: bytes
    arrivals: dict[str, Arrival]


class Referee:
    """The judge of a scenario. Whoever runs that sets `members`, and `sheets` for each phase."""

    def __init__(self, liars: set[bytes]) -> None:
        self._liars = liars
        self.members: dict[Vehicle, Member] = {}
        self.sheets: dict[str, Sheet] = {}
        """By group."""
        self.counting = True
        """Once the last phase has ended, beacons are only followed up."""
        self.recent: dict[str, Meter] = {}
        """By group, since the last point of the plots."""
        self.waiting = 0
        self.found: dict[tuple[str, bytes], int] = {}
        self.senders: Cache[bytes, int] = Cache(MAX_SENDERS)
        """By its pseudonym, each vehicle's number."""
        self._originals: OrderedDict[tuple[bytes, int, bool], Original] = OrderedDict()
        self._insiders: Cache[bytes, bool] = Cache(INSIDERS_BEACONS)
        """By digest: whether its motion is false."""
        self._first_lies = FirstLies()
        self._newest: dict[tuple[str, bytes], tuple[int, int]] = {}
        """The time of the newest beacon that a member has of a pseudonym, and since when."""

    # What the world does

    def moved(self, left: list[Vehicle], pairs: list[Pair], now: int) -> None:
        return

    def stop_began(self, stop: HardStop, sender: Vehicle) -> None:
        return

    def changed_pseudonym(self, sender: Vehicle) -> None:
        return

    def sent(self, sender: Vehicle, beacon: Beacon, now: int) -> None:
        originals = self._originals
        originals[beacon.pseudonym, beacon.time, beacon.alert] = Original(
            beacon.digest, beacon.content, {}
        )
        while next(iter(originals))[1] < beacon.time - REMEMBERED:
            originals.popitem(last=False)
        if beacon.pseudonym not in self.senders:
            self.senders.put(beacon.pseudonym, sender.number)

    def signed_by_an_insider(self, beacon: Beacon, motion_is_false: bool) -> None:
        self._insiders.put(beacon.digest, motion_is_false)

    def heard(
        self, sender: Vehicle, beacon: Beacon, frame: Frame, hearers: list[Vehicle], now: int
    ) -> None:
        for vehicle in hearers if self.counting else ():
            if vehicle.member:
                member = self.members[vehicle]
                name, sheet = member.name, self.sheets[member.group.name]
                pair, nearby = (name, beacon.pseudonym), _is_nearby(sender, vehicle)
                urgent = frame.hard_stop and nearby and pair in self.found
                original = self._originals[beacon.pseudonym, beacon.time, False]
                original.arrivals[name] = Arrival(sheet, now, nearby, urgent)
                if pair not in self._newest:
                    self._newest[pair], sheet.met[pair] = (0, 0), now
                sheet.heard.add(pair)
                sheet.counts["urgent"] += urgent
                sheet.tally.received += 1
                sheet.meters[name].received += 1
                self.recent[member.group.name].received += 1
                self.waiting += 1

    # What the members make of it

    def collect(self, vehicle: Vehicle) -> None:
        for event in vehicle.receiver.take_events():
            if vehicle.member and not isinstance(event, Checked):
                self.told(self.members[vehicle], events.of_event(event, event.at))

    def told(self, member: Member, event: AnyEvent) -> None:
        counts = self.sheets[member.group.name].counts
        if event["event"] == "beacon":
            self._accepted(member, event)
        elif event["event"] == "neighbor":
            pair = member.name, bytes.fromhex(event["pseudonym"])
            self.found.setdefault(pair, round(event["time"] * SECOND))
        elif event["event"] == "retracted":
            counts["retracted"] += 1
        elif event["event"] == "distrusted":
            counts["honest accused"] += bytes.fromhex(event["pseudonym"]) not in self._liars

    def _accepted(self, member: Member, event: BeaconEvent) -> None:
        name, pseudonym = member.name, bytes.fromhex(event["pseudonym"])
        time, digest = round(event["time"] * SECOND), bytes.fromhex(event["digest"])
        original = self._originals.get((pseudonym, time, event.get("alert", False)))
        sheet, doubted = self.sheets[member.group.name], event.get("doubt") is not None
        if not (original and (original.digest == digest or _is_a_sealed_copy(event, original))):
            sheet.tally.forged_accepted += digest not in self._insiders
            if self._insiders.get(digest):
                sheet.doubts.lie(doubted, self._first_lies.is_early((name, pseudonym), time))
            return
        sheet.doubts.honest(doubted)
        if arrival := original.arrivals.pop(name, None):
            wait, sheet = round(event["wait_ms"] * MS), arrival.sheet
            sheet.tally.accepted(event["by"], wait, event["forecast"])
            for meter in (sheet.meters[name], self.recent[member.group.name]):
                meter.accepted += 1
                meter.waited += wait
            if arrival.urgent:
                sheet.urgent_waits.append(wait)
            self._note_age((name, pseudonym), time, arrival.time + wait, arrival)
            self.waiting -= 1

    def _note_age(self, pair: tuple[str, bytes], time: int, now: int, arrival: Arrival) -> None:
        """The age of what a member knows grows evenly, from one acceptance to the next."""
        newest, since = self._newest[pair]
        if time > newest:
            self._newest[pair] = time, now
            until = min(now, newest + NEIGHBOR_TIMEOUT)
            if arrival.nearby and until > since and newest:
                counts = arrival.sheet.counts
                counts["time known"] += until - since
                counts["age over time"] += (until - since) * ((since + until) // 2 - newest)


def _is_nearby(a: Vehicle, b: Vehicle) -> bool:
    return math.dist(a.point, b.point) <= NEARBY_M


def _is_a_sealed_copy(event: BeaconEvent, original: Original) -> bool:
    """A seal proves the content alone, so a relay may have changed the rest."""
    if not event["forecast"]:
        return False
    motion = event["speed_mps"], event["heading_deg"]
    status = Status(event["lat"], event["lon"], *motion, event["accuracy_m"])
    payload = None if event["payload"] is None else bytes.fromhex(event["payload"])
    return encoding.content_of(status, payload) == original.content
