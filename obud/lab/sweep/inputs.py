"""The files that a run's result depends on: obud's code, the user's, and the trace."""

import ast
import sys
from collections.abc import Iterator
from functools import cache
from hashlib import blake2b, file_digest
from importlib.util import resolve_name
from pathlib import Path

from obud.base import plugins
from obud.lab.sim.experiment import Experiment

_OBUD = Path(__file__).parents[2]
Digests = dict[str, str]
"""By what a message would call each."""


def digests(experiment: Experiment) -> Digests:
    """Digests of all that a run depends on, as this process first saw it.

    It raises ValueError if a user's class cannot be loaded.
    """
    found = {"obud": _own_digest()}
    for name in (each for each in (experiment.policy, experiment.attack) if ":" in each):
        plugins.load(name, object)
        found |= _modules(name.partition(":")[0])
    return found | ({"the trace": _digest(experiment.trace)} if experiment.trace else {})


@cache
def _digest(path: str | Path) -> str:
    with open(path, "rb") as file:
        return file_digest(file, "blake2b").hexdigest()


@cache
def _own_digest() -> str:
    files = sorted([*_OBUD.rglob("*.py"), *_OBUD.rglob("*.cc")])
    return blake2b("".join(map(_digest, files)).encode()).hexdigest()


@cache
def _modules(first: str) -> Digests:
    """Digests of a module, and of those in its folder that it imports.

    Installed packages do not count.
    """
    file = Path(sys.modules[first].__file__ or "")
    root = file.parents[first.count(".") + (file.stem == "__init__")]
    found, waiting = {f"the module {first}": _digest(file)}, [(first, file)]
    while waiting:
        for name in _imports(*waiting.pop()):
            package, stem = name.partition(".")[0], root.joinpath(*name.split("."))
            foreign = root.name.endswith("-packages") and package != first.partition(".")[0]
            for path in (stem.with_name(f"{stem.name}.py"), stem / "__init__.py"):
                key = f"the module {name}"
                if package != "obud" and not foreign and key not in found and path.is_file():
                    found[key] = _digest(path)
                    waiting.append((name, path))
    return found


def _imports(module: str, file: Path) -> Iterator[str]:
    """The names that a module may import, and its own package."""
    if parent := module.rpartition(".")[0]:
        yield parent
    package = module if file.stem == "__init__" else parent
    for node in ast.walk(ast.parse(file.read_bytes())) if file.suffix == ".py" else ():
        if isinstance(node, ast.Import):
            yield from (each.name for each in node.names)
        elif isinstance(node, ast.ImportFrom) and (package or not node.level):
            yield (base := resolve_name("." * node.level + (node.module or ""), package))
            yield from (f"{base}.{each.name}" for each in node.names)
