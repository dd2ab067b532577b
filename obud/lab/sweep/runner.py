"""Runs experiments on local cores or a Dask cluster, keeping each result as soon as it is there.

Invariant: a result is stored under the name of the very code that made it. Each run has a new
process, which first checks that its files are the ones in the name.
"""

import json
import multiprocessing
import signal
import socket
import time
from collections.abc import Callable, Generator
from concurrent.futures import CancelledError
from contextlib import closing, suppress
from dataclasses import asdict
from functools import partial
from hashlib import blake2b
from importlib import import_module
from pathlib import Path
from typing import Any

from obud.base.errors import ObudError
from obud.base.text import Note
from obud.lab.sim.engine import simulate
from obud.lab.sim.experiment import Experiment
from obud.lab.sweep.inputs import Digests, digests
from obud.lab.tally import Result
from obud.linux.apart import call_apart
from obud.pki import store

Job = tuple[Experiment, Digests]
Done = tuple[Experiment, Result]
CONNECT_TIMEOUT_S = 10
POLL_S = 0.2


def _file_of(experiment: Experiment, folder: Path) -> Path:
    """Named by all that the result depends on, so that a stale one is never reused."""
    settings = {
        k: float(v) if type(v) is int and k != "seed" else v for k, v in asdict(experiment).items()
    }
    text = json.dumps([digests(experiment), settings | {"trace": None}], sort_keys=True)
    return folder / f"{blake2b(text.encode(), digest_size=10).hexdigest()}.json"


def run(
    experiments: list[Experiment],
    folder: Path,
    jobs: int,
    scheduler: str | None,
    progress: Callable[[int], None],
    warn: Note,
) -> dict[Experiment, Result]:
    """Run the experiments that have no stored result.

    `progress` is told how many are done, those of an earlier call included.
    """
    folder.mkdir(parents=True, exist_ok=True)
    results: dict[Experiment, Result] = {}
    for experiment in experiments:
        with suppress(FileNotFoundError, ValueError, KeyError, TypeError):
            results[experiment] = json.loads(_file_of(experiment, folder).read_bytes())["result"]
    progress(len(results))
    if left := [(each, digests(each)) for each in experiments if each not in results]:
        runs = _on_cluster(left, scheduler, warn) if scheduler else _locally(left, jobs)
        with closing(runs):
            for experiment, result in runs:
                text = json.dumps({"settings": asdict(experiment), "result": result})
                store.write_bytes(_file_of(experiment, folder), text.encode(), 0o644, replace=True)
                results[experiment] = result
                progress(len(results))
    return results


def _one(job: Job) -> Done:
    (experiment, wanted), host = job, socket.gethostname()
    again = "give each machine the same files, and run this again to resume"
    try:
        found = digests(experiment)
    except (ValueError, OSError) as error:
        raise ObudError(f"a run cannot start on {host}: {error}; {again}") from error
    if other := [name for name in wanted if found.get(name) != wanted[name]]:
        raise ObudError(f"on {host}, {other[0]} is not what this sweep began with; {again}")
    return experiment, simulate(experiment)


def _on_a_worker(job: Job) -> Done:
    """A Dask worker itself would keep each module as it first imported it."""
    work = f"make a run on {socket.gethostname()}"
    return call_apart(work, partial(_one, job), "start fewer workers there")


def _locally(jobs: list[Job], cores: int) -> Generator[Done, None, None]:
    # A new process for each run hands its memory back. Ctrl-C is for the parent, which ends them.
    context = multiprocessing.get_context("spawn")
    ignore = (signal.SIGINT, signal.SIG_IGN)
    with context.Pool(min(cores, len(jobs)), signal.signal, ignore, 1) as pool:
        yield from pool.imap_unordered(_one, jobs)


def _on_cluster(jobs: list[Job], scheduler: str, warn: Note) -> Generator[Done, None, None]:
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
            # A cluster may start its workers only once there is work, so their lack is no error.
            futures, told = dask.as_completed(client.map(_on_a_worker, jobs)), False
            while not futures.is_empty():
                yield from (each.result() for each in futures.next_batch(block=False))
                if (deserted := not client.nthreads()) and not told:
                    warn(f"the cluster has no workers; waiting for 'dask worker {scheduler}'")
                told = deserted
                time.sleep(POLL_S)
        except ObudError:
            raise
        except (Exception, CancelledError) as error:  # Dask passes on whatever a worker raised.
            raise ObudError(
                f"the cluster lost a run ({error!r:.300}); check that its scheduler and workers "
                "were started with this version of obud, then run this again to resume"
            ) from error
