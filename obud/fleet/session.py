"""A vehicle's connection to its authority's service.

No certificate authority is involved. The server must show the authority's signature over its TLS
certificate, on this very connection, before anything is sent to it.
"""

import http.client
import select
import ssl
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, Self

from obud.base.errors import ObudError, cause_of
from obud.fleet.uplink import TIMEOUT_S, Uplink
from obud.pki import messages, shapes, store
from obud.pki.membership import Membership
from obud.pki.messages import Refusal
from obud.protocol.wire import crypto

BUSY_TRIES, BUSY_PAUSE_S = 30, 2
GLANCE_MS = 500
_IN_BETWEEN = "Check the address. A proxy or a login portal that ends TLS also causes this"


class Unreachable(ObudError):
    """The service does not answer, or the link broke. Nothing is lost by trying again."""


def decoded(answer: bytes, shape: object) -> Any:
    try:
        return shapes.loads(answer, shape)
    except ValueError as error:
        raise ObudError(f"the authority's answer is malformed ({error}); upgrade obud") from error


class Session:
    """One vehicle's signed requests. It connects when it must."""

    def __init__(self, me: Membership, clock_s: Callable[[], int | None] = lambda: None) -> None:
        """`clock_s` gives the time that the vehicle tells the service, if it knows one."""
        self.me, self._key, self._clock_s = me, me.key, clock_s
        self._uplink = Uplink(me.url)
        self._challenge: bytes | None = None
        self._version = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._uplink.close()
        self._challenge = None

    def can_wait(self) -> bool:
        """Whether the service knows `call` and `wait`."""
        if self._uplink.sock is None:
            self._challenge = self._get_challenge()
        return self._version >= messages.VERSION

    def ask(self, request: str, body: bytes) -> bytes:
        """The answer to a signed request. Raises Refusal, or Unreachable."""
        may_have_lapsed = self._uplink.sock is not None and self._challenge is None
        for _ in range(BUSY_TRIES):
            try:
                return self.exchange("POST", request, body, self.signed(request, body))
            except Refusal as refusal:
                if refusal.status != 429:
                    raise
                time.sleep(BUSY_PAUSE_S)
            except Unreachable:
                if not may_have_lapsed:
                    raise
                may_have_lapsed = False  # Any request may be repeated.
        raise Unreachable(f"the authority at {self._uplink.name} is too busy")

    def wait(self, seconds: int, interrupted: Callable[[], bool]) -> bool:
        """Whether to call again: there is news, or `interrupted` said so meanwhile."""
        deadline = time.monotonic() + seconds + TIMEOUT_S
        if (sock := self._uplink.sock) is None:
            return True
        with self._on_the_link():
            self._uplink.putrequest("GET", f"/v1/wait/{seconds}", skip_accept_encoding=True)
            self._uplink.endheaders()
            (answer := select.poll()).register(sock, select.POLLIN)
            while not answer.poll(GLANCE_MS):
                if time.monotonic() > deadline:
                    raise TimeoutError
                if interrupted():
                    self.close()
                    return True
            return self._response(1024)[0].status == 200

    def signed(self, request: str, body: bytes) -> dict[str, str]:
        """The headers for one request, which must be the next on this connection."""
        challenge, self._challenge = self._challenge or self._get_challenge(), None
        digest, clock_s = messages.digest_of(body), self._clock_s()
        terms = messages.request_terms(challenge, request, self.me.name, digest)
        signature = crypto.sign(self._key, messages.REQUEST, terms)
        parts = (challenge, bytes(self._key.verify_key), digest, signature)
        return {
            "Obud-Vehicle": self.me.name,
            "Obud-Signature": " ".join(each.hex() for each in parts),
            **({} if clock_s is None else {messages.CLOCK_HEADER: str(clock_s)}),
        }

    def _get_challenge(self) -> bytes:
        try:
            with self._on_the_link():
                if self._uplink.sock is None:
                    self._uplink.connect()
                terms = messages.digest_of(self._uplink.certificate())
                self._uplink.request("GET", "/v1/challenge")
                response, answer = self._response(1024)
            identity, challenge = shapes.loads(answer, messages.CHALLENGE)
            if crypto.verify(self.me.authority, messages.IDENTITY, terms, identity):
                version = response.getheader(messages.VERSION_HEADER, "")
                self._version = int(version) if version.isdecimal() else 1
                return bytes(challenge)
        except Refusal as refusal:
            if refusal.status == 429:
                raise
        except ValueError:
            pass
        self.close()
        wrong = f"{self._uplink.name} is the wrong server: it is not this vehicle's authority"
        raise ObudError(f"{wrong}. {_IN_BETWEEN}; let the connection pass unopened, or log in")

    def exchange(
        self, method: str, request: str, body: bytes = b"", headers: dict[str, str] | None = None
    ) -> bytes:
        with self._on_the_link():
            if sock := self._uplink.sock:  # The answer cannot come before the body has arrived.
                sock.settimeout(TIMEOUT_S + len(body) / messages.SLOWEST_BYTES_PER_S)
            self._uplink.request(method, f"/v1/{request}", body, headers or {})
            return self._response(store.MAX_FILE)[1]

    def _response(self, most: int) -> tuple[http.client.HTTPResponse, bytes]:
        response = self._uplink.getresponse()
        answer = response.read(most)
        if response.status not in (200, 204):
            cause = answer[:500].decode(errors="replace").strip()
            raise Refusal(response.status, f"the authority refuses: {cause}")
        if response.length and len(answer) < most:
            raise http.client.IncompleteRead(answer)
        return response, answer

    @contextmanager
    def _on_the_link(self) -> Iterator[None]:
        try:
            yield
        except (OSError, http.client.HTTPException) as error:
            self.close()
            cause = "the link broke"
            if isinstance(error, ssl.SSLError) and not isinstance(error, ssl.SSLEOFError):
                cause = f"TLS failed, so it may be the wrong server. {_IN_BETWEEN}"
            elif isinstance(error, OSError) and not isinstance(error, ssl.SSLError):
                cause = cause_of(error)
            fault = f"cannot reach the authority at {self._uplink.name}: {cause}"
            raise Unreachable(fault) from error
