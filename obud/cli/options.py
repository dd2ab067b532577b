"""Turns the tables of settings into command-line options."""

from collections.abc import Callable
from dataclasses import fields
from functools import wraps
from typing import Any, TypeVar

import click

from obud.base import parsers
from obud.settings.table import Settings, specs

F = TypeVar("F", bound=Callable[..., Any])
T = TypeVar("T")


class Parsed(click.ParamType):  # type: ignore[type-arg]  # It is generic only in new versions.
    """A click type that runs one of our parsers."""

    name = "value"

    def __init__(self, parse: Callable[[str], Any]) -> None:
        self._parse = parse

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        if not isinstance(value, str):
            return value
        try:
            return self._parse(value.strip())
        except ValueError as error:
            self.fail(f"{value[:80]!r}; {error}", param, ctx)


PATH = Parsed(parsers.path)


def option(
    flag: str, default: Any, parse: Callable[[str], Any], metavar: str, help: str, **more: Any
) -> Callable[[F], F]:
    if parse is parsers.switch:
        return click.option(f"{flag}/--no-{flag[2:]}", default=default, help=help)
    if default is not None:
        more["default"] = ("on" if default else "off") if parse is parsers.on_off else default
    return click.option(flag, type=Parsed(parse), metavar=metavar, help=help, **more)


def options_of(table: type, *only: str) -> Callable[[F], F]:
    """One option for each setting of a dataclass, or for those named."""

    def decorate(command: F) -> F:
        defaults = {each.name: each.default for each in fields(table)}
        for name, spec in reversed(specs(table).items()):
            if not only or name in only:
                default = defaults[name]
                shown = str(default) if isinstance(default, tuple) else default
                command = option(f"--{name.replace('_', '-')}", shown, *spec)(command)
        return command

    return decorate


def build(table: type[T], given: dict[str, Any]) -> T:
    """The dataclass, from whichever of its settings are among `given`."""
    return table(**{name: given[name] for name in specs(table) if name in given})


def explicit(given: dict[str, Any]) -> dict[str, Any]:
    """The options that the user has typed, without the defaults."""
    context = click.get_current_context()
    typed = click.core.ParameterSource.COMMANDLINE
    return {k: v for k, v in given.items() if context.get_parameter_source(k) is typed}


json_option = click.option("--json", "as_json", is_flag=True, help="Print the result as JSON.")
control_option = click.option(
    "--control",
    type=PATH,
    required=True,
    envvar="OBUD_CONTROL",
    metavar="SOCKET",
    help="The daemon's control socket.",
)
config_option = click.option(
    "--config", type=PATH, envvar="OBUD_CONFIG", metavar="FILE", help="A TOML file of settings."
)


def logged(command: Callable[..., None]) -> Callable[..., None]:
    """Give a long-running command the log's options, and a log."""

    @wraps(command)
    def run(log_level: str, log_format: str, **given: Any) -> None:
        from obud.base import logs  # Here, since it slows the start of small commands.

        with logs.configured(log_level, log_format):
            command(**given)

    return options_of(Settings, "log_level", "log_format")(run)
