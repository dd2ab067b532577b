"""Gathers the settings: a flag beats a variable, which beats the file."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from obud.base.errors import SettingsError
from obud.settings.table import Settings, specs
from obud.settings.toml_files import name_of, parsed, parsed_table, read_toml

SPECS = specs(Settings)
POSITION_SOURCES = ("position", "gpsd", "track")
CAN_SETTINGS = ("can", "can_dbc", "can_speed")


def load(flags: Mapping[str, Any], environ: Mapping[str, str], file: Path | None) -> Settings:
    """Merge the settings from all sources.

    `flags` are parsed already, and hold only what the user gave.
    """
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


def _from_environment(environ: Mapping[str, str]) -> dict[str, Any]:
    given = {name: text for name in SPECS if (text := environ.get(f"OBUD_{name.upper()}"))}
    return {name: parsed(SPECS[name], text, f"OBUD_{name.upper()}") for name, text in given.items()}


def _from_file(file: Path) -> dict[str, Any]:
    table = read_toml(file)
    for key, value in table.items():
        if isinstance(value, dict) and name_of(key) not in SPECS:
            raise SettingsError(
                f"{file}: there is no section [{key}]; put every key at the top level"
            )
    return parsed_table(table, SPECS, f"{file}", file.parent)
