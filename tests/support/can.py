"""A vehicle's CAN bus, as python-can's `serial` interface reads it from a pseudo-terminal."""

import os
import struct
import threading
import tty
from contextlib import contextmanager, suppress

DBC = """VERSION ""

BU_: Car

BO_ 291 Motion: 4 Car
 SG_ Speed : 0|16@1+ (0.01,0) [0|300] "km/h" Car
 SG_ Steering : 16|16@1- (0.1,0) [-700|700] "deg" Car
"""
FRAME_ID = 291


def speed_frame(speed_mps):
    return struct.pack("<Hh", round(speed_mps * 360), 0)


class Bus:
    def __init__(self, folder):
        self._ours, self._theirs = os.openpty()
        tty.setraw(self._theirs)
        os.set_blocking(self._ours, False)
        (dbc := folder / "car.dbc").write_text(DBC)
        channel = f"serial:{os.ttyname(self._theirs)}"
        self.flags = "--can", channel, "--can-dbc", dbc, "--can-speed", "Motion.Speed"

    def __enter__(self):
        return self

    def __exit__(self, *_):
        os.close(self._ours)
        os.close(self._theirs)

    def send(self, data, frame_id=FRAME_ID):
        with suppress(BlockingIOError):  # Nobody reads.
            os.write(
                self._ours, struct.pack("<BIBI", 0xAA, 0, len(data), frame_id) + data + b"\xbb"
            )

    def transmitted(self):
        """All that the other end has put on the bus."""
        with suppress(BlockingIOError):
            return os.read(self._ours, 4096)
        return b""

    @contextmanager
    def sending(self, frame, frame_id=FRAME_ID):
        """What `frame` returns, 50 times a second."""
        stop = threading.Event()

        def send():
            while not stop.wait(0.02):
                self.send(frame(), frame_id)

        (thread := threading.Thread(target=send)).start()
        try:
            yield
        finally:
            stop.set()
            thread.join()
