"""Serves /metrics and /health. It answers on the loop, so a scrape sees one instant."""

import asyncio
import json
import socket
from collections.abc import Iterator
from functools import partial

from prometheus_client.core import Metric

from obud.base.errors import ObudError
from obud.base.http import NOT_FOUND, AddressMissing, HttpServer, Response, listen
from obud.base.loop import off_loop
from obud.base.metrics import Exporter, metric
from obud.daemon.monitoring.health import Problem
from obud.daemon.node import Node
from obud.daemon.readings import readings

LOOKUP_S = 3
RETRY_S = 1


class MetricsServer:
    """The daemon's HTTP endpoint. It waits for an address that the host does not have yet."""

    def __init__(self, node: Node) -> None:
        self._node, labels = node, dict(node.settings.labels or ())
        self._exporter = Exporter(self._metrics, node.histograms.registry, labels)
        self._listeners: list[socket.socket] = []

    async def listen(self, tolerated: type[ObudError] = AddressMissing) -> None:
        endpoint, fault = self._node.settings.metrics, None
        try:
            async with asyncio.timeout(LOOKUP_S):
                self._listeners = await off_loop(listen, endpoint, "--metrics") if endpoint else []
        except TimeoutError:
            fault = f"cannot listen on {endpoint}: timed out; retrying"
        except tolerated as error:
            fault = f"{error}; retrying"
        self._node.health.set(Problem.METRICS, fault)

    async def run(self) -> None:
        while Problem.METRICS in self._node.health.problems:
            await asyncio.sleep(RETRY_S)
            await self.listen(tolerated=ObudError)
        server = HttpServer(lambda asked: self._node.turns.take(partial(self._answer, asked.path)))
        await server.serve(self._listeners)

    def _answer(self, path: str) -> Response:
        if path in ("/metrics", "/"):
            return self._exporter.scrape()
        if path == "/health":
            health = self._node.health
            body = json.dumps(health.summary()).encode() + b"\n"
            return Response(body, "application/json", 503 if health.problems else 200)
        return NOT_FOUND

    def _metrics(self) -> Iterator[Metric]:
        exported = (each for each in readings(self._node) if each.metric)
        return (metric(each.metric, each.help, each.value, each.labels) for each in exported)
