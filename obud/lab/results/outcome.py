"""All that a run has found, as plain data. The other files here only present it."""

import os

from obud import __version__
from obud.lab.scenario.director import Director
from obud.lab.sim.scoring.doubts import in_words
from obud.lab.tally import NOTHING_HEARD, Result

TOO_SLOW = (
    "this host was too slow for the scenario during {}, so those figures are marked; use fewer "
    "daemons, neighbors or forgeries, or --simulate"
)


def phases(director: Director) -> list[Result]:
    return [
        {"name": act.name, "start_s": act.start_s, "end_s": act.end_s}
        | act.offensive.described()
        | {"too_slow": director.too_slow(act)}
        for act in director.acts
        if act.end_s > act.start_s
    ]


def outcome(director: Director) -> Result:
    scenario, cast = director.scenario, director.cast
    results = director.results()
    return {
        "results": results,
        "scenario": {"name": scenario.name, "text": scenario.text},
        "seed": scenario.experiment.seed,
        "version": __version__,
        "way": cast.way,
        "cores": len(os.sched_getaffinity(0)) if cast.live else None,
        "crowd": director.crowd,
        "complete": director.complete,
        "too_slow": any(each["too_slow"] for each in results),
        "phases": phases(director),
        "changes": director.changes,
        "series": director.series,
    }


def cautions(outcome: Result) -> list[str]:
    """What a reader must know before trusting the figures."""
    found, results = [], outcome["results"]
    if slow := [each["name"] for each in outcome["phases"] if each["too_slow"]]:
        found.append(TOO_SLOW.format(", ".join(slow)))
    if not outcome["complete"]:
        found.append("the run ended early, so beacons that still waited count as not accepted")
    if outcome["crowd"] and outcome["way"] == "simulated":
        found.append("this is an approximation, since the crowd verifies nothing")
    if problems := sorted({name for each in results for name in each["problems"]}):
        found.append(f"daemons reported problems with their health: {', '.join(problems)}")
    if not any(each["received"] for each in results):
        found.append(
            NOTHING_HEARD.partition(";")[0] + "; check the range, the loss and the traffic"
        )
    return found


def doubts(outcome: Result) -> list[str]:
    """A sentence for each group and phase that met a motion liar, or doubted an honest beacon."""
    return [
        f"{each['group']}, {each['phase']}: {in_words(each['doubt'])}"
        for each in outcome["results"]
        if each["doubt"]["lies"] or each["doubt"]["honest_doubted"]
    ]


def origin(outcome: Result) -> str:
    """One line on what made the figures."""
    way = outcome["way"] if outcome["way"] == "simulated" else f"as {outcome['way']}"
    name, seed = outcome["scenario"]["name"], outcome["seed"]
    return f"{name}, seed {seed}, {way}, obud {outcome['version']}"
