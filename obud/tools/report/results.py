"""A report as plain data, from the sums of an analysis. The other files here only present it."""

from collections.abc import Iterator
from datetime import date, timedelta
from itertools import groupby
from typing import Any

from obud import __version__
from obud.tools.report import places
from obud.tools.report.analysis.reading import Analysis
from obud.tools.report.analysis.spreads import TWO_DIGITS, WHOLE_SECONDS
from obud.tools.report.analysis.timeline import RECORDED, REFUSING
from obud.tools.report.incidents import incidents
from obud.tools.report.measures import Curve, Report, Timings, delivery

_SPREAD, _DELIVERY = ("measure, bucket", "count, total"), ("bin", "sent, accepted")
Key = tuple[int, ...]
_ALL = "0"
"""In the place of keys, it makes one group, whose key is `(0,)`."""


def _date(day: int) -> str:
    return (date(1970, 1, 1) + timedelta(day)).isoformat()


class Results:
    """Makes a report. Without `range_m`, it finds the range from the delivery."""

    def __init__(self, analysis: Analysis, range_m: float | None) -> None:
        self._analysis, self._engine = analysis, analysis.totals.engine
        self._vehicles, self._range_is_given = analysis.senders.vehicles, range_m is not None
        self._range_m = range_m or self._curves("day_deliveries", _ALL).get((0,), Curve()).range_m()

    def _grouped(
        self, table: str, keys: str, columns: tuple[str, str]
    ) -> Iterator[tuple[Key, list[Any]]]:
        """For each value of `keys`, its rows: the first `columns`, and the sums of the second."""
        sums = ", ".join(f"sum({each})" for each in columns[1].split(", "))
        sql = f"SELECT [{keys}], {columns[0]}, {sums} FROM {table} GROUP BY ALL ORDER BY ALL"
        for key, rows in groupby(self._engine.each_row(sql), lambda row: row[0]):
            yield tuple(key), [row[1:] for row in rows]

    def _curves(self, table: str, keys: str) -> dict[Key, Curve]:
        return {key: Curve(rows) for key, rows in self._grouped(table, keys, _DELIVERY)}

    def _timings(self, table: str, keys: str) -> dict[Key, Timings]:
        return {key: Timings(TWO_DIGITS, rows) for key, rows in self._grouped(table, keys, _SPREAD)}

    def report(self) -> Report:
        analysis = self._analysis
        spans = {name: analysis.timeline.of(n) for n, name in enumerate(self._vehicles)}
        recorded = [each for its in spans.values() for each in its if each.kind == RECORDED]
        pairs, everything = self._pairs(), dict(self._grouped("day_spreads", _ALL, _SPREAD))
        waits = Timings(WHOLE_SECONDS, everything.get((0,), [])).waits
        summary = {
            "start": min((each.start for each in recorded), default=None),
            "end": max((each.end for each in recorded), default=None),
            "range_m": self._range_m,
            "range_is_given": self._range_is_given,
            "version": __version__,
        }
        return {
            "vehicles": self._vehicles,
            "pairs": pairs,
            "waits_ms": sorted(waits.counts.items()),
            "timeline": [
                {"vehicle": name, **span._asdict()}
                for name, its in spans.items()
                for span in its
                if span.kind != REFUSING
            ],
            "summary": summary | self._totals(_ALL, [(0,)])[0,],
            "conditions": self._conditions(),
            "days": self._days(),
            "units": self._units(pairs),
            "incidents": incidents(spans, analysis),
            "map": places.of(analysis.totals, self._vehicles),
        }

    def _pairs(self) -> list[Report]:
        names, count = self._analysis.senders.names, len(self._vehicles)
        grouped = self._grouped("pair_spreads", "vehicle, sender", _SPREAD)
        timings = {key: Timings(WHOLE_SECONDS, rows).result() for key, rows in grouped}
        recorded = {(a, b) for a in range(count) for b in range(count) if a != b}
        curves = self._curves("pair_deliveries", "vehicle, sender")
        fair = self._curves("pair_deliveries WHERE NOT revoked", "vehicle, sender")
        furthest = "SELECT (vehicle, sender), max(range_m) FROM pair_deliveries GROUP BY ALL"
        ranges_m, pairs = dict(self._engine.rows(furthest)), []
        for key in sorted(recorded | timings.keys(), key=lambda each: (each[0], names[each[1]])):
            timed, curve = timings.get(key) or Timings([], []).result(), curves.get(key, Curve())
            counts, in_range = curve.within(None), fair.get(key, Curve()).within(self._range_m)
            revoked = curve.within(self._range_m)["sent"] - in_range["sent"]
            if key not in recorded:
                accepted = timed["samples"]["wait_ms"] - timed["retracted"]
                counts = in_range = {"sent": None, "accepted": accepted, "delivery": None}
            pairs.append(
                {"sender": names[key[1]], "receiver": names[key[0]], **counts}
                | {"range_m": round(ranges_m.get(key, 0), 1) or None, **timed}
                | {"by_distance": curve.by_distance(), "in_range": in_range, "revoked": revoked}
            )
        return pairs

    def _totals(self, keys: str, more: list[Key]) -> dict[Key, Report]:
        """The totals by day or by condition, as `keys` says.

        The keys in `more` are there in any case.
        """
        timings, curves = self._timings("day_spreads", keys), self._curves("day_deliveries", keys)
        sums = "count(DISTINCT vehicle), sum(seconds), sum(metres)"
        rows = self._engine.rows(f"SELECT [{keys}], {sums} FROM driven GROUP BY ALL")
        driven = {tuple(key): rest for key, *rest in rows if rest[0]}
        found = {}
        for key in sorted({*driven, *more}):
            units, seconds, metres = driven.get(key, (0, 0, 0))
            timed, curve = timings.get(key, Timings([], [])), curves.get(key, Curve())
            found[key] = {
                "units": units,
                "hours": round(seconds / 3600, 4),
                "km": round(metres / 1000, 2),
                "in_range": curve.within(self._range_m),
                **timed.result(),
            }
            found[key]["wait_ms"]["max"] = max(timed.waits.counts, default=None)
        return found

    def _conditions(self) -> list[Report]:
        """The figures for each policy of the receivers, in calm and under flood."""
        timings = self._timings("day_spreads", "condition")
        curves, found = self._curves("day_deliveries", "condition"), []
        for key, totals in self._totals("condition", []).items():
            policy, flood = divmod(key[0], 2)
            waits = sorted(timings.get(key, Timings([], [])).waits.counts.items())
            found.append(
                {"policy": self._analysis.policies[policy], "flood": bool(flood), **totals}
                | {"by_distance": curves.get(key, Curve()).by_distance(), "waits_ms": waits}
            )
        return sorted(found, key=lambda each: (each["policy"], each["flood"]))

    def _days(self) -> list[Report]:
        sent = dict(self._engine.rows("SELECT day, sum(sent)::BIGINT FROM sent GROUP BY day"))
        each_unit = "day, vehicle, sum(seconds), sum(seconds * (condition % 2)), sum(faulty_s)"
        hours: dict[int, dict[str, list[float]]] = {}
        for day, vehicle, *seconds in self._engine.rows(
            f"SELECT {each_unit} FROM driven GROUP BY ALL ORDER BY ALL"
        ):
            hours.setdefault(day, {})[self._vehicles[vehicle]] = [s / 3600 for s in seconds]
        return [
            {"day": _date(day), "sent": sent.get(day, 0), **totals}
            | {"flood_hours": round(sum(flood for _, flood, _ in hours[day].values()), 4)}
            | {"by_unit": [_hours(name, *its) for name, its in hours[day].items()]}
            for (day,), totals in self._totals("day", []).items()
        ]

    def _units(self, pairs: list[Report]) -> list[Report]:
        sent = dict(self._engine.rows("SELECT vehicle, sum(sent)::BIGINT FROM sent GROUP BY ALL"))
        sums = "count(DISTINCT day), sum(metres), list(DISTINCT condition // 2), sum(seconds)"
        sums += ", sum(seconds * (condition % 2)), sum(faulty_s)"
        rows = self._engine.rows(f"SELECT vehicle, {sums} FROM driven GROUP BY vehicle")
        driven, timings = {v: rest for v, *rest in rows}, self._timings("pair_spreads", "vehicle")
        found = []
        for number, name in enumerate(self._vehicles):
            days, metres, policies, *seconds = driven.get(number, (0, 0, [], 0, 0, 0))
            found.append(
                _hours(name, *(each / 3600 for each in seconds))
                | {"policy": ", ".join(sorted(self._analysis.policies[n] for n in policies))}
                | {"days": days, "km": round(metres / 1000, 2), "sent": sent.get(number, 0)}
                | {f"as_{role}": _in_range(pairs, role, name) for role in ("sender", "receiver")}
                | {"doubted_as_sender": sum(p["doubted"] for p in pairs if p["sender"] == name)}
                | timings.get((number,), Timings([], [])).result()
            )
        return found


def _hours(vehicle: str, *hours: float) -> Report:
    names = "hours", "flood_hours", "fault_hours"
    return {"vehicle": vehicle} | {n: round(each, 4) for n, each in zip(names, hours, strict=True)}


def _in_range(pairs: list[Report], role: str, name: str) -> Report:
    its = [each["in_range"] for each in pairs if each[role] == name and each["sent"] is not None]
    return delivery(*(sum(each[count] for each in its) for count in ("sent", "accepted")))
