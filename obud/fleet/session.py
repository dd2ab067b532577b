"""A vehicle's connection to its authority's service.

No certificate authority is involved. The server must show the authority's signature over its TLS
certificate, on this very connection, before anything is sent to it.
"""

import http.client
import socket
import ssl
import time
from typing import Self
from urllib.parse import urlsplit

from nacl.signing import SigningKey

from obud.base.errors import ObudError, SettingsError, cause_of
from obud.pki import messages, shapes, store
from obud.pki.messages import Refusal
from obud.protocol.wire import crypto

TIMEOUT_S = 20
BUSY_TRIES, BUSY_PAUSE_S = 30, 2


class Unreachable(ObudError):
    """The service does not answer, or the link broke. Nothing is lost by trying again."""


def address_of(url: str) -> tuple[str, int] | str:
    """The host and port of https://HOST:PORT, or the path of unix:PATH."""
    if url.startswith("unix:/"):
        return url.removeprefix("unix:")
    try:
        parts = urlsplit(url)
        if parts.scheme == "https" and parts.hostname and parts.path in ("", "/"):
            parts.hostname.encode("idna")
            return parts.hostname, parts.port or 443
    except ValueError:
        pass
    raise SettingsError(f"{url[:80]!r} is no address of a service; give https://HOST:PORT")


class _Https(http.client.HTTPConnection):
    """HTTP over TLS, on TCP or a Unix socket. The session checks the certificate."""

    def __init__(self, address: tuple[str, int] | str) -> None:
        super().__init__("obud")
        self._address = address

    def connect(self) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        if isinstance(self._address, str):
            self.sock = socket.socket(socket.AF_UNIX)
            self.sock.settimeout(TIMEOUT_S)
            self.sock.connect(self._address)
        else:
            self.sock = socket.create_connection(self._address, TIMEOUT_S)
            self.sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.sock = context.wrap_socket(self.sock)


class Session:
    """One vehicle's signed requests, over one connection."""

    def __init__(self, url: str, authority: bytes, name: str, key: SigningKey) -> None:
        self._url, self._authority, self._name, self._key = url, authority, name, key
        self._https = _Https(address_of(url))
        self._https.auto_open = 0  # A connection made in passing would not have been checked.

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._https.close()

    def ask(self, request: str, body: bytes) -> bytes:
        """The answer to a signed request. Raises Refusal, or Unreachable."""
        for _ in range(BUSY_TRIES):
            try:
                return self.exchange("POST", request, body, self.signed(request, body))
            except Refusal as refusal:
                if refusal.status != 429:
                    raise
                time.sleep(BUSY_PAUSE_S)
        raise Unreachable(f"the authority at {self._url} is too busy")

    def signed(self, request: str, body: bytes) -> dict[str, str]:
        """The headers for one request, which must be the next on this connection."""
        challenge, digest = self._challenge(), messages.digest_of(body)
        terms = messages.request_terms(challenge, request, self._name, digest)
        signature = crypto.sign(self._key, messages.REQUEST, terms)
        parts = (challenge, bytes(self._key.verify_key), digest, signature)
        return {
            "Obud-Vehicle": self._name,
            "Obud-Signature": " ".join(each.hex() for each in parts),
        }

    def _challenge(self) -> bytes:
        wrong = f"{self._url} is the wrong server: it is not this vehicle's authority"
        try:
            if self._https.sock is None:
                self._https.connect()
            assert isinstance(self._https.sock, ssl.SSLSocket)
            certificate = self._https.sock.getpeercert(binary_form=True) or b""
        except OSError as error:
            raise self._broken(error) from error
        try:
            identity, challenge = shapes.loads(
                self.exchange("GET", "challenge"), messages.CHALLENGE
            )
        except Refusal as refusal:
            if refusal.status == 429:
                raise
            raise ObudError(wrong) from refusal
        except ValueError as error:
            raise ObudError(wrong) from error
        terms = messages.digest_of(certificate)
        if not crypto.verify(self._authority, messages.IDENTITY, terms, identity):
            raise ObudError(wrong)
        return bytes(challenge)

    def exchange(
        self,
        method: str,
        request: str,
        body: bytes | None = None,
        headers: dict[str, str] | None = None,
    ) -> bytes:
        try:
            self._https.request(method, f"/v1/{request}", body, headers or {})
            response = self._https.getresponse()
            answer = response.read(store.MAX_FILE if method == "POST" else 1024)
            if response.length and response.status == 200:
                raise http.client.IncompleteRead(answer)
        except (OSError, http.client.HTTPException) as error:
            raise self._broken(error) from error
        if response.status != 200:
            cause = answer[:300].decode(errors="replace").strip()
            raise Refusal(response.status, f"the authority refuses: {cause}")
        return answer

    def _broken(self, error: Exception) -> Unreachable:
        self._https.close()
        cause = "the link broke"
        if isinstance(error, ssl.SSLError):
            cause = "TLS failed, so it may be the wrong server"
        elif isinstance(error, OSError):
            cause = cause_of(error)
        return Unreachable(f"cannot reach the authority at {self._url}: {cause}")
