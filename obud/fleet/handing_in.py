"""Takes the daemon's evidence to the authority."""

import random
from pathlib import Path

from obud.base.errors import cause_of
from obud.base.text import Note
from obud.fleet.session import Session
from obud.pki import messages, store
from obud.pki.evidence import MAX_FILES
from obud.pki.messages import Refusal


class EvidenceFolder:
    """Each file is moved aside once the service has it, or has found it worthless."""

    def __init__(self, folder: Path, tell: Note) -> None:
        self._folder, self._tell = folder, tell
        self._stuck: set[Path] = set()
        """Files that we are done with, but could not move."""

    def waiting(self) -> set[Path]:
        there = set(self._folder.glob("*.evidence"))
        self._stuck &= there
        return there - self._stuck

    def in_any_order(self) -> list[Path]:
        """The waiting files, shuffled so that one which always fails blocks no other."""
        return random.sample(waiting := sorted(self.waiting()), len(waiting))

    def hand_in(self, service: Session, path: Path) -> None:
        try:
            data = store.read_bytes(path, "check the state folder")
            if len(data) > messages.MAX_BODY["evidence"]:
                raise Refusal(422, "it is too large to be evidence")
            service.ask("evidence", data)
        except Refusal as refusal:
            if refusal.status != 422:
                raise Refusal(refusal.status, f"evidence waits, as {refusal}") from refusal
            self._set_aside(path, "refused", f"{path.name} was not taken: {refusal}")
        else:
            self._set_aside(path, "sent", f"handed in {path.name}")

    def _set_aside(self, path: Path, where: str, news: str) -> None:
        folder = self._folder / where
        try:
            store.make_folder(folder)
            path.replace(folder / path.name)
            for old in sorted(folder.iterdir(), key=lambda each: -each.stat().st_mtime)[MAX_FILES:]:
                old.unlink()
        except (OSError, store.StoreError) as error:
            cause = cause_of(error) if isinstance(error, OSError) else error
            news += f", but cannot move it to {folder}: {cause}"
            self._stuck.add(path)
        self._tell(news)
