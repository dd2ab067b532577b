import asyncio
from pathlib import Path

from obud.base.loop import off_loop
from obud.pki.store import stamp_of

POLL_S = 0.5


class FileWatch:
    """Notices when files change."""

    def __init__(self, *paths: Path) -> None:
        """Make it before reading the files, so that no change falls in between."""
        self._paths = paths
        self._stamp: object = self._stamp_now()

    def _stamp_now(self) -> object:
        return [stamp_of(path) for path in self._paths]

    def touch(self) -> None:
        """Count them as changed."""
        self._stamp = None

    async def changed(self) -> None:
        while True:
            await asyncio.sleep(POLL_S)
            if (stamp := await off_loop(self._stamp_now)) != self._stamp:
                self._stamp = stamp
                return
