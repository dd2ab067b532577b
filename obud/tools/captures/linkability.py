"""Plays a passive listener: which fields of a capture tie one pseudonym to the next?

A *change* is a pseudonym that ends while others begin. A field *ties* it to one of those if that
one alone continues the field, and continues no other. A capture does not say who is who, so
position serves as the check: a tie that position contradicts was luck.
"""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Hashable, Iterable
from contextlib import suppress
from typing import Any

from obud.base.text import Note
from obud.base.units import MS, SECOND
from obud.its import station_ids
from obud.multicast import shared
from obud.multicast.shared import TELLING_OFFSET
from obud.protocol.constants import SLOT
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.protocol.wire.packs import unpack
from obud.tools.captures.pcap import Datagram

MAX_PSEUDONYMS = 50_000
"""With two beacons or more. As many again are remembered with one, as all of a flood's have."""
MAX_AT_A_CHANGE = 500
COUNTERS = {"ip_id": 1 << 16, "wifi_sequence": 1 << 12}
"""Each with the value at which it wraps."""
POSITION_SLACK_M = 5
OFFSET_SLACK = 1.5 * MS
OFFSET_SAMPLES = 20
"""At each end of a life, the least delay of so many beacons gives its clock's offset."""
STRAY_LUCK = 0.2
"""Ties that any field is allowed to make by luck."""


def _station_ids(beacon: Beacon) -> set[int]:
    return {each for one in unpack(beacon.payload) for each in station_ids.places(one).values()}


class Life:
    """What was seen of one pseudonym."""

    def __init__(self, datagram: Datagram, beacon: Beacon) -> None:
        self.first = self.last = datagram, beacon
        self.gaps = 0
        """The greatest common divisor of the gaps between its beacons, in slots."""
        self.count, self.hints = 1, len(beacon.hints)
        self.station_ids = _station_ids(beacon)
        self.advances: Counter[str] = Counter()
        """How far each counter has moved."""
        self.first_delays: list[float] = []
        self.last_delays: deque[float] = deque(maxlen=OFFSET_SAMPLES)
        """From a beacon's time to its capture."""
        self._note_delay(datagram, beacon)

    def _note_delay(self, datagram: Datagram, beacon: Beacon) -> None:
        if datagram.captured is not None:
            self.last_delays.append(delay := datagram.captured * SECOND - beacon.time)
            if len(self.first_delays) < OFFSET_SAMPLES:
                self.first_delays.append(delay)

    def add(self, datagram: Datagram, beacon: Beacon) -> None:
        before, last = self.last
        if beacon.time <= last.time:
            return  # A repeat, perhaps from someone else's radio.
        self.last, self.count = (datagram, beacon), self.count + 1
        self._note_delay(datagram, beacon)
        self.gaps = math.gcd(self.gaps, round((beacon.time - last.time) / SLOT))
        self.hints = max(self.hints, len(beacon.hints))
        if len(self.station_ids) < 16:
            self.station_ids.update(_station_ids(beacon))
        for name, wrap in COUNTERS.items():
            old, new = getattr(before, name), getattr(datagram, name)
            if old is not None and new is not None:
                self.advances[name] += (new - old) % wrap

    def reach(self, name: str, later: "Life") -> float:
        """How far a counter may have moved by the first beacon of a later pseudonym."""
        pace = self.advances[name] / (self.last[1].time - self.first[1].time)
        return 2 * pace * (later.first[1].time - self.last[1].time + 2 * SLOT * self.gaps)


def _unless(value: Hashable, *usual: Hashable) -> set[Hashable]:
    return set() if value is None or value in usual else {value}


Values = Callable[[Life, Datagram, Beacon], set[Any]]
VALUES: dict[str, Values] = {
    "mac": lambda _, datagram, __: _unless(datagram.mac, shared.MAC, "00:00:00:00:00:00"),
    "ip": lambda _, datagram, __: _unless(datagram.source.rpartition(":")[0], shared.ADDRESS),
    "port": lambda _, datagram, __: {datagram.source.rpartition(":")[2]},
    "station_id": lambda life, *_: life.station_ids,
    "payload": lambda _, __, beacon: _unless(beacon.payload),
    "beacon_hz": lambda life, *_: _unless(life.gaps if life.count > 3 else None, 1),
    "hints": lambda life, *_: _unless(life.hints, 0, 1, 2, 3, 4),
    "phase": lambda _, __, beacon: {beacon.time % SLOT},
    "accuracy_m": lambda _, __, beacon: _unless(beacon.status.accuracy_m),
}
"""For each field, the values that a pseudonym shows at one end of its life. Usual ones are none."""
FIELDS = ("position", "clock_offset", *VALUES, *COUNTERS)


