import os
from pathlib import Path
from typing import Any

import click

from obud.base import logs, parsers
from obud.base.logs import log
from obud.cli.options import config_option, explicit, option, options_of
from obud.cli.progress import say, warn
from obud.fleet.staying import StayingInTouch
from obud.fleet.sync import Sync
from obud.fleet.uplink import address_of
from obud.linux.time_service import why_unset
from obud.settings import sources
from obud.settings.table import Settings

EVERY = "How often to call while no connection stays open. Above 30, none does."


@click.command("sync")
@config_option
@options_of(Settings, "credentials", "state", "log_level", "log_format")
@option("--every", 10, parsers.number(0.1, 86_400), "S", EVERY)
@option("--url", None, str, "URL", "Where the authority is now, if it has moved.")
@click.option("--once", is_flag=True, help="Call it once, and fail if that fails.")
def command(config: Path | None, every: float, url: str | None, once: bool, **flags: Any) -> None:
    """Renew this vehicle's credentials, fetch the revocation list, and hand in evidence.

    It runs beside the daemon, and takes the two folders from the same settings.
    It heeds HTTPS_PROXY and NO_PROXY.
    """
    settings = sources.load(explicit(flags), os.environ, config)
    if url:
        address_of(url)
    folders = settings.credentials, settings.state_folder

    def clock_is_set() -> bool:
        return not (settings.wait_for_clock and why_unset(settings.rules().max_age))

    if once:
        Sync(*folders, say, url, warn, clock_is_set).once()
        return
    with logs.configured(settings.log_level, settings.log_format):
        sync = Sync(*folders, log.info, url, log.warning, clock_is_set)
        log.info("syncing", authority=sync.membership().url)
        StayingInTouch(sync, every).run()
