"""What our beacons carry: a one-off message, or else the standing payload, or else our CAM."""

from collections import deque

from obud.its import schema
from obud.its.cam import own_cam
from obud.protocol.wire.status import Status

MAX_WAITING = 100
"""Beacons that one-off messages may have booked."""


class Payloads:
    def __init__(self, cam: bool) -> None:
        if cam:
            schema.type_of("cam")  # It loads for a moment, or says what to install.
        self._cam = cam
        self.standing: bytes | None = None
        self.waiting: deque[bytes] = deque()
        """One for each beacon."""

    def enqueue(self, payload: bytes, repeat: int) -> bool:
        if len(self.waiting) + repeat > MAX_WAITING:
            return False
        self.waiting.extend([payload] * repeat)
        return True

    def next(self, status: Status, pseudonym: bytes, time: int) -> bytes | None:
        """A one-off message stays in `waiting` until its beacon has left."""
        if self.waiting:
            return self.waiting[0]
        if self.standing is None and self._cam:
            return own_cam(status, pseudonym, time)
        return self.standing
