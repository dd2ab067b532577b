"""A sweep's results as CSV."""

import csv
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result, accepted_share

Row = dict[str, Any]


def _flat(result: Result, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in result.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{prefix}{name}_")
        elif not isinstance(value, list | str):
            yield prefix + name, value


def _measures(result: Result) -> Row:
    row = {"accepted_share": accepted_share(result), **dict(_flat(result))}
    row["to_discover"] = row.pop("neighbors")  # The setting has that name already.
    return row


def mean(values: list[Any]) -> float | None:
    """Unknown if any is: a run that never found all its neighbors must not vanish in a mean."""
    return None if None in values else round(fmean(values), 4)


def write_runs(path: Path, results: dict[Experiment, Result]) -> None:
    _write(path, [asdict(run) | _measures(result) for run, result in results.items()])


def write_means(path: Path, results: dict[Experiment, Result]) -> None:
    groups: dict[Experiment, list[Row]] = defaultdict(list)
    for run, result in results.items():
        groups[replace(run, seed=0)].append(_measures(result))
    rows = []
    for settings, seeds in groups.items():
        row = {name: value for name, value in asdict(settings).items() if name != "seed"}
        means = {name: mean([each[name] for each in seeds]) for name in seeds[0]}
        rows.append(row | {"seeds": len(seeds)} | means)
    _write(path, rows)


def _as_text(value: object) -> object:
    """Keep a spreadsheet from taking a file's name for a formula."""
    return f"'{value}" if isinstance(value, str) and value.startswith(tuple("=+-@\t\r")) else value


def _write(path: Path, rows: list[Row]) -> None:
    write_csv(path, list(dict.fromkeys(name for row in rows for name in row)), rows)


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Row]) -> None:
    with path.open("w", newline="", encoding="utf-8", errors="backslashreplace") as file:
        writer = csv.DictWriter(file, columns)
        writer.writeheader()
        writer.writerows({name: _as_text(value) for name, value in row.items()} for row in rows)
