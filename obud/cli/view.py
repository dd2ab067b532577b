from pathlib import Path

import click

from obud.base import parsers
from obud.base.loop import run_until_signal
from obud.cli.options import PATH, option
from obud.cli.progress import warn
from obud.tools.headlines import Decoder
from obud.tools.view.live import LiveScene
from obud.tools.view.recordings import recordings
from obud.tools.view.replay import ReplayedScene
from obud.tools.view.scene import Scene
from obud.tools.view.server import DEFAULT_PORT, serve


@click.command("view")
@click.option(
    "--control",
    type=PATH,
    envvar="OBUD_CONTROL",
    metavar="SOCKET",
    help="The daemon's control socket.",
)
@option(
    "--replay",
    None,
    parsers.path,
    "DIR",
    "Replay this record. More of them may follow.",
    multiple=True,
)
@click.argument("more", nargs=-1, type=PATH, metavar="[DIR]...")
@option("--port", DEFAULT_PORT, parsers.integer(1, 65535), "PORT", "The page's port on 127.0.0.1.")
def command(
    control: Path | None, replay: tuple[Path, ...], more: tuple[Path, ...], port: int
) -> None:
    """Serve a map of a daemon's neighbors, live or from records.

    Give --control SOCKET for a running daemon, or --replay DIR... for records.
    """
    scene: Scene
    if replay:
        scene = ReplayedScene(recordings([*replay, *more], warn), Decoder(warn))
    elif control and not more:
        scene = LiveScene(control, Decoder(warn))
    else:
        raise click.UsageError("give --control or --replay")
    run_until_signal(serve(scene, port, click.echo))
