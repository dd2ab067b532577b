"""The records of a made-up trial, to measure and to look at a report of any size.

Cars drive in twos round the blocks of a town, past two roadside units. Every fourth unit runs
`verify-all`. Some days bring a flood or a car without a fix, and on one day a car lies.
Within a second, the events are sender by sender. So the ages mean nothing.
"""

import gzip
import json
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from random import Random

from obud.lab import ORIGIN
from obud.protocol.reasons import Drop
from obud.protocol.wire.status import displaced
from obud.tools.records import files

START_S = 1_800_000_000
"""08:00 UTC on the first day."""
STREETS, SPEED_MPS = 12, 11.0
NEAR_M, FAR_M, NEAR_DELIVERY = 250, 400, 0.92
"""Delivery is constant up to the first distance, and falls to nothing at the second."""
LIAR = 2
"""Its number among the units."""
_STATUS = (
    '{"event": "status", "health": "%s", "problems": {%s}, "time": %d.0, "vehicle": "%s", '
    '"version": "0.2.0", "policy": "%s", "interface": "wlan0", "station_type": 5, '
    '"pseudonym": "%s", "credentials_until": 1900000000.0, "beacon_hz": 10.0, %s, '
    '"neighbors": %d, "sent": %d, "unsent": {"expired": 0, "replaced": 0, "crowded_out": 0}, '
    '"received": %d, "accepted": {"signature": %d, "hint": 0, "mac": 0}, "forecast": 0, '
    '"dropped": {"revoked": %d, '
    + ", ".join(f'"{each}": 0' for each in Drop if each is not Drop.REVOKED)
    + '}, "queued": {"known": 0, "rivals": 0, "strangers": 0, "verifying": 0}, "waited_s": 0.0, '
    '"checks": 0, "socket_drops": 0, "list_serial": 1, "list_age_s": 60.0, "evidence_found": 0, '
    '"evidence_waiting": 0}\n'
)


@dataclass(frozen=True)
class MadeUpTrial:
    """Its size. With blocks of 10 m, all hear each other."""

    units: int
    days: int
    seconds_a_day: int
    block_m: float = 300

    def names(self) -> list[str]:
        return [*(f"car-{n}" for n in range(1, self.units - 1)), "rsu-1", "rsu-2"]

    def write(self, folder: Path, progress: Callable[[float], None] = lambda _: None) -> list[Path]:
        """Write each vehicle's record. `progress` is given the days that are done."""
        for name in self.names():
            (folder / name).mkdir(parents=True, exist_ok=True)
        for day in range(self.days):
            _TrialDay(self, day).write(folder)
            progress(day + 1)
        return [folder / name for name in self.names()]


def _verdicts(random: Random, policy: str, flooded: bool) -> list[str]:
    """The middles of `beacon` events, to draw from."""
    if policy == "verify-all":
        routes, median_ms = ["signature"], 900 if flooded else 9
    else:
        routes, median_ms = ["signature", "hint", "mac", *["sealed"] * 9], 5 if flooded else 3
    found = []
    for by in random.choices(routes, k=509):
        wait_ms = random.lognormvariate(math.log(0.3 if by == "sealed" else median_ms), 0.6)
        about = {"by": by.replace("sealed", "mac"), "forecast": by == "sealed"}
        about["wait_ms"] = round(wait_ms + 100 * (by == "mac"), 2)
        found.append(json.dumps(about | {"urgent": False})[1:-1] + ", ")
    return found


class _Unit:
    """One car or roadside unit, for a day."""

    def __init__(self, trial: MadeUpTrial, number: int, day: int) -> None:
        self.name, self.number, self._block_m = trial.names()[number], number, trial.block_m
        self.policy = "verify-all" if number % 4 == 3 else "triage"
        random = Random(f"{day} {number // 2}")
        self._sides = random.randint(2, 6), random.randint(2, 6)
        self._corner = [round(random.triangular(0, STREETS - each)) for each in self._sides]
        self.verdicts = [_verdicts(random, self.policy, flooded) for flooded in (False, True)]
        self.lines: list[str] = []
        self.place, self.problem, self.pseudonym = (0.0, 0.0), "", ""
        self.sent = self.received = self.accepted = self.refused = self.neighbors = 0

    def move(self, second: int) -> None:
        """Set its place for this second, in metres east and north.

        The second car of a pair falls behind and catches up.
        """
        (wide, high), (east, north), block_m = self._sides, self._corner, self._block_m
        if self.name.startswith("rsu"):
            self.place = block_m * (4 + 3 * (self.number % 2)), block_m * 6
            return
        behind_m = self.number % 2 * (260 + 240 * math.sin(second / 170 + self.number))
        blocks = (SPEED_MPS * second - behind_m) / block_m % (2 * (wide + high))
        east_of = min(blocks, wide) - min(max(blocks - wide - high, 0), wide)
        north_of = min(max(blocks - wide, 0), high) - max(blocks - 2 * wide - high, 0)
        self.place = block_m * (east + east_of), block_m * (north + north_of)

    def fields(self) -> str:
        lat, lon = displaced(ORIGIN, *self.place)
        place = ("null", "null") if self.problem == "no_fix" else (f"{lat:.7f}", f"{lon:.7f}")
        motion = '"speed_mps": 11.0, "heading_deg": 90.0, "accuracy_m": null'
        return f'"lat": {place[0]}, "lon": {place[1]}, {motion}'

    def note_status(self, time: int) -> None:
        health = ("degraded", f'"{self.problem}": ""') if self.problem else ("ok", "")
        about = time, self.name, self.policy, self.pseudonym, self.fields(), self.neighbors
        counts = self.sent, self.received, self.accepted, self.refused
        self.lines.append(_STATUS % (*health, *about, *counts))


