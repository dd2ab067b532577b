"""The way to the authority: TLS over TCP, an HTTP proxy or a Unix socket."""

import base64
import http.client
import socket
import ssl
import urllib.request
from contextlib import ExitStack, closing
from urllib.parse import SplitResult, unquote, urlsplit

from obud.base.errors import SettingsError

TIMEOUT_S = 20


def address_of(url: str) -> tuple[str, int] | str:
    """The host and port of https://HOST:PORT, or the path of unix:PATH."""
    if url.startswith("unix:/"):
        return url.removeprefix("unix:")
    try:
        parts = urlsplit(url)
        if parts.scheme == "https" and parts.hostname and parts.path in ("", "/"):
            return parts.hostname.encode("idna").decode(), parts.port or 443
    except ValueError:
        pass
    raise SettingsError(f"{url[:80]!r} is not a service's address; give https://HOST:PORT")


def _joined(host: str | None, port: int) -> str:
    return f"[{host}]:{port}" if host and ":" in host else f"{host}:{port}"


def proxy_for(address: tuple[str, int] | str) -> SplitResult | None:
    """The one that HTTPS_PROXY names, unless NO_PROXY names the host."""
    text = urllib.request.getproxies().get("https", "").strip()
    if isinstance(address, str) or not text:
        return None
    if any(map(urllib.request.proxy_bypass, (address[0], _joined(*address)))):
        return None
    try:
        proxy = urlsplit(text if "://" in text else f"http://{text}")
        if proxy.scheme == "http" and (proxy.hostname or "").encode("idna") and proxy.port != 0:
            return proxy
    except ValueError:
        pass
    # Its text is left out, as it may hold a password.
    raise SettingsError("HTTPS_PROXY is no HTTP proxy; give http://[USER:PASSWORD@]HOST:PORT")


class Uplink(http.client.HTTPConnection):
    """HTTP over TLS. It takes any certificate, since the session checks that."""

    def __init__(self, url: str) -> None:
        super().__init__("obud")
        self.auto_open = 0  # A connection made in passing would not have been checked.
        self._address = address_of(url)
        self._proxy = proxy = proxy_for(self._address)
        via = f" through the proxy {_joined(proxy.hostname, proxy.port or 80)}" if proxy else ""
        self.name = url + via

    def connect(self) -> None:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
        address, proxy = self._address, self._proxy
        with ExitStack() as on_failure:
            if isinstance(address, str):
                sock = on_failure.enter_context(socket.socket(socket.AF_UNIX))
                sock.settimeout(TIMEOUT_S)
                sock.connect(address)
            else:
                first = (proxy.hostname, proxy.port or 80) if proxy else address
                sock = on_failure.enter_context(socket.create_connection(first, TIMEOUT_S))
                sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
                if proxy:
                    _tunnel(sock, proxy, _joined(*address))
            name = None if isinstance(address, str) else address[0].rstrip(".")
            self.sock = context.wrap_socket(sock, server_hostname=name)

    def certificate(self) -> bytes:
        assert isinstance(self.sock, ssl.SSLSocket)
        return self.sock.getpeercert(binary_form=True) or b""


def _tunnel(sock: socket.socket, proxy: SplitResult, target: str) -> None:
    lines = [f"CONNECT {target} HTTP/1.1", f"Host: {target}"]
    if proxy.username is not None:
        secret = f"{unquote(proxy.username)}:{unquote(proxy.password or '')}".encode()
        lines.append(f"Proxy-Authorization: Basic {base64.b64encode(secret).decode()}")
    sock.sendall("\r\n".join([*lines, "", ""]).encode())
    with closing(http.client.HTTPResponse(sock, method="CONNECT")) as answer:
        answer.begin()
    if not 200 <= answer.status < 300:
        remedy = "check the user and password in HTTPS_PROXY"
        if answer.status not in (401, 407):
            remedy = "let it reach that port, or name the host in NO_PROXY"
        raise OSError(f"the proxy answers {answer.status} {answer.reason[:60]}; {remedy}")
