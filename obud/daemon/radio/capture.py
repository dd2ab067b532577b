"""Writes what the radio hears to a pcap file, in a thread of its own.

Invariant: reception never waits for the disk. What the writer cannot keep up with is counted.
"""

import errno
import os
import shutil
import socket
import struct
import tempfile
import threading
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from queue import SimpleQueue
from typing import BinaryIO

from obud.base.errors import ObudError, cause_of
from obud.base.logs import log
from obud.linux.batches import Batch
from obud.settings.table import Channel

MAX_WAITING = 8192
"""Datagrams that may wait for the writer."""
LEAST_ROOM = 256 << 10
_DISK_FAULTS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)
_RAW_IP = 101
_FILE_HEADER = struct.pack("<IHHiIII", 0xA1B2C3D4, 2, 4, 0, 0, 65_535, _RAW_IP)
_RECORD_HEADER = struct.Struct("<IIII")


@lru_cache(maxsize=1024)
def _headers(source: bytes, group: str, port: int, length: int) -> bytes:
    """The kernel keeps the real IP and UDP headers from us, so these are rebuilt."""
    addresses = source[2:] + socket.inet_aton(group)
    start = struct.pack(">BBHIBB", 0x45, 0, 28 + length, 0, 1, socket.IPPROTO_UDP)
    checksum = -int.from_bytes(start + addresses) % 0xFFFF
    udp = struct.pack(">2sHHH", source[:2], port, 8 + length, 0)
    return start + checksum.to_bytes(2) + addresses + udp


def _holds_records(path: Path) -> bool:
    """Anything but a capture of ours is left alone."""
    if not path.exists():
        return False
    if path.is_file():
        with path.open("rb") as file:
            if _FILE_HEADER.startswith(file.read(len(_FILE_HEADER))):
                return bool(file.read(1))
    raise ObudError(f"{path} exists and is not a capture of obud's; choose another --capture")


def shortage(path: Path, limit: int) -> str | None:
    """Why a capture should not begin: it would end at once, having pushed out a real one."""
    with suppress(OSError):
        if shutil.disk_usage(path.parent).free < min(limit, LEAST_ROOM):
            return f"the disk of {path} is full; make room and restart"
    return None


def _begin(path: Path) -> BinaryIO:
    """An earlier capture becomes FILE.1, but only once the new one could be written."""
    keep = _holds_records(path)
    descriptor, draft = tempfile.mkstemp(dir=path.parent, prefix=".new-")
    try:
        os.write(descriptor, _FILE_HEADER)
        if keep:
            path.replace(f"{path}.1")
        os.replace(draft, path)
    except OSError:
        os.close(descriptor)
        os.unlink(draft)
        raise
    return os.fdopen(descriptor, "wb")


class Capture:
    """One capture file, of at most `limit` bytes."""

    def __init__(self, path: Path, limit: int, channel: Channel) -> None:
        self._path, self._room, self._channel = path, limit - len(_FILE_HEADER), channel
        self._batches: SimpleQueue[Batch | None] = SimpleQueue()
        # Each count has one thread that writes it.
        self._offered = self._taken = self._written = self._refused = 0
        self._writer: threading.Thread | None = None
        self.fault = shortage(path, limit)
        try:
            if not self.fault:
                self._file = _begin(path)
                self._writer = threading.Thread(target=self._write, name="capture", daemon=True)
        except OSError as error:
            self.fault = f"cannot write {path}: {cause_of(error)}"
            if error.errno not in _DISK_FAULTS:
                raise ObudError(f"{self.fault}; check --capture") from error
        self._stopped = self._writer is None
        if self._writer:
            self._writer.start()

    @property
    def missed(self) -> int:
        return self._refused + max(self._taken - self._written, 0)

    def offer(self, batch: Batch) -> None:
        if self._stopped or self._offered - self._taken > MAX_WAITING:
            self._refused += len(batch)
        else:
            self._offered += len(batch)
            self._batches.put(batch)

    def _write(self) -> None:
        while (batch := self._batches.get()) is not None:
            written = 0
            if not self._stopped:
                try:
                    written = self._append(batch)
                except OSError as error:
                    self._stopped = True
                    self.fault = f"the capture to {self._path} stopped: {cause_of(error)}"
            self._written += written
            self._taken += len(batch)
        with suppress(OSError):  # A failed write has been reported.
            self._file.close()

    def _append(self, batch: Batch) -> int:
        records, group, port = [], self._channel.group, self._channel.port
        for datagram, arrival, source in batch:
            packet = _headers(source, group, port, len(datagram)) + datagram
            self._room -= _RECORD_HEADER.size + len(packet)
            if self._room < 0:
                self._stopped = True
                log.warning("capture stopped at its size limit", file=str(self._path))
                break
            seconds, microseconds = divmod(arrival, 1_000_000)
            header = _RECORD_HEADER.pack(seconds % 2**32, microseconds, len(packet), len(packet))
            records.append(header + packet)
        self._file.write(b"".join(records))
        self._file.flush()
        return len(records)

    def close(self) -> None:
        self._batches.put(None)
        if self._writer:
            self._writer.join(timeout=2)