class _TrialDay:
    """All units drive at the same time. `_flood` and the rest are seconds of that drive."""

    def __init__(self, trial: MadeUpTrial, day: int) -> None:
        self._trial, self._day, self._random = trial, day, Random(day)
        self._units = [_Unit(trial, number, day) for number in range(trial.units)]
        length, self._start_s = trial.seconds_a_day, START_S + day * 86_400
        self._flood = range(length // 3, length // 2) if day % 7 == 0 else range(0)
        self._no_fix = range(length // 10, length // 5) if day % 9 == 4 else range(0)
        self._lie = length * 2 // 3 if day == trial.days * 2 // 3 else 2 * length

    def write(self, folder: Path) -> None:
        length = self._trial.seconds_a_day
        for first in range(0, length, files.FILE_S):
            members: dict[_Unit, list[bytes]] = {unit: [] for unit in self._units}
            for unit in self._units:
                header = {"obud": "record", "version": files.VERSION, "vehicle": unit.name}
                header |= {"time": self._start_s + first, "continues": first > 0}
                unit.lines.append(json.dumps(header) + "\n")
                if not first:
                    unit.move(0)
                    unit.note_status(self._start_s)
            for second in range(first, min(first + files.FILE_S, length)):
                self._drive(second)
                for unit in self._units:
                    members[unit].append(gzip.compress("".join(unit.lines).encode(), 1, mtime=0))
                    unit.lines.clear()
            number = self._day * math.ceil(length / files.FILE_S) + first // files.FILE_S + 1
            for unit, parts in members.items():
                (folder / unit.name / f"{number:06}-0.jsonl.gz").write_bytes(b"".join(parts))

    def _drive(self, second: int) -> None:
        time, flooded = self._start_s + second, second in self._flood
        for unit in self._units:
            unit.pseudonym, unit.neighbors = f"{unit.number:016x}{time // 300:016x}", 0
            unit.received += 1000 * flooded
            lost = second in self._no_fix and unit.number == self._day % len(self._units)
            revoked = unit.number == LIAR and second > self._lie
            unit.problem = "revoked" if revoked else "no_fix" if lost else ""
        for unit in self._units:
            self._send(unit, time, flooded, lies=unit.number == LIAR and second == self._lie)
        for unit in self._units:
            unit.move(second + 1)
            unit.note_status(time + 1)

    def _send(self, sender: _Unit, time: int, flooded: bool, lies: bool) -> None:
        """Write a sender's ten beacons of this second."""
        random, rest = self._random, f'{sender.fields()}, "payload": null}}\n'
        heads = [
            f'"pseudonym": "{sender.pseudonym}", "time": {time}.{slot}{sender.number + 1:03}, '
            f'"digest": "{random.getrandbits(64):032x}", '
            for slot in range(10)
        ]
        sender.lines += [f'{{"event": "sent", {head}{rest}' for head in heads]
        sender.sent += 10
        for unit in self._units:
            if unit is sender or (away_m := math.dist(unit.place, sender.place)) > FAR_M:
                continue
            share = NEAR_DELIVERY * min((FAR_M - away_m) / (FAR_M - NEAR_M), 1)
            heard = [head for head in heads if random.random() < share]
            unit.received += len(heard)
            if sender.problem == "revoked":
                unit.refused += len(heard)
                continue
            heard = heard[::3] if flooded and unit.policy == "verify-all" else heard
            verdicts = random.choices(unit.verdicts[flooded], k=len(heard))
            unit.lines += [
                f'{{"event": "beacon", {head}{verdict}{rest}'
                for head, verdict in zip(heard, verdicts, strict=True)
            ]
            unit.accepted, unit.neighbors = unit.accepted + len(heard), unit.neighbors + 1
            if lies:
                about = {"pseudonym": sender.pseudonym, "time": time + 0.9, "lie": "false-hint"}
                unit.lines.append(json.dumps({"event": "distrusted", **about}) + "\n")
