import asyncio
from collections import Counter
from pathlib import Path

from obud.base.logs import log
from obud.base.loop import off_loop
from obud.daemon.monitoring.health import Health, Problem
from obud.pki.evidence import MAX_FILES, Evidence
from obud.pki.store import StoreError, make_folder
from obud.protocol.events import Distrusted, Retracted
from obud.protocol.reasons import Lie

RETRY_S = 2


class EvidenceWriter:
    """Counts and logs lies, and writes out the evidence of them."""

    def __init__(self, folder: Path, health: Health) -> None:
        self._folder, self._health = folder, health
        self._unwritten: asyncio.Queue[Evidence] = asyncio.Queue(MAX_FILES)
        self.lies = Counter(dict.fromkeys(Lie, 0))
        self.retracted = self.found = 0
        self._files = 0

    @property
    def waiting(self) -> int:
        """Evidence that has not been handed in."""
        return self._files + self._unwritten.qsize()

    async def count_files(self) -> None:
        """Keep counting the evidence files, since `obud sync` moves them away."""
        while True:
            self._files = await off_loop(self._count)
            await asyncio.sleep(RETRY_S)

    def _count(self) -> int:
        return len(list(self._folder.glob("*.evidence")))

    def note(self, event: Distrusted | Retracted) -> None:
        if isinstance(event, Retracted):
            self.retracted += 1
            return
        self.lies[event.lie] += 1
        log.warning("a neighbor lied", pseudonym=event.pseudonym.hex(), lie=event.lie.value)
        self.found += event.proof is not None
        if event.proof is not None and not self._unwritten.full():
            self._unwritten.put_nowait(Evidence(*event.proof))

    async def run(self) -> None:
        while True:
            evidence = await self._unwritten.get()
            while fault := await off_loop(self._write, evidence):
                self._health.report(Problem.EVIDENCE, f"evidence waits to be written: {fault}")
                await asyncio.sleep(RETRY_S)
            self._health.clear(Problem.EVIDENCE)

    def _write(self, evidence: Evidence) -> str | None:
        """One file for each lying pseudonym is enough. Returns why it could not be written."""
        path = self._folder / f"{evidence.accused.pseudonym.hex()}.evidence"
        try:
            make_folder(self._folder)
            if self._count() >= MAX_FILES:
                return f"{self._folder} holds {MAX_FILES} files; hand them in with 'obud sync'"
            if not path.exists():
                evidence.write(path)
                log.info("evidence written", file=str(path))
        except (StoreError, OSError) as error:
            return str(error)
        return None
