"""The paper's figures, by their numbers there, and our own."""

from dataclasses import replace
from typing import Any

from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.sim.experiment import Experiment
from obud.lab.sweep.plan import Grid, Measure, Panel

STATIC = Experiment(policy="paper")
HIGHWAY = replace(STATIC, scenario="highway")
STATIC_FLOOD = replace(STATIC, attackers=4, head_start=10)
HIGHWAY_FLOOD = replace(HIGHWAY, attackers=10, head_start=10)
OURS = Experiment(seconds=10)
OURS_FLOOD = replace(OURS, attackers=4)
STATIC_STOPS = replace(OURS_FLOOD, braking=4, seconds=6)
HIGHWAY_STOPS = replace(STATIC_STOPS, scenario="highway", attackers=10, braking=2, seconds=3)

DENSITIES: Grid = {"neighbors": [20, 30, 40, 50, 60, 70, 80]}
HINTS: Grid = {"hints": [1, 2, 3, 4, 5]}
LOSSES: Grid = {"loss": [0.1, 0.2, 0.3, 0.4, 0.5]}
HEAVY_LOSSES: Grid = {"loss": [0.2, 0.4, 0.6, 0.8]}
RIVALS: Grid = {"policy": ["paper", "triage"]}
_SCHEMES: Grid = {"policy": ["tesla-only", "paper", "triage"]}
_ALL: Grid = {"policy": [*_SCHEMES["policy"], "verify-all"]}
_PAPERS_LOSSES: Grid = {"loss": [0.2, 0.6, 0.8]}
_DENSE: Grid = {"neighbors": [60, 120]}
_CALM_AND_ATTACKED: list[tuple[str, dict[str, Any], Grid]] = [
    ("no attack", {"attackers": 0}, _DENSE | RIVALS),
    ("triage under attack", {}, {"attack": list(OUTSIDERS)} | _DENSE),
]

QUICK_SECONDS = 4


def _panel(title: str, measure: Measure, base: Experiment, grid: Grid) -> Panel:
    return Panel(title, measure, base, grid, seeds=3 if base.seconds == OURS.seconds else 5)


def _each(measure: Measure, base: Experiment, *grids: Grid) -> list[Panel]:
    title = f"{base.scenario}, no attack"
    return [_panel(f"{title}, by {next(iter(grid))}", measure, base, grid) for grid in grids]


def _benign_static(measure: Measure) -> list[Panel]:
    baseline = DENSITIES | {"policy": ["tesla-fcfs", "tesla-only"]}
    sparse: Grid = {"neighbors": [20, 30], "policy": ["verify-all"]}
    return [
        _panel("static, every signature", measure, STATIC, sparse),
        _panel("static, no hints", measure, STATIC, baseline),
        *_each(measure, STATIC, DENSITIES, HINTS, LOSSES),
    ]


def _flooded(base: Experiment, hints: list[int], *measures: Measure) -> list[Panel]:
    title = f"{base.scenario}, {base.attackers} attackers"
    return [
        _panel(f"{title}, {count} hints", measure, replace(base, hints=count), HEAVY_LOSSES)
        for count in hints
        for measure in measures
    ]


PRESETS: dict[str, list[Panel]] = {
    "fig5": _benign_static("wait"),
    "fig6": _benign_static("routes"),
    "fig7": _each("found", STATIC, DENSITIES, HINTS, LOSSES),
    "fig8": _flooded(STATIC_FLOOD, [2, 4], "wait", "routes", "found"),
    "fig10": [
        panel
        for grid in ({"hints": [0, *HINTS["hints"]]}, LOSSES)
        for measure in ("discovery", "wait", "routes")
        for panel in _each(measure, HIGHWAY, grid)
    ],
    "fig11": _flooded(HIGHWAY_FLOOD, [0, 2, 4], "share"),
    "fig12": _flooded(HIGHWAY_FLOOD, [0, 2, 4], "discovery"),
    "fig13": _flooded(HIGHWAY_FLOOD, [2, 4], "wait", "routes"),
    "paper": [
        _panel("Fig. 5: no attack", "wait", STATIC, {"neighbors": [40, 60, 80]} | _SCHEMES),
        _panel("Fig. 6: no attack", "routes", STATIC, _SCHEMES),
        _panel("Fig. 7: no attack, 40 neighbors", "found", replace(STATIC, neighbors=40), _ALL),
        _panel("Fig. 8: 4 attackers", "wait", STATIC_FLOOD, _PAPERS_LOSSES | RIVALS),
        _panel("Fig. 8: 4 attackers", "found", STATIC_FLOOD, _PAPERS_LOSSES | RIVALS),
        Panel(
            "Fig. 11: highway",
            "share",
            replace(HIGHWAY_FLOOD, seconds=20),
            {"attackers": [0, 10]} | _SCHEMES,
            seeds=3,
        ),
    ],
    "triage": [
        _panel("No attack", "wait", OURS, {"neighbors": [40, 60, 80]} | RIVALS),
        _panel("1,000 forgeries a second", "wait", OURS_FLOOD, _PAPERS_LOSSES | RIVALS),
    ],
    "attacks": [_panel("triage, 4 attackers", "wait", OURS_FLOOD, {"attack": list(OUTSIDERS)})],
    "urgent": [
        Panel(f"{base.scenario}, {title}", "urgent", replace(base, **change), grid, seeds=1)
        for base in (STATIC_STOPS, HIGHWAY_STOPS)
        for title, change, grid in _CALM_AND_ATTACKED
    ],
}


def quick(panel: Panel) -> Panel:
    """One seed, a few seconds, and three values of each number."""

    def thinned(values: list[object]) -> list[object]:
        if len(values) <= 3 or isinstance(values[0], str):
            return values
        return [values[0], values[len(values) // 2], values[-1]]

    base = replace(panel.base, seconds=QUICK_SECONDS, head_start=1)
    grid = {name: thinned(values) for name, values in panel.grid.items()}
    return replace(panel, base=base, grid=grid, seeds=1)
