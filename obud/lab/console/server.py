"""Serves the console. Only its own page may read the run or steer it."""

import asyncio
import json
import re
import socket
from contextlib import suppress
from functools import partial
from importlib.resources import files
from urllib.parse import urlsplit

from prometheus_client import CollectorRegistry

from obud.base.errors import ObudError
from obud.base.http import NOT_FOUND, HttpServer, Request, Response
from obud.base.metrics import Exporter
from obud.base.parsers import is_loopback
from obud.lab.console import orders, state
from obud.lab.console.metrics import metrics
from obud.lab.scenario.director import Director
from obud.tools.view.server import HEADERS

MAX_ORDER = 1024
_CAR = re.compile(r"/car/([0-9]{1,9})").fullmatch
_PAGES = {
    "/": ("index.html", "text/html"),
    "/console.css": ("console.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("console", "road")},
}


async def serve(
    director: Director, console: list[socket.socket], scraped: list[socket.socket]
) -> None:
    """The listeners in `scraped` serve the metrics alone."""
    exporter = Exporter(partial(metrics, director), CollectorRegistry())

    async def scrape(request: Request) -> Response:
        return exporter.scrape() if request.path == "/metrics" else NOT_FOUND

    async def respond(request: Request) -> Response:
        if refusal := _why_foreign(request):
            return Response(f"{refusal}\n".encode(), status=403, last=True)
        if request.path == "/metrics":
            return await scrape(request)
        try:
            answer = await (_order if request.method == "POST" else _show)(director, request)
        except ObudError as error:
            answer = _json({"error": str(error)}, 400)
        return answer._replace(headers=HEADERS, last=True)

    await asyncio.gather(
        HttpServer(respond, read_only=False).serve(console), HttpServer(scrape).serve(scraped)
    )


def _why_foreign(request: Request) -> str | None:
    """Another site could point its own name at this address, or have a browser post to it."""
    headers, name = request.headers, None
    host = headers.get("host", "")
    with suppress(ValueError):
        name = urlsplit(f"//{host}").hostname
    if not is_loopback(name or ""):
        return "open this page as 127.0.0.1 or localhost"
    if headers.get("origin", f"http://{host}") != f"http://{host}":
        return "another site's page may not use the console"
    # A browser sends this type for another site only if we allow it when asked, and we never do.
    is_json = headers.get("content-type", "").partition(";")[0].strip() == "application/json"
    if request.method not in ("GET", "HEAD") and not (request.method == "POST" and is_json):
        return "an order is a POST of application/json"
    return None


def _json(value: object, status: int = 200) -> Response:
    return Response(json.dumps(value).encode(), "application/json", status)


async def _show(director: Director, request: Request) -> Response:
    path = request.path
    if path == "/state":
        return _json(state.road(director))
    if path == "/plots":
        return _json(state.plots(director))
    if asked := _CAR(path):
        return _json(await state.knowledge(director, orders.vehicle(director, int(asked[1]))))
    if path not in _PAGES:
        return NOT_FOUND
    name, kind = _PAGES[path]
    return Response(files(__package__).joinpath(name).read_bytes(), f"{kind}; charset=utf-8")


async def _order(director: Director, request: Request) -> Response:
    if request.path not in orders.ORDERS:
        return NOT_FOUND
    if not 0 < (request.length or 0) <= MAX_ORDER:
        raise ObudError(f"an order has a Content-Length of up to {MAX_ORDER} bytes")
    try:
        terms = json.loads(await request.body())
    except (ValueError, RecursionError):
        terms = None
    if not isinstance(terms, dict):
        raise ObudError("an order is one JSON object")
    orders.ORDERS[request.path](director, terms)
    return _json({"ok": True})
