"""The authority's service as a process: start, signals and stop."""

import socket

from obud.authority.issuer import MAX_PSEUDONYMS, Authority
from obud.authority.registrar import Registrar
from obud.base import http, logs
from obud.base.errors import MissingExtra, ObudError, SettingsError
from obud.base.loop import run_until_signal
from obud.base.parsers import Endpoint

try:
    from obud.authority.server import Service
except ImportError as error:
    raise MissingExtra("the authority's service", "authority") from error


def prepare(authority: Authority, hours: float, lifetime: int, auto_revoke: bool) -> Service:
    if hours * 3600 / lifetime > MAX_PSEUDONYMS:
        raise SettingsError(
            f"that makes over {MAX_PSEUDONYMS} pseudonyms for each vehicle; "
            "lower --hours or raise --lifetime"
        )
    return Service(Registrar(authority, round(hours * 3600), lifetime, auto_revoke))


def listen(endpoint: Endpoint | None, flag: str) -> list[socket.socket]:
    try:
        return http.listen(endpoint, flag) if endpoint else []
    except http.AddressMissing as error:
        raise ObudError(f"{error}; choose another {flag}") from error


def run(
    service: Service,
    listeners: list[socket.socket],
    metrics: list[socket.socket],
    log_level: str = "info",
    log_format: str = "auto",
) -> None:
    with logs.configured(log_level, log_format):
        run_until_signal(service.run(listeners, metrics))
