"""A record's events as arrays, and how DuckDB makes those of its lines."""

from collections.abc import Iterator
from dataclasses import dataclass
from enum import IntEnum
from importlib.resources import files

import numpy as np

from obud.protocol.reasons import Doubt, Lie
from obud.tools.report.analysis.arrays import Array, Columns
from obud.tools.report.analysis.engine import Engine

LIES = ["unknown", *(each.value for each in Lie)]
DOUBTS = ["", "motion", *(each.value for each in Doubt)]
Labels = dict[int, str]
"""By their hashes."""


class EventKind(IntEnum):
    """What an event is. Those up to `DISTRUSTED` are about another vehicle."""

    BEACON = 0
    ALERT = 1
    RETRACTED = 2
    NEIGHBOR = 3
    DISTRUSTED = 4
    SENT = 5
    STATUS = 6
    MISSED = 7
    DAMAGED = 8
    OTHER = 9


@dataclass
class Events(Columns):
    """In the order in which they were recorded. An unknown number is NaN."""

    kind: Array
    time: Array
    lat: Array
    lon: Array
    label: Array
    """The hash of its pseudonym. For a status, that of its policy and problems, as JSON."""
    how: Array
    """A beacon's route, as its place in `Route`, or -1. A lie's place in `LIES`."""
    forecast: Array
    doubt: Array
    """Its place in `DOUBTS`, where 0 is none and 1 a reason that we do not know."""
    value: Array
    """A wait or a discovery, in ms. For a status, the unwanted datagrams so far."""
    refused: Array
    """For a status, the revoked datagrams so far."""
    done: Array
    """Whether it has been counted, or is not to be."""

    def of(self, *kinds: EventKind) -> Array:
        """Whether each is of one of these kinds."""
        found = self.kind == kinds[0].value
        for kind in kinds[1:]:
            found |= self.kind == kind.value
        return np.asarray(found)


def prepare(engine: Engine) -> None:
    engine.rows(f"CREATE TYPE kinds AS ENUM {tuple(each.name.lower() for each in EventKind)}")


def parsed(engine: Engine, paths: list[str]) -> Iterator[tuple[int, Events, Labels]]:
    """For each of these files that has lines: its place in the list, its events and its labels."""
    sql = files(__package__).joinpath("read.sql").read_text()
    engine.rows(sql, texts=paths, lies=LIES[1:], doubts=DOUBTS[2:])
    # DuckDB's hash() is the same for some similar texts. MD5 is slow, so each label gets it once.
    engine.rows("CREATE TYPE labels AS ENUM (SELECT DISTINCT label FROM lines)")
    by_code = "SELECT md5_number_lower(unnest(enum_range(NULL::labels))) AS hash"
    hashes = engine.columns(by_code)["hash"]
    labels: dict[int, Labels] = {}
    distinct = "FROM lines SELECT text, enum_code(label::labels), label GROUP BY text, label"
    for text, code, label in engine.rows(f"{distinct} ORDER BY min(rowid)"):
        labels.setdefault(text, {})[int(hashes[code])] = label
    columns = engine.columns("SELECT * REPLACE (enum_code(label::labels) AS label) FROM lines")
    columns["label"] = hashes[columns["label"]]
    engine.rows("DROP TABLE lines; DROP TYPE labels")
    starts = np.searchsorted(texts := columns.pop("text"), range(len(paths) + 1))
    events = Events(**columns, done=np.zeros(len(texts), bool))
    for text, its in labels.items():
        yield text, events[starts[text] : starts[text + 1]], its
