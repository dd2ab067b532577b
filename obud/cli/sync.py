import os
import threading
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import click

from obud.base import logs, parsers
from obud.base.logs import log
from obud.base.text import Note
from obud.cli.options import config_option, explicit, option, options_of
from obud.cli.progress import say, warn
from obud.fleet.logbook import Logbook
from obud.fleet.staying import StayingInTouch
from obud.fleet.sync import Sync
from obud.fleet.uplink import address_of
from obud.fleet.uploading import Uploader
from obud.linux.time_service import why_unset
from obud.settings import sources
from obud.settings.table import Settings

EVERY = (
    "How often to call the authority while no connection is open. Above 30, no "
    "connection is kept open."
)
AGAIN_S = 10


def _on_the_side(work: Callable[[], None]) -> None:
    """Run `work` in a thread, so that it delays no list. It is started again if it fails."""

    def keep_at_it() -> None:
        while True:
            try:
                work()
            except Exception as error:
                log.error("a fault in obud; please report it", exc_info=error)
                time.sleep(AGAIN_S)

    threading.Thread(target=keep_at_it, daemon=True).start()


@click.command("sync")
@config_option
@options_of(Settings, "credentials", "state", "log_level", "log_format")
@option("--control", None, parsers.path, "SOCKET", "The daemon's socket, to report its health.")
@option("--records", None, parsers.path, "DIR", "Upload this record, from 'obud record'.")
@option("--every", 10, parsers.number(0.1, 86_400), "S", EVERY)
@option("--url", None, str, "URL", "Where the authority is now, if it has moved.")
@click.option(
    "--once", is_flag=True, help="Call the authority once, and exit with an error if that fails."
)
def command(
    config: Path | None,
    records: Path | None,
    every: float,
    url: str | None,
    once: bool,
    **flags: Any,
) -> None:
    """Renew this vehicle's credentials, fetch the revocation list, and hand in evidence.

    It runs beside the daemon, and takes the two folders and the socket from the same settings.
    It heeds HTTPS_PROXY and NO_PROXY.
    """
    settings = sources.load(explicit(flags), os.environ, config)
    if url:
        address_of(url)
    folders = settings.credentials, settings.state_folder

    def clock_is_set() -> bool:
        return not (settings.wait_for_clock and why_unset(settings.rules().max_age))

    def parts(tell: Note, warning: Note) -> tuple[Sync, Uploader | None, Logbook]:
        sync = Sync(*folders, tell, url, warning, clock_is_set)
        uploader = Uploader(records, sync, tell) if records else None
        more = uploader.about if uploader else dict
        return sync, uploader, Logbook(settings.state_folder, every, more)

    if once:
        sync, uploader, logbook = parts(say, warn)
        if settings.control:
            logbook.look(settings.control, warn, at_once=True)
        sync.once()
        with sync.connect() as service:
            logbook.tell(service)
        if uploader:
            uploader.once()
        return
    with logs.configured(settings.log_level, settings.log_format):
        sync, uploader, logbook = parts(log.info, log.warning)
        log.info("syncing", authority=sync.membership().url)
        if settings.control:
            _on_the_side(partial(logbook.watch, settings.control))
        if uploader:
            _on_the_side(partial(uploader.run, every))
        StayingInTouch(sync, every, logbook).run()
