"""DuckDB, within a bounded memory, and the sums that a report keeps in it."""

import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import duckdb
import numpy as np

from obud.base.errors import ObudError
from obud.tools.report.analysis.arrays import Array

MEMORY_MB = 320
"""What does not fit goes to a private temporary folder."""
_SETTINGS: dict[str, Any] = {
    "memory_limit": f"{MEMORY_MB}MB",
    "threads": 1,
    "allocator_bulk_deallocation_flush_threshold": "1GB",  # New memory is slow to get.
    "allocator_flush_threshold": "1GB",
    "autoinstall_known_extensions": False,
    "autoload_known_extensions": False,
}
_SLACK_ROWS = 200_000


class Engine:
    """One connection. Outside text reaches it only as a parameter, or as lines to parse."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    def rows(self, sql: str, **parameters: object) -> list[Any]:
        return self._connection.execute(sql, parameters or None).fetchall()

    def each_row(self, sql: str) -> Iterator[Any]:
        """Yield a query's rows, which may be too many for the memory.

        Ask nothing else meanwhile.
        """
        self._connection.execute(sql)
        while rows := self._connection.fetchmany(10_000):
            yield from rows

    def columns(self, sql: str) -> dict[str, Any]:
        return self._connection.execute(sql).fetchnumpy()

    def append(self, table: str, columns: dict[str, Array]) -> None:
        self._connection.register("more", columns)
        self._connection.execute(f"INSERT INTO {table} BY NAME FROM more")
        self._connection.unregister("more")


class Sums:
    """A table of numbers by whole-numbered keys. `values` has how each kind of number adds up."""

    def __init__(self, engine: Engine, name: str, keys: str, **values: str) -> None:
        self._engine, self.name = engine, name
        columns = [f"{each} INTEGER" for each in keys.split()] + [f"{v} DOUBLE" for v in values]
        engine.rows(f"CREATE TABLE {name} ({', '.join(columns)})")
        added = [f"{how}({each}) AS {each}" for each, how in values.items()]
        self._select = f"SELECT {', '.join(keys.split() + added)} FROM {name} GROUP BY ALL"
        self._waiting: list[dict[str, Array]] = []
        self.rows = self._rows_when_added_up = 0

    def add(self, **columns: Any) -> None:
        """Add rows. Each column is an array, or one number for all rows."""
        arrays = np.broadcast_arrays(*map(np.atleast_1d, columns.values()))
        self._waiting.append(dict(zip(columns, arrays, strict=True)))

    def flush(self) -> None:
        """Rows with the same keys are added up whenever the table has doubled."""
        if waiting := self._waiting:
            columns = {
                name: np.concatenate([each[name] for each in waiting]) for name in waiting[0]
            }
            self._engine.append(self.name, columns)
            self.rows, self._waiting = self.rows + len(next(iter(columns.values()))), []
        if self.rows > 2 * self._rows_when_added_up + _SLACK_ROWS:
            self.add_up()

    def add_up(self) -> None:
        made = self._engine.rows(f"CREATE OR REPLACE TABLE {self.name} AS {self._select}")
        self.rows = self._rows_when_added_up = made[0][0]


@contextmanager
def started() -> Iterator[Engine]:
    with tempfile.TemporaryDirectory(prefix="obud-report-") as scratch:
        try:
            with duckdb.connect(config={**_SETTINGS, "temp_directory": scratch}) as connection:
                connection.execute("SET enable_progress_bar = false")
                yield Engine(connection)
        except (duckdb.OutOfMemoryException, duckdb.IOException) as error:
            cause = str(error).partition("\n")[0][:200]
            remedy = "make room in TMPDIR, or choose a time by --from and --to"
            raise ObudError(f"the report ran out of room ({cause}); {remedy}") from error
        except RuntimeError as error:
            if str(error) != "Query interrupted":  # How DuckDB passes on Ctrl-C.
                raise
            raise KeyboardInterrupt from error
