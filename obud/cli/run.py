import os
from functools import partial
from pathlib import Path
from typing import Any

import click

from obud.cli.options import config_option, explicit, options_of
from obud.daemon import service
from obud.settings import sources
from obud.settings.table import Settings


@click.command("run")
@config_option
@options_of(Settings)
def command(config: Path | None, **flags: Any) -> None:
    """Run the daemon.

    Each option is also an OBUD_* variable and a key of the TOML file. A flag beats a variable,
    which beats the file. SIGHUP reads the file again.
    """
    service.run(partial(sources.load, explicit(flags), os.environ, config))
