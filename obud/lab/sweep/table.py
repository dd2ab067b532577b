"""A sweep's results as CSV."""

from collections import defaultdict
from dataclasses import asdict, replace
from pathlib import Path
from statistics import fmean
from typing import Any

from obud.base.tables import flattened, write_csv
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result, accepted_share

Row = dict[str, Any]


def _measures(result: Result) -> Row:
    row = {"accepted_share": accepted_share(result), **flattened(result)}
    del row["policy"]
    row["to_discover"] = row.pop("neighbors")  # The setting has that name already.
    return row


def mean(values: list[Any]) -> float | None:
    """Unknown if any is: a run that never found all its neighbors must not vanish in a mean."""
    return None if None in values else round(fmean(values), 4)


def write_runs(path: Path, results: dict[Experiment, Result]) -> None:
    write_csv(path, [asdict(run) | _measures(result) for run, result in results.items()])


def write_means(path: Path, results: dict[Experiment, Result]) -> None:
    groups: dict[Experiment, list[Row]] = defaultdict(list)
    for run, result in results.items():
        groups[replace(run, seed=0)].append(_measures(result))
    rows = []
    for settings, seeds in groups.items():
        row = {name: value for name, value in asdict(settings).items() if name != "seed"}
        means = {name: mean([each[name] for each in seeds]) for name in seeds[0]}
        rows.append(row | {"seeds": len(seeds)} | means)
    write_csv(path, rows)
