import asyncio
import socket
import struct
from pathlib import Path

from obud.base.errors import cause_of
from obud.settings.table import Channel

DESTINATION = struct.Struct(">4sH")
"""A request is this, the group and the port, and then the datagram."""
SENT = b"sent"
PATIENCE_S = 0.04
MOST_UNANSWERED = 3
"""An injector that is merely late still sends them. Sent the plain way too, they would link."""


class Injection:
    """Hands our beacons to `obud inject`, which puts them on the air."""

    def __init__(self, path: Path, channel: Channel) -> None:
        self._path, self._unanswered = path, 0
        self._destination = DESTINATION.pack(socket.inet_aton(channel.group), channel.port)

    async def send(self, datagram: bytes) -> str | None:
        """Returns why the datagram may not have left."""
        # A socket for each beacon, so that a late answer is not taken for the next one's.
        with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as sock:
            sock.setblocking(False)
            try:
                sock.bind("")  # The kernel picks a name, to which the answer can go.
                sock.connect(str(self._path))
                sock.send(self._destination + datagram)
                async with asyncio.timeout(PATIENCE_S):
                    answer = await asyncio.get_running_loop().sock_recv(sock, 200)
                self._unanswered = 0
            except TimeoutError:
                self._unanswered += 1
                answer = SENT if self._unanswered <= MOST_UNANSWERED else b"timed out"
            except OSError as error:
                answer = cause_of(error).encode()
        if answer == SENT:
            return None
        return (
            f"the injector at {self._path} fails ({answer.decode(errors='replace')}), so beacons "
            "go the plain way, and their 802.11 sequence numbers link our pseudonyms"
        )
