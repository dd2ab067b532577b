"""Finds a user's class by its name, MODULE:CLASS."""

import importlib
import inspect
import os
import re
import sys
import traceback
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

T = TypeVar("T")

_given: dict[str, type] = {}


def name_of(kind: type) -> str:
    """A name under which this process finds the class, even if it cannot be imported."""
    name = f"{kind.__module__}:{kind.__name__}"
    _given[name] = kind
    return name


def describe(error: BaseException) -> str:
    """One line on a failure in a user's code, with its place."""
    ours = (str(Path(__file__).parents[1]) + os.sep, "obud/", "<", os.path.dirname(os.__file__))
    theirs = [
        f for f in traceback.extract_tb(error.__traceback__) if not f.filename.startswith(ours)
    ]
    place = f" ({theirs[-1].filename}, line {theirs[-1].lineno})" if theirs else ""
    return f"{type(error).__name__}: {error!s:.200}{place}"


def _find(name: str) -> object:
    module, _, attribute = name.partition(":")
    if not re.fullmatch(r"\w+(\.\w+)*(?<!\.py):\w+", name):
        raise ValueError("write MODULE:CLASS with dots and no .py, such as my_folder.my_file:Mine")
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        found = importlib.import_module(module)
    except (Exception, SystemExit) as error:
        if isinstance(error, ModuleNotFoundError) and f"{module}.".startswith(f"{error.name}."):
            raise ValueError(
                f"there is no module {module} in this folder or on PYTHONPATH"
            ) from None
        raise ValueError(f"importing {module} failed with {describe(error)}") from error
    if not hasattr(found, attribute):
        raise ValueError(f"{getattr(found, '__file__', None) or module} has no {attribute}")
    return getattr(found, attribute)


def load(name: str, base: type[T]) -> type[T]:
    """Import a user's class. Raises ValueError with the cause."""
    kind = _given.get(name) or _find(name)
    if not isinstance(kind, type) or not issubclass(kind, base):
        raise ValueError(f"it is not a subclass of obud.research.{base.__name__}")
    if inspect.isabstract(kind):
        raise ValueError(f"it must define {', '.join(vars(kind)['__abstractmethods__'])}")
    try:
        inspect.signature(kind).bind()
    except TypeError:
        raise ValueError("its __init__ must work without arguments") from None
    return kind


def parser(names: Iterable[str], base: type) -> Callable[[str], str]:
    """The parser of a setting that takes one of our names, or a user's class."""

    def parse(text: str) -> str:
        if text.lower() in names:
            return text.lower()
        if ":" not in text:
            raise ValueError(f"choose from {', '.join(names)}, or give MODULE:CLASS")
        load(text, base)
        return text

    return parse
