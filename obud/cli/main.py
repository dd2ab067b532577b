"""The `obud` command."""

import importlib
import os
import signal
import sys
from pathlib import Path

import click

from obud import __version__
from obud.base.errors import ObudError
from obud.cli.progress import warn

BUILD = "compiled" if any(Path(__file__).parents[1].glob("_core*.so")) else "plain Python"
SECTIONS = {
    "A vehicle": ("run", "check", "status", "link", "inject"),
    "Applications": ("warn", "watch", "send", "bridge", "stations", "cut", "mend"),
    "Maps and records": ("view", "record", "report", "inspect"),
    "A fleet": ("pki", "join", "sync"),
    "Experiments": ("demo", "lab", "flood", "sim", "sweep", "play", "bench"),
}
COMMANDS = tuple(name for names in SECTIONS.values() for name in names)


class LazyGroup(click.Group):
    """A group that imports each command only when it runs, which keeps the daemon small."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"obud.cli.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        for title, names in SECTIONS.items():
            commands = ((name, self.get_command(ctx, name)) for name in names)
            with formatter.section(title):
                formatter.write_dl(
                    [(name, it.get_short_help_str(200)) for name, it in commands if it]
                )


@click.group(
    cls=LazyGroup, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, message=f"%(prog)s, version %(version)s ({BUILD})")
def obud() -> None:
    """Send signed safety beacons between vehicles, and keep verifying them under a flood."""


def _fail(message: str, status: int) -> None:
    warn(message)
    sys.exit(status)


def _fill_closed_descriptors() -> None:
    """Open /dev/null in place of a closed stdin, stdout or stderr.

    Otherwise a socket or the ledger would get that number, and with it our output.
    """
    while (descriptor := os.open(os.devnull, os.O_RDWR)) <= 2:
        os.set_inheritable(descriptor, True)
        name, mode = (("stdin", "r"), ("stdout", "w"), ("stderr", "w"))[descriptor]
        setattr(sys, name, os.fdopen(descriptor, mode, closefd=False))
    os.close(descriptor)


def main() -> None:
    _fill_closed_descriptors()
    # Asked to stop in any way, a command unwinds and cleans up as it does on Ctrl-C.
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    if signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    try:
        sys.exit(obud.main(prog_name="obud", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(error.exit_code)
    except click.UsageError as error:
        path = error.ctx.command_path if error.ctx else "obud"
        _fail(f"{' '.join(error.format_message().split())} (see '{path} --help')", error.exit_code)
    except click.Abort:
        sys.exit(130)
    except RuntimeError as error:
        # A stop that lands inside one of threading's waits comes out as an error about its lock.
        if not isinstance(error.__context__, KeyboardInterrupt):
            raise
        sys.exit(130)
    except ObudError as error:
        _fail(str(error), error.exit_status)
    except OSError as error:
        _fail(f"{error.filename}: {error.strerror}" if error.filename else str(error), 1)
