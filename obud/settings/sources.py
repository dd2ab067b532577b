"""Gathers the settings: a flag beats a variable, which beats the file."""

import difflib
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obud.base import parsers
from obud.base.errors import SettingsError
from obud.base.text import read_text
from obud.settings.table import Settings, specs

SPECS = specs(Settings)
POSITION_SOURCES = ("position", "gpsd", "track")
CAN_SETTINGS = ("can", "can_dbc", "can_speed")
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
"""In a line. A dotted key costs the TOML parser the square of its length."""


def load(flags: Mapping[str, Any], environ: Mapping[str, str], file: Path | None) -> Settings:
    """`flags` are parsed already, and hold only what the user gave."""
    merged: dict[str, Any] = {}
    for layer in (_from_file(file) if file else {}, _from_environment(environ), flags):
        if len(sources := [name for name in POSITION_SOURCES if name in layer]) > 1:
            raise SettingsError(f"{' and '.join(sources)} are each a source of position; keep one")
        if sources:
            merged |= dict.fromkeys(POSITION_SOURCES)
        merged |= layer
    if "credentials" not in merged:
        raise SettingsError(
            "no credentials; give --credentials DIR, made by 'obud join' or 'obud pki enroll'"
        )
    if 0 < len(lacking := [name for name in CAN_SETTINGS if name not in merged]) < 3:
        flags_named = " and ".join(f"--{name.replace('_', '-')}" for name in lacking)
        raise SettingsError(f"a speed from CAN takes three settings; give {flags_named} too")
    return Settings(**merged)


def _parse(name: str, text: str, source: str) -> Any:
    try:
        return SPECS[name].parse(text.strip())
    except ValueError as error:
        raise SettingsError(f"{source} is {text[:80]!r}; {error}") from error


def _from_environment(environ: Mapping[str, str]) -> dict[str, Any]:
    given = {name: text for name in SPECS if (text := environ.get(f"OBUD_{name.upper()}"))}
    return {name: _parse(name, text, f"OBUD_{name.upper()}") for name, text in given.items()}


def _from_file(file: Path) -> dict[str, Any]:
    text = read_text(file)
    if len(text) > MAX_CONFIG:
        raise SettingsError(f"{file} is larger than {MAX_CONFIG >> 10} KiB, so it is no config")
    for number, line in enumerate(text.split("\n"), 1):
        if line.count(".") > MOST_DOTS and not line.lstrip().startswith("#"):
            raise SettingsError(f"{file}, line {number}, has over {MOST_DOTS} dots; no setting has")
    try:
        table = tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise SettingsError(f"{file} is not TOML: {error}{_likely_cause(text, error)}") from error
    found: dict[str, Any] = {}
    for key, value in table.items():
        name = key.strip().lower().replace("-", "_")
        if name not in SPECS:
            raise SettingsError(f"{file}: {_unknown(key, name, value)}")
        if name in found:
            raise SettingsError(f"{file} sets {name} twice; remove one")
        if name == "position" and isinstance(value, list):
            value = ",".join(map(str, value))
        misplaced = isinstance(value, bool) and SPECS[name].parse not in parsers.SWITCHES
        if misplaced or not isinstance(value, str | int | float):
            raise SettingsError(f"{file}: {key} must be a number or text in quotes")
        parsed = _parse(name, str(value), f"{file}: {key}")
        found[name] = file.parent / parsed if isinstance(parsed, Path) else parsed
    return found


def _likely_cause(text: str, error: Exception) -> str:
    place, lines = re.search(r"line (\d+)", str(error)), text.split("\n")
    line = lines[int(place[1]) - 1] if place else lines[-1]
    advice = next((advice for pattern, advice in _SLIPS if re.search(pattern, line)), None)
    return f": {line[:80]!r}" + (f"; {advice}" if advice else "")


def _unknown(key: str, name: str, value: object) -> str:
    if isinstance(value, dict):
        return f"there is no section [{key}]; put every key at the top level"
    nearest = difflib.get_close_matches(name, SPECS, n=1, cutoff=0)[0]
    return f"unknown key {key!r}; the nearest valid one is {nearest!r}"
