"""Serves the map's page and its state on 127.0.0.1."""

import asyncio
import json
import re
from functools import partial
from importlib.resources import files

from obud.base.http import NOT_FOUND, HttpServer, Request, Response, listen
from obud.base.parsers import Endpoint
from obud.base.text import Note
from obud.tools.load import FLOOD_PER_S
from obud.tools.view.scene import Scene

DEFAULT_PORT = 8747
LONGEST_ANSWER_S = 30
"""A jump in a replay loads two files."""
_STATE = re.compile(r"/state(?:/([0-9]{1,9}(?:\.[0-9]{1,6})?)(?:/([0-9]{1,6}))?)?").fullmatch
"""With the position in a replay, in seconds, and the number of the vehicle whose record it is."""
_PAGES = {
    "/": ("index.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    **{f"/{name}.js": (f"{name}.js", "text/javascript") for name in ("page", "map", "player")},
}
HEADERS = {
    "Content-Security-Policy": "default-src 'self'; img-src data:; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Cache-Control": "no-store",
}


async def serve(scene: Scene, port: int, ready: Note) -> None:
    listeners = listen(Endpoint("127.0.0.1", port), "--port")
    ready(f"http://127.0.0.1:{port}/")
    server = HttpServer(partial(_respond, scene), life_s=LONGEST_ANSWER_S)
    await asyncio.gather(server.serve(listeners), scene.run())


async def _respond(scene: Scene, request: Request) -> Response:
    path, host = request.path, request.headers.get("host", "")
    # Another site could point its own name at this address, and so read where the vehicle is.
    if host.partition(":")[0] not in ("127.0.0.1", "localhost"):
        return Response(b"open this page as 127.0.0.1 or localhost\n", status=403)
    if asked := _STATE(path):
        state = scene.state(float(asked[1] or 0), int(asked[2] or 0))
        flood = all(each and each["unwanted"] > FLOOD_PER_S for each in state["history"][-2:])
        body = json.dumps({**state, "flood": flood}).encode()
        return Response(body, "application/json", headers=HEADERS)
    if path not in _PAGES:
        return NOT_FOUND
    name, kind = _PAGES[path]
    page = files(__package__).joinpath(name).read_bytes()
    return Response(page, f"{kind}; charset=utf-8", headers=HEADERS)
