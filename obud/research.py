"""The public interface for experiments. docs/research.md shows how to use it.

result = simulate("static", neighbors=20, attackers=4, seconds=5, policy="paper", seed=1)
print(result.summary["wait_ms"], len(result.beacons))
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from os import PathLike, fspath
from typing import Any

from obud.base import plugins
from obud.lab.attacks.public import Attack
from obud.lab.sim.engine import Simulation
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.world import SCENARIOS
from obud.lab.tally import NOTHING_HEARD
from obud.protocol.claims import Claim, Policy
from obud.settings.table import specs

__all__ = ["Attack", "Claim", "Policy", "simulate"]


class _Result:
    """What `simulate` returns."""

    def __init__(self, summary: dict[str, Any], rows: Callable[[], Iterator[dict[str, Any]]]):
        self.summary = summary
        """What `obud sim --json` prints."""
        self._rows = rows

    @cached_property
    def beacons(self) -> list[dict[str, Any]]:
        """One for each counted reception: the rows of `obud sim --beacons`."""
        return list(self._rows())


def simulate(
    scenario: str = "static", file: str | PathLike[str] | None = None, **settings: object
) -> _Result:
    """Run `obud sim`. Its options are the keywords, and `policy` and `attack` may be classes.

    An unknown keyword raises TypeError, and a wrong value ValueError.
    """
    if scenario not in SCENARIOS:
        raise ValueError(f"scenario is {scenario!r}; choose from {', '.join(SCENARIOS)}")
    if (scenario == "trace") != (file is not None):
        raise ValueError("give a file with 'trace', and with no other scenario")
    known, parsed = specs(Experiment), {}
    for name, value in settings.items():
        if name not in known:
            raise TypeError(f"there is no setting {name!r}; choose from {', '.join(known)}")
        if value is not None:
            text = plugins.name_of(value) if isinstance(value, type) else str(value)
            try:
                parsed[name] = known[name].parse(text)
            except ValueError as error:
                raise ValueError(f"{name} is {text!r}; {error}") from error
    trace = None if file is None else fspath(file)
    simulation = Simulation(Experiment(scenario=scenario, trace=trace, **parsed), keep_rows=True)
    summary = simulation.run()
    for note in (
        *simulation.world.traffic.notes,
        *([] if summary["received"] else [NOTHING_HEARD]),
    ):
        warnings.warn(note, stacklevel=2)
    return _Result(summary, simulation.scorecard.rows)