def _continues(name: str, old: Life, new: Life) -> bool:
    if name in VALUES:
        return bool(VALUES[name](old, *old.last) & VALUES[name](new, *new.first))
    if name == "clock_offset":
        ours, theirs = (min(each, default=math.nan) for each in (old.last_delays, new.first_delays))
        return abs(ours - theirs) <= OFFSET_SLACK
    (before, last), (after, first) = old.last, new.first
    if name == "position":
        elapsed_s = (first.time - last.time) / SECOND
        off_m = last.status.after(elapsed_s).distance_m(first.status)
        return off_m is not None and off_m <= POSITION_SLACK_M * (1 + elapsed_s**2)
    if getattr(before, name) is None or getattr(after, name) is None:
        return False
    moved = (getattr(after, name) - getattr(before, name)) % COUNTERS[name]
    return bool(0 < moved <= old.reach(name, new) < COUNTERS[name] / 4)


def _ties(name: str, ending: list[Life], beginning: list[Life]) -> dict[Life, Life]:
    if name == "clock_offset" and all(
        abs(min(old.last_delays, default=0)) <= TELLING_OFFSET for old in ending
    ):
        return {}  # The right time is nobody's own.
    pairs = [(old, new) for old in ending for new in beginning if _continues(name, old, new)]
    seen = Counter(life for pair in pairs for life in pair)
    return {old: new for old, new in pairs if seen[old] == seen[new] == 1}


def _lives(datagrams: Iterable[Datagram], authority: bytes | None, warn: Note) -> list[Life]:
    lives: dict[bytes, Life] = {}
    loners: dict[bytes, Life] = {}
    for datagram in datagrams:
        with suppress(MalformedBeacon):
            beacon = Beacon(datagram.data)
            if beacon.alert or (authority and not beacon.authentic(authority, ())):
                continue
            if life := lives.get(beacon.certificate) or loners.get(beacon.certificate):
                life.add(datagram, beacon)
                if life.count > 1:
                    lives[beacon.certificate] = loners.pop(beacon.certificate, life)
                if len(lives) == MAX_PSEUDONYMS:
                    warn(f"only the first {MAX_PSEUDONYMS} pseudonyms were examined")
                    break
            else:
                if len(loners) == MAX_PSEUDONYMS:
                    loners.clear()
                loners[beacon.certificate] = Life(datagram, beacon)
    return list(lives.values())


def _beyond_luck(count: int, expected: float) -> bool:
    """Whether luck gives that many less than one time in a hundred, by Poisson's law."""
    terms = (n * math.log(expected) - expected - math.lgamma(n + 1) for n in range(count))
    return sum(map(math.exp, terms)) > 0.99


def linkable(datagrams: Iterable[Datagram], authority: bytes | None, warn: Note) -> dict[str, Any]:
    """Which fields link pseudonyms. With an `authority`, only its genuine beacons count."""
    lives = _lives(datagrams, authority, warn)
    ends: dict[int, list[Life]] = defaultdict(list)
    starts: dict[int, list[Life]] = defaultdict(list)
    for life in lives:
        ends[life.last[1].end_s].append(life)
        starts[life.first[1].start_s].append(life)
    changes, linked, luck = 0, Counter[str](), dict.fromkeys(FIELDS, 0.0)
    for moment in ends.keys() & starts.keys():
        ending, beginning = ends[moment][:MAX_AT_A_CHANGE], starts[moment][:MAX_AT_A_CHANGE]
        changes += len(ending)
        placed = _ties("position", ending, beginning)
        for name in FIELDS:
            for old, new in _ties(name, ending, beginning).items():
                if placed.get(old, new) is new:
                    linked[name] += 1
                else:  # For each wrong guess, luck makes this many right ones.
                    luck[name] += 1 / (len(beginning) - 1)
            if name in COUNTERS:
                reaches = (old.reach(name, new) for old in ending for new in beginning)
                luck[name] += sum(
                    each / COUNTERS[name] for each in reaches if each < COUNTERS[name] / 4
                )
    absent = {
        name
        for name in ("mac", *COUNTERS)
        if all(getattr(life.first[0], name) is None for life in lives)
    }
    if not any(life.last_delays for life in lives):
        absent.add("clock_offset")
    fields = {
        name: {
            "linked": linked[name],
            "by_chance": round(luck[name], 2),
            "links": 0 < linked[name] == changes
            or _beyond_luck(linked[name], luck[name] + STRAY_LUCK),
        }
        for name in FIELDS
        if name not in absent
    }
    return {
        "pseudonyms": len(lives),
        "changes": changes,
        "fields": fields,
        "not_captured": sorted(absent),
    }
