"""Runs experiments on local cores or a Dask cluster, keeping each result as soon as it is there."""

import json
import multiprocessing
import signal
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import asdict
from functools import cache
from hashlib import blake2b, file_digest
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import Any

from obud.base import plugins
from obud.base.errors import ObudError
from obud.lab.sim.engine import simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.tally import Result
from obud.pki import store

Done = tuple[Experiment, Result]
CONNECT_TIMEOUT_S = 10


@cache
def _digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return file_digest(file, "blake2b").hexdigest()


def _file_of(experiment: Experiment, folder: Path) -> Path:
    """Named by all that the result depends on, so that a stale one is never reused."""
    settings = {
        k: float(v) if type(v) is int and k != "seed" else v for k, v in asdict(experiment).items()
    }
    settings["trace"] = experiment.trace and _digest(experiment.trace)
    sources = filter(None, map(plugins.source_of, (experiment.policy, experiment.attack)))
    settings["sources"] = list(map(_digest, sources))
    text = json.dumps([version("obud"), settings], sort_keys=True)
    return folder / f"{blake2b(text.encode(), digest_size=10).hexdigest()}.json"


def run(
    experiments: list[Experiment],
    folder: Path,
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int], None],
) -> dict[Experiment, Result]:
    """`progress` is told how many are done, those of an earlier call included."""
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[Experiment, Result] = {}
    for experiment in experiments:
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            results[experiment] = json.loads(_file_of(experiment, folder).read_bytes())["result"]
    progress(len(results))
    if left := [experiment for experiment in experiments if experiment not in results]:
        with closing(_on_cluster(left, scheduler) if scheduler else _locally(left, jobs)) as done:
            for experiment, result in done:
                text = json.dumps({"settings": asdict(experiment), "result": result})
                store.write_bytes(_file_of(experiment, folder), text.encode(), 0o644, replace=True)
                results[experiment] = result
                progress(len(results))
    return results


def _one(experiment: Experiment) -> Done:
    return experiment, simulate(experiment)


def _locally(experiments: list[Experiment], jobs: int) -> Generator[Done, None, None]:
    # A new process for each run hands its memory back. Ctrl-C is for the parent, which ends them.
    context = multiprocessing.get_context("spawn")
    ignore = (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(min(jobs, len(experiments)), signal.signal, ignore, 1) as pool:
        yield from pool.imap_unordered(_one, experiments)


def _on_cluster(experiments: list[Experiment], scheduler: str) -> Generator[Done, None, None]:
    try:
        dask: Any = import_module("distributed")
    except ImportError as error:
        raise ObudError("--scheduler needs Dask; install obud[cluster]") from error
    try:
        client = dask.Client(scheduler, timeout=CONNECT_TIMEOUT_S)
    except (OSError, ValueError) as error:
        raise ObudError(f"cannot reach a Dask scheduler at {scheduler}: {error}") from error
    with client:
        try:
            for future in dask.as_completed(client.map(_one, experiments)):
                yield future.result()
        except (dask.KilledWorker, CancelledError, ImportError) as error:
            raise ObudError(
                f"the cluster lost a run ({error!r}); check that its workers have obud, then "
                "run this again to resume"
            ) from error
