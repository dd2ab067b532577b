"""What `obud record` says of itself, for the daemon's health."""

from obud.base.text import printable
from obud.daemon.monitoring.health import Health, Problem

SILENT_S = 10
"""A recorder speaks each second."""
MAX_FAULT = 300


class RecorderWatch:
    """With no recorder, or one that was stopped on purpose, nothing is wrong."""

    def __init__(self, health: Health) -> None:
        self._health = health
        self._heard_at: float | None = None
        self.room_bytes: int | None = None

    def hear(self, word: tuple[int, str] | None, now_s: float) -> None:
        """Take the recorder's report of its room and its fault. None means that it has stopped."""
        self.room_bytes, fault = word or (None, "")
        self._heard_at = now_s if word else None
        message = f"'obud record' is not recording: {printable(fault[:MAX_FAULT])}"
        self._health.set(Problem.RECORDER, fault and message)

    def update(self, now_s: float) -> None:
        if self._heard_at is not None and now_s - self._heard_at > SILENT_S:
            self.room_bytes = None
            self._health.report(Problem.RECORDER, "'obud record' has died or hangs; start it again")
