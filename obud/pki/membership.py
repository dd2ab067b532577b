import re
from pathlib import Path
from typing import NamedTuple

from nacl.signing import SigningKey

from obud.pki.store import Format
from obud.protocol.wire import crypto

NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
"""A vehicle's."""
MEMBERSHIP_FILE = "membership.key"
MEMBERSHIP = Format("membership", (str, str, 32, 32), "run 'obud join' with a token", private=True)
TICKETS_FILE = "tickets"
TICKETS = Format("tickets", (16, 16), "delete it", private=True)
"""The last ticket that the authority has surely seen, and the last that was sent to it."""


class Membership(NamedTuple):
    """What a vehicle keeps once it has joined: where its authority is, and its one secret."""

    url: str
    name: str
    authority: bytes
    secret: bytes

    def __repr__(self) -> str:
        return f"Membership({self.url!r}, {self.name!r})"

    @property
    def key(self) -> SigningKey:
        """The key that signs the vehicle's requests."""
        return SigningKey(crypto.derive(self.secret, b"member", 32))

    def seed(self, start_s: int, end_s: int) -> bytes:
        """The private key of the pseudonym for a period."""
        return crypto.derive(self.secret, b"period", 32, start_s.to_bytes(8) + end_s.to_bytes(8))

    @classmethod
    def read(cls, path: Path) -> "Membership":
        return cls(*MEMBERSHIP.read(path))

    def write(self, path: Path) -> None:
        MEMBERSHIP.write(path, self, replace=True)
