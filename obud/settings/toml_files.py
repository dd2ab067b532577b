"""Reads TOML files of settings. Each fault is told with its key and its likely cause."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obud.base import parsers
from obud.base.errors import SettingsError
from obud.base.text import read_text
from obud.settings.table import Spec

_SLIPS = (
    (r"^\s*;|;\s*$", "TOML has no semicolons, and its comments start with #"),
    (r"=\s*-?\d+,\d+\s*(#|$)", "use a decimal point"),
    ("[\u2018\u2019\u201c\u201d\u201e]", "use straight quotes"),
    ("[\xa0\u200b]", "it holds an invisible character, so type it again"),
    (r"\\", "put a path with backslashes in single quotes"),
    (r"=\s*[^\s\"'\[]", "put text in quotes"),
)
MAX_CONFIG = 256 << 10
MOST_DOTS = 100
"""The most dots in a line. A dotted key costs the TOML parser the square of its length."""


def read_toml(file: Path) -> dict[str, Any]:
    return parsed_toml(read_text(file), file)


def parsed_toml(text: str, file: Path) -> dict[str, Any]:
    if len(text) > MAX_CONFIG:
        raise SettingsError(f"{file} is larger than {MAX_CONFIG >> 10} KiB, so it is not a config")
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MOST_DOTS and not line.lstrip().startswith("#"):
            raise SettingsError(
                f"{file}, line {number}, has over {MOST_DOTS} dots, which no setting needs"
            )
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{file} is not TOML: {error}{_likely_cause(text, error)}") from error


def _likely_cause(text: str, error: Exception) -> str:
    place, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line)), None)
    return f": {line[:80]!r}" + (f"; {advice}" if advice else "")


def name_of(key: str) -> str:
    """A key may be spelled as its flag or its variable is."""
    return key.strip().lower().replace("-", "_")


def parsed(spec: Spec, text: str, source: str) -> Any:
    try:
        return spec.parse(text.strip())
    except ValueError as error:
        raise SettingsError(f"{source} is {text[:80]!r}; {error}") from error


def parsed_table(
    table: Mapping[str, Any], known: Mapping[str, Spec], where: str, folder: Path
) -> dict[str, Any]:
    """Parse a table's values. `where` names the table in messages. A path counts from `folder`."""
    found: dict[str, Any] = {}
    for key, value in table.items():
        if (name := name_of(key)) not in known:
            nearest = difflib.get_close_matches(name, known, n=1, cutoff=0)[0]
            raise SettingsError(
                f"{where}: unknown key {key[:80]!r}; the nearest valid one is {nearest!r}"
            )
        if name in found:
            raise SettingsError(f"{where} sets {name} twice; remove one")
        if name == "position" and isinstance(value, list):
            value = ",".join(map(str, value))
        misplaced = isinstance(value, bool) and known[name].parse not in parsers.SWITCHES
        if misplaced or not isinstance(value, str | int | float):
            raise SettingsError(f"{where}: {key} must be a number or text in quotes")
        value = parsed(known[name], str(value), f"{where}: {key}")
        found[name] = folder / value if isinstance(value, Path) else value
    return found
