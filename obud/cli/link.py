import click

from obud.base import parsers
from obud.cli.options import Parsed
from obud.cli.progress import say
from obud.tools.link import sharing


@click.command("link")
@click.argument("interface", type=Parsed(parsers.interface))
@click.option("--undo", is_flag=True, help="Give the interface back its addresses and routes.")
@click.option(
    "--force", is_flag=True, help="Go ahead even if the interface carries the default route."
)
def command(interface: str, undo: bool, force: bool) -> None:
    """Hide this vehicle's network addresses. Run it as root.

    It makes the interface v2x0 on top of INTERFACE, with the one address that all vehicles share.
    INTERFACE then carries beacons alone: it loses its addresses, ARP and IPv6.
    """
    if undo:
        sharing.undo(interface, say)
    else:
        sharing.share(interface, force, say)
