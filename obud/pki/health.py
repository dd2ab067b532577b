"""A vehicle's report on its health, as `sync` sends it and the authority keeps it.

Invariant: it holds names of problems and counts, and no sentence of the daemon's. Those can name a
place, a speed or a neighbor's pseudonym.
"""

import re
from collections.abc import Iterable
from typing import Any, NamedTuple

OK, DEGRADED, DOWN, UNKNOWN = "ok", "degraded", "down", "unknown"
UPLOAD = "upload"
"""A problem of `sync` itself: the authority does not take its records."""
COUNTERS = {
    "sent": ("beacons_sent_total", "Beacons sent."),
    "received": ("datagrams_received_total", "Datagrams read."),
    "accepted": ("beacons_accepted_total", "Beacons accepted."),
    "dropped": ("datagrams_dropped_total", "Datagrams dropped, its own included."),
    "checks": ("signature_checks_total", "Checks made."),
    "alerts_sent": ("alerts_sent_total", "Alerts sent."),
    "evidence_found": ("evidence_found_total", "Lies that it can prove."),
    "watched_s": ("watched_seconds_total", "For which sync has watched the daemon."),
}
GAUGES = {
    "neighbors": ("neighbors", "Pseudonyms accepted lately."),
    "recorder_room_bytes": ("recorder_room_bytes", "What its recorder may still write."),
    "records_waiting_bytes": ("records_waiting_bytes", "What is not uploaded yet."),
}
"""The gauges and their metrics.

The daemon's `status` has the same keys, but for the last of each.
"""
MOST_PROBLEMS = 40
MOST_CHANGES, CHANGES_AT_ONCE = 200, 16
"""The most changes that either side keeps of one vehicle, and the most in one report."""
_PROBLEM = re.compile("[a-z_]{1,32}").fullmatch


class Change(NamedTuple):
    """How a vehicle has been since this time, by its own clock."""

    time_s: int
    health: str
    problems: list[str]


class HealthReport(NamedTuple):
    """How a vehicle is, and what it has not told before."""

    health: str
    problems: list[str]
    policy: str
    roadside: int
    """1 for a roadside unit, which should not go offline."""
    numbers: list[tuple[str, int]]
    """`COUNTERS` since `sync` first ran, and the `GAUGES` that are known."""
    trouble_s: list[tuple[str, int]]
    """For how long it has had each problem in all, or was `down`."""
    changes: list[Change]
    silent_s: int
    """If it does not call for this long, it is offline."""
    next_s: int
    """The next report is due after this."""

    @classmethod
    def of(cls, fields: Iterable[Any]) -> "HealthReport":
        """A report from fields of the shape `REPORT`.

        What this version does not know is left out.
        """
        report, known = cls(*fields), COUNTERS | GAUGES
        times = [(name, min(s, 2**53)) for name, s in report.trouble_s if _PROBLEM(name)]
        return report._replace(
            health=_health(report.health),
            problems=problems_of(report.problems),
            policy=report.policy[:80],
            numbers=[
                (name, min(n, 2**53)) for name, n in dict(report.numbers).items() if name in known
            ],
            trouble_s=times[:MOST_PROBLEMS],
            changes=changes_of(report.changes),
        )


CHANGE = (int, str, [str])
REPORT = (str, [str], str, int, [(str, int)], [(str, int)], [CHANGE], int, int)


def _health(word: str) -> str:
    return word if word in (OK, DEGRADED, DOWN) else UNKNOWN


def problems_of(names: Iterable[str]) -> list[str]:
    return sorted(set(filter(_PROBLEM, names)))[:MOST_PROBLEMS]


def changes_of(changes: Iterable[Any]) -> list[Change]:
    found = [Change(min(t, 2**33), _health(word), problems_of(its)) for t, word, its in changes]
    return found[-MOST_CHANGES:]
