"""A report's page, section by section."""

from obud.tools.figures import page
from obud.tools.report import calendars, maps, plots, words
from obud.tools.report.incidents import KINDS
from obud.tools.report.measures import Report

MOST_ROWS, MOST_INCIDENTS, MOST_TIMELINES = 1000, 200, 200
OPEN_ROWS, OPEN_TIMELINES = 30, 3
"""What is longer is folded away."""
_MEANING = (
    "A wait lasts from a beacon's arrival to its acceptance. The age is the mean age of the newest "
    "accepted beacon of each sender within 100 m. The policy is the receiver's. A receiver is "
    "under flood while it gets over 100 datagrams a second that it does not accept. In a plot, n "
    "is the number of beacons."
)


def _folded(label: str, content: str, is_open: bool) -> str:
    return content if is_open else f"<details><summary>{label}</summary>{content}</details>"


def _table(name: str, rows: list[words.Cells], columns: int, count: int | None = None) -> str:
    """A table as HTML. `count` is that of all rows, if these are only some."""
    count, rows = count or len(rows), rows[:MOST_ROWS]
    more = f"<p>{name}.csv has all {count:,}.</p>" * (count > len(rows))
    label = f"The table of {count:,} {name}"
    return _folded(label, page.table(rows, columns) + more, len(rows) <= OPEN_ROWS)


def _incidents(found: list[Report]) -> str:
    if not found:
        return "<p>No flood, fault, lie, doubt or revocation was recorded.</p>"
    gravest = sorted(
        found, key=lambda each: (KINDS.index(each["kind"]), each["start"] - each["end"])
    )

    def table(most: int) -> list[words.Cells]:
        return list(map(words.incident, sorted(gravest[:most], key=lambda each: each["start"])))

    if len(found) <= OPEN_ROWS:
        return page.table(table(OPEN_ROWS), 4)
    rest = _table("incidents", table(MOST_INCIDENTS), 4, len(found))
    return f"<p>The {OPEN_ROWS} gravest.</p>{page.table(table(OPEN_ROWS), 4)}{rest}"


def _timelines(report: Report, footer: str) -> str:
    drawn = calendars.timelines(report, MOST_TIMELINES, footer)
    if not drawn:
        return "<p>No record spans a whole second.</p>"
    is_open = len(drawn) <= OPEN_TIMELINES
    each = (
        _folded(day, page.figure(f"timeline-{day}", svg), is_open) for day, svg in drawn.items()
    )
    some = f"the first {len(drawn)} days" if len(drawn) < len(report["days"]) else "each day"
    return _folded(f"The timeline of {some}", "".join(each), is_open)


def _pairs(pairs: list[Report]) -> str:
    """The table of the pairs that have met. Senders without a record come last."""
    met = [each for each in pairs if each["in_range"]["sent"] or each["samples"]["wait_ms"]]
    names = words.in_order(list({each[role] for each in met for role in ("sender", "receiver")}))
    place = {name: number for number, name in enumerate(names)}
    met.sort(
        key=lambda each: (each["sent"] is None, place[each["sender"]], place[each["receiver"]])
    )
    if not met:
        return "<p>Nobody heard anybody.</p>"
    return _table("pairs", list(map(words.pair, met[:MOST_ROWS])), 2, len(met))


def page_of(report: Report, tables: list[str]) -> tuple[str, dict[str, str]]:
    """The page, and its plots by the names of their files. The days' timelines get no files."""
    footer, days = words.origin(report), report["days"]
    conditions, places = plots.by_condition(report, footer), maps.of_places(report["map"], footer)
    by_day, calendar = calendars.of_days(days, footer), calendars.calendar(report, footer)
    pairs, off_the_map = plots.of_pairs(report, footer), report["map"]["left_out_hours"]
    units = {each["vehicle"]: words.unit(each) for each in report["units"]}
    parts = [
        page.opening("Who heard whom", footer),
        f"<h2>Summary</h2>{page.tiles(words.tiles(report))}",
        f"<p>{words.range_of(report['summary'])} {_MEANING}</p>",
        "<h2>Policies, in calm and under flood</h2>",
        page.table(list(map(words.condition, report["conditions"])), 2),
        page.side_by_side(conditions),
        f"<h2>Incidents</h2>{_incidents(report['incidents'])}",
        "<h2>Places</h2>",
        page.side_by_side(places) if places else "<p>No position was recorded.</p>",
        f"<p>{words.duration(3600 * off_the_map)} were far off the map.</p>" * bool(off_the_map),
        f"<h2>Days</h2>{page.side_by_side(by_day)}{_table('days', list(map(words.day, days)), 1)}",
        *(page.figure(*each) for each in calendar.items()),
        f'<div id="timeline">{_timelines(report, footer)}</div>',
        "<h2>Units</h2>",
        _table("units", [units[name] for name in words.in_order(list(units))], 2),
        "<h2>Pairs</h2>",
        *(page.figure(*each) for each in pairs.items()),
        _pairs(report["pairs"]),
        f"<h2>Tables</h2><p>{page.links(tables)}</p>",
    ]
    return "".join(parts), conditions | places | by_day | calendar | pairs
