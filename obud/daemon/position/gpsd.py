import asyncio
import json
import time
from contextlib import closing, suppress

from obud.base.errors import cause_of
from obud.base.parsers import Endpoint
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.position.source import PositionSource
from obud.protocol.wire.status import Status
from obud.tracks.fixes import LATE_S, Fixes, Report

RETRY_S = 1
LOOK_S = 0.5
SILENCE_S = 10
"""After this long without a word, the connection may be dead without our knowing."""
WATCH = b'?WATCH={"enable":true,"json":true};\n'


async def _next_line(reader: asyncio.StreamReader) -> bytes:
    await asyncio.sleep(0)  # A line that is already there would give the loop no turn.
    async with asyncio.timeout(SILENCE_S):
        return await reader.readline()


class Gpsd(PositionSource):
    """Position from gpsd: the connection, and what is wrong with it."""

    def __init__(self, endpoint: Endpoint, health: Health) -> None:
        super().__init__()
        self._endpoint, self._health = endpoint, health
        self._fixes = Fixes()
        self._connected = False
        self._has_receiver = True

    def status(self, ago_s: float = 0) -> Status:
        return self._fixes.at(time.monotonic() - ago_s)

    async def run(self) -> None:
        try:
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._stay_connected())
                tasks.create_task(self._watch_fix())
        finally:
            for problem in (Problem.GPSD, Problem.NO_FIX, Problem.LATE_FIX):
                self._health.problems.pop(problem, None)

    async def _stay_connected(self) -> None:
        while True:
            try:
                await self._listen()
            except TimeoutError:
                if self._connected:
                    continue  # A gpsd without a receiver is silent too. Reconnecting tells which.
                cause = "no answer"
            except OSError as error:
                cause = cause_of(error)
            except ValueError:
                cause = "its answer is not gpsd's"
            else:
                cause = "it closed the connection"
            self._fixes, self._connected = Fixes(), False
            self._health.report(Problem.GPSD, f"no gpsd at {self._endpoint}: {cause}; retrying")
            await asyncio.sleep(RETRY_S)

    async def _listen(self) -> None:
        self._connected = False
        async with asyncio.timeout(SILENCE_S):
            reader, writer = await asyncio.open_connection(*self._endpoint)
        with closing(writer):
            writer.write(WATCH)
            while line := await _next_line(reader):
                with suppress(ValueError, RecursionError):
                    if isinstance(report := json.loads(line), dict):
                        self._connected = True
                        self._health.clear(Problem.GPSD)
                        self._take(report)

    def _take(self, report: Report) -> None:
        kind = report.get("class")
        if kind == "DEVICES":
            self._has_receiver = bool(report.get("devices"))
        elif kind == "DEVICE":
            self._has_receiver = bool(report.get("activated"))
        elif kind == "TPV":
            self._has_receiver = True
            if news := self._fixes.take(report, time.monotonic(), time.time()):
                self.on_fix(*news)
            if self.status().lat is not None:
                self._health.clear(Problem.NO_FIX)

    def why_no_fix(self) -> str | None:
        if self.status().lat is not None:
            return None
        if self._fixes.simulated(time.monotonic()):
            lack = "has only a simulated fix; take the receiver out of its demo mode"
        elif self._has_receiver:
            lack = "has no fix; give the receiver a view of the sky"
        else:
            lack = "has no receiver; plug one in, and name it in DEVICES in /etc/default/gpsd"
        return f"our position is unknown: gpsd at {self._endpoint} {lack}"

    def _why_late(self) -> str | None:
        if self.status().lat is None or not self._fixes.delay_s > LATE_S:
            return None
        return (
            f"fixes come from gpsd over {LATE_S:g} s after their time, so our position is a guess; "
            "raise the receiver's baud rate or lower its rate, and check the clock"
        )

    async def _watch_fix(self) -> None:
        while True:
            await asyncio.sleep(LOOK_S)
            self._health.set(Problem.LATE_FIX, self._why_late())
            if self._connected:
                self._health.set(Problem.NO_FIX, self.why_no_fix())
