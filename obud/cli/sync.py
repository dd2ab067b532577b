import os
import random
import time
from pathlib import Path
from typing import Any

import click

from obud.base import logs, parsers
from obud.base.errors import ObudError
from obud.base.logs import log
from obud.cli.options import config_option, explicit, option, options_of
from obud.cli.progress import say
from obud.fleet.session import address_of
from obud.fleet.vehicle import Sync
from obud.settings import sources
from obud.settings.table import Settings

REMIND_S = 3600


@click.command("sync")
@config_option
@options_of(Settings, "credentials", "state", "log_level", "log_format")
@option("--every", 10, parsers.number(0.1, 86_400), "S", "How often to call the authority.")
@option("--url", None, str, "URL", "Where the authority is now, if it has moved.")
@click.option("--once", is_flag=True, help="Call it once, and fail if that fails.")
def command(config: Path | None, every: float, url: str | None, once: bool, **flags: Any) -> None:
    """Renew this vehicle's credentials, fetch the revocation list, and hand in evidence.

    It runs beside the daemon, and takes the two folders from the same settings.
    """
    settings = sources.load(explicit(flags), os.environ, config)
    if url:
        address_of(url)
    folders = settings.credentials, settings.state_folder
    if once:
        Sync(*folders, say, url).once()
        return
    with logs.configured(settings.log_level, settings.log_format):
        sync = Sync(*folders, log.info, url)
        log.info("syncing", authority=sync.membership().url)
        _keep_calling(sync, every)


def _keep_calling(sync: Sync, every_s: float) -> None:
    """A fault is logged when it starts, once an hour while it lasts, and when it ends."""
    fault, failing_since, told_at = None, 0.0, 0.0
    while True:
        try:
            sync.once()
        except (ObudError, OSError) as error:
            now = time.monotonic()
            failing_since = failing_since if fault else now
            if str(error) != fault or now - told_at > REMIND_S:
                hours, waiting = round((now - failing_since) / 3600, 1), sync.evidence_waiting()
                log.warning(f"{error}; retrying", for_hours=hours, evidence_waiting=len(waiting))
                fault, told_at = str(error), now
        else:
            if fault:
                log.info("in touch with the authority again")
            fault = None
        time.sleep(every_s * random.uniform(0.8, 1.2))
