"""What a sweep runs and draws."""

from dataclasses import dataclass, replace
from itertools import product
from math import prod
from typing import Any, Literal

from obud.base.errors import SettingsError
from obud.lab.sim.experiment import Experiment

MAX_RUNS = 100_000

Measure = Literal["wait", "routes", "found", "discovery", "share", "urgent"]
Grid = dict[str, list[Any]]


@dataclass(frozen=True)
class Panel:
    """One plot. The grid's first setting runs along the x axis, unless time does."""

    title: str
    measure: Measure
    base: Experiment
    grid: Grid
    seeds: int

    def cells(self) -> list[dict[str, Any]]:
        if prod(map(len, self.grid.values())) * self.seeds > MAX_RUNS:
            raise SettingsError(f"that is over {MAX_RUNS} runs; vary fewer values")
        return [dict(zip(self.grid, each, strict=True)) for each in product(*self.grid.values())]

    def runs(self, cell: dict[str, Any]) -> list[Experiment]:
        first = replace(self.base, **cell)
        return [replace(first, seed=first.seed + offset) for offset in range(self.seeds)]


def experiments(panels: list[Panel]) -> list[Experiment]:
    """Each run once, however many panels show it."""
    runs = (run for panel in panels for cell in panel.cells() for run in panel.runs(cell))
    return list(dict.fromkeys(runs))


def custom(base: Experiment, grid: Grid, seeds: int) -> list[Panel]:
    grid = grid or {"policy": [base.policy]}
    finding: Measure = "found" if base.scenario == "static" else "discovery"
    measures: dict[str, Measure] = {"Wait": "wait", "Routes": "routes", "Discovery": finding}
    if base.braking or "braking" in grid:
        measures["Urgent beacons"] = "urgent"
    return [Panel(title, measure, base, grid, seeds) for title, measure in measures.items()]
