from contextlib import suppress
from pathlib import Path
from socket import SOCK_DGRAM

import click

from obud.base import parsers
from obud.cli.options import Parsed, option
from obud.cli.progress import warn
from obud.linux import unix_sockets
from obud.tools.link import injector
from obud.tools.link.adapter import kernel_doubt


@click.command("inject")
@click.argument("interface", type=Parsed(parsers.interface))
@option(
    "--socket",
    None,
    parsers.path,
    "SOCKET",
    "The socket to open. Give the daemon the same path as --injector.",
    required=True,
)
@option(
    "--socket-group",
    None,
    parsers.unix_group,
    "GROUP",
    "Let this group use the socket. The daemon's user must be in it.",
)
@option(
    "--mbps",
    12,
    parsers.number(1, 54),
    "RATE",
    "The bit rate, as for iw's mcast_rate. A 10 MHz channel halves it.",
)
def command(interface: str, socket: Path, socket_group: int | None, mbps: float) -> None:
    """Send a daemon's beacons with fresh 802.11 sequence numbers for each pseudonym.

    INTERFACE must be in OCB mode, which is Linux's name for 802.11p. Start the command as root. It
    gives up those rights once it has its socket.
    """
    daemon = unix_sockets.bind(socket, "--socket", socket_group, SOCK_DGRAM)
    air = injector.open_monitor(interface)
    injector.give_up_root()
    if doubt := kernel_doubt():
        warn(doubt)
    with suppress(KeyboardInterrupt):
        injector.serve(daemon, air, injector.Framer(mbps))
