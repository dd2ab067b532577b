"""One vehicle: the receiver, wired to the radio, the verifier, applications and metrics."""

import asyncio
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count
from random import Random

from obud.base import clock, logs, plugins
from obud.base.errors import ObudError
from obud.base.http import AddressMissing, HttpServer, listen
from obud.base.logs import log
from obud.base.loop import off_loop
from obud.base.parsers import Endpoint
from obud.base.text import printable
from obud.base.units import MS, SECOND
from obud.daemon import gc_schedule
from obud.daemon.beaconer import Beaconer, ending_fault
from obud.daemon.control import messages
from obud.daemon.control.requests import Requests
from obud.daemon.control.server import ControlServer
from obud.daemon.control.turns import Turns
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.lapses import RefusalWatch, SkipWatch
from obud.daemon.monitoring.metrics import Metrics
from obud.daemon.monitoring.readings import Readings
from obud.daemon.outbox import Outbox, Unsent
from obud.daemon.payloads import Payloads
from obud.daemon.position.own import OwnStatus, open_source
from obud.daemon.position.source import PositionSource
from obud.daemon.radio.capture import Capture
from obud.daemon.radio.intake import Intake
from obud.daemon.radio.transceiver import Radio
from obud.daemon.right_of_way import RightOfWay
from obud.daemon.storage.evidence_writer import EvidenceWriter
from obud.daemon.storage.horizon import HorizonKeeper
from obud.daemon.storage.ledger import Ledger
from obud.daemon.storage.renewals import Renewals
from obud.daemon.storage.revocations import Revocations
from obud.daemon.timekeeping import Timekeeper
from obud.daemon.verifier import Throttle, Verifier
from obud.its.station_types import STATION_TYPES
from obud.linux.batches import Batch
from obud.pki.credentials import Credentials
from obud.protocol.constants import SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Found, Retracted
from obud.protocol.job import Job
from obud.protocol.reasons import Drop
from obud.protocol.receiver import Receiver
from obud.protocol.wire.beacon import Beacon
from obud.settings.table import RELOADABLE, Settings

HANDOVER = 5 * MS
"""Allowed for the way from the receiver to an application, in judging a beacon's age."""
FAVORED_FOR = 30 * SECOND
"""How long a neighbor that has fallen silent keeps its lane."""
REVOKED_LATELY = 3600 * SECOND
RETRY_S = 1
LOOKUP_S = 3


async def _listen(endpoint: Endpoint) -> list[socket.socket]:
    try:
        async with asyncio.timeout(LOOKUP_S):
            return await off_loop(listen, endpoint, "--metrics")
    except TimeoutError as error:
        raise AddressMissing(f"cannot listen on {endpoint}: timed out") from error


class Node:
    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        """Whatever is opened is left on `cleanup`, even if a later step fails."""
        self.settings = settings
        self.health, self._right_of_way = Health(), RightOfWay()
        self._outbox, station_type = Outbox(self._on_unsent), STATION_TYPES[settings.station_type]
        payloads = Payloads(settings.cam, station_type, self._is_our_station_id, self._outbox)
        self._renewals = Renewals(settings.credentials, self.health)
        credentials = self.credentials
        rules = settings.rules()
        self._ledger = Ledger(settings.state_folder, clock.now())
        cleanup.callback(self._ledger.close)
        self._horizon = HorizonKeeper(self._ledger)
        own = self._renewals.certificates
        self.receiver = Receiver(
            credentials.authority, rules, Random(), own, self._ledger.delivered
        )
        self.receiver.assume_delivered(self._ledger.horizon)
        self._skips, self._refusals = (
            SkipWatch(self.health),
            RefusalWatch(self.receiver, self.health),
        )
        self._own = OwnStatus(open_source(settings, self.health))
        self._intake = Intake(self.receiver, settings.loss, settings.range_m, self._own.status)
        self._time = Timekeeper(self.receiver, self.health)
        self._metrics = Metrics(self.health, self._readings)
        turns = Turns(self._right_of_way)
        self._http = HttpServer(
            lambda asked: turns.take(partial(self._metrics.respond, asked.path))
        )
        self._listeners: list[socket.socket] = []
        self.radio = Radio(
            settings, self.health, self._on_datagrams, self._right_of_way, settings.injector
        )
        cleanup.callback(self.radio.close)
        self.verifier = Verifier(
            settings.verify_ms, self._next_job, self._finish, self.radio.catch_up
        )
        cleanup.callback(self.verifier.close)
        self.capture: Capture | None = None
        self._cleanup = cleanup
        self._evidence = EvidenceWriter(settings.state_folder / "evidence", self.health)
        self._revocations = Revocations(
            settings,
            credentials.authority,
            self.health,
            lambda pseudonyms: self.receiver.revoke(pseudonyms, clock.now()),
        )
        self.beaconer = Beaconer(
            self._renewals,
            self._ledger,
            self.radio,
            self.receiver,
            self.health,
            payloads,
            self._own,
            self._right_of_way,
            self._on_sent,
        )
        self.beaconer.schedule.set_rate(settings.beacon_hz)
        self._requests = Requests(
            self.receiver, self.beaconer, self._own, self.health, self._readings, self.attend
        )
        self._control = ControlServer(self._requests.answer, turns)
        cleanup.callback(self._control.close)
        self._time.ask_kernel(settings)

    @property
    def credentials(self) -> Credentials:
        return self._renewals.credentials

    def reload(self, wanted: Settings, position: PositionSource) -> None:
        """Take over what can change while running, and read the files again."""
        old, changed = self.settings, self.settings.changes_in(wanted)
        if wanted.track or changed & {"position", "gpsd", "track"}:
            self._own.switch_to(position)
        if "beacon_hz" in changed:
            self.beaconer.schedule.set_rate(wanted.beacon_hz)
        self.verifier.throttle = Throttle(wanted.verify_ms / 1000)
        self.settings = replace(old, **{name: getattr(wanted, name) for name in RELOADABLE})
        self._renewals.watch.touch()
        self._revocations.watch.touch()
        left = ", ".join(sorted(changed - RELOADABLE))
        self.health.set(Problem.RELOAD, left and f"a change to {left} takes a restart")

    async def listen(self) -> None:
        await self._start_http(tolerated=AddressMissing)
        if self.settings.control:
            await self._control.start(self.settings.control, self.settings.control_group)
        if path := self.settings.capture:  # Last, so that a failed start sets no capture aside.
            self.capture = Capture(path, round(self.settings.capture_mb * 1e6), self.settings)
            self._cleanup.callback(self.capture.close)

    async def _start_http(self, tolerated: type[ObudError]) -> None:
        try:
            if self.settings.metrics:
                self._listeners = await _listen(self.settings.metrics)
            self.health.clear(Problem.METRICS)
        except tolerated as error:
            self.health.report(Problem.METRICS, f"{error}; retrying")

    async def _await_metrics_address(self) -> None:
        while Problem.METRICS in self.health.problems:
            await asyncio.sleep(RETRY_S)
            await self._start_http(tolerated=ObudError)
        await self._http.serve(self._listeners)

    async def run(self, *more: Callable[[], Awaitable[None]]) -> None:
        collect = partial(gc_schedule.collect, self._right_of_way)
        sides = [*more, self._keep_house, self._own.run, self._await_metrics_address]
        sides += [self._renewals.run, self._evidence.run, self._horizon.run, collect]
        sides += [self._revocations.run, self._evidence.count_files]
        async with asyncio.TaskGroup() as tasks:
            tasks.create_task(self._send_beacons())
            for side in sides:
                tasks.create_task(self._despite_bugs(side))

    async def _despite_bugs(self, side: Callable[[], Awaitable[None]]) -> None:
        """Nothing on the side may stop our beacons, so what fails is started again."""
        while True:
            try:
                return await side()
            except Exception as error:
                self.note_bug(error)
                await asyncio.sleep(RETRY_S)

    def note_bug(self, error: BaseException | None, what: str = "a task failed") -> None:
        log.error(what, exc_info=error)
        self.health.report(Problem.INTERNAL, f"a fault in obud: {error!r:.200}; please report it")

    async def _send_beacons(self) -> None:
        while not self._time.is_set:
            await asyncio.sleep(SLOT / SECOND)
        await asyncio.gather(self.beaconer.leases.run(), self.beaconer.run())

    def _is_our_station_id(self, station_id: int) -> bool:
        """Clients write 0 for ours while we have no pseudonym."""
        nameless = self.beaconer.schedule.sender is None
        return self._renewals.has_station_id(station_id) or (nameless and not station_id)

    def _readings(self) -> Readings:
        receiver, skew, revocations = self.receiver, self._time.skew, self._revocations.current
        return Readings(
            policy=self.settings.policy,
            interface=self.settings.interface,
            credentials_until=self.credentials.not_after,
            list_serial=revocations.serial if revocations else None,
            list_made=revocations.made if revocations else None,
            evidence_found=self._evidence.found,
            evidence_waiting=self._evidence.waiting,
            sent=self.beaconer.sent,
            received=receiver.received,
            socket_drops=self.radio.kernel_drops,
            accepted=receiver.accepted,
            forecast=receiver.accepted_by_forecast,
            dropped=receiver.dropped,
            unsent=self._outbox.unsent,
            queued=receiver.queued(),
            waited_s=self._metrics.waited_s(),
            checks=dict(self.verifier.checks),
            verifier_busy_s=self.verifier.busy_s,
            retracted=self._evidence.retracted,
            lies=dict(self._evidence.lies),
            capture_missed=self.capture.missed if self.capture else 0,
            neighbors=receiver.neighbor_count(),
            mac_closed=receiver.mac_closed_count(),
            clock_offset_s=skew.offset / SECOND,
            skewed=skew.skewed,
            coarse_clock=self._time.coarse,
        )

    def summary(self) -> str:
        parts = [f"{self.receiver.neighbor_count()} neighbors", *self.health.problems.values()]
        return printable("; ".join(parts))

    def _on_datagrams(self, batch: Batch) -> None:
        if self.capture:
            self.capture.offer(batch)
        self.receiver.catch_up(clock.now() + HANDOVER, self.radio.backlog)
        if self._time.is_set:
            self._intake.take(batch, self._time.skew.refused, self._refusals.foreign)
        else:  # To a clock that is behind, a recording looks fresh, and all its keys are public.
            self._intake.refuse(batch, Drop.CLOCK_UNSET)
        self.attend()

    def attend(self) -> None:
        """Act on whatever the receiver has for us: events, and work for the verifier."""
        self.verifier.wake()
        self._dispatch()

    def _next_job(self) -> Job | None:
        return self.receiver.next_job(clock.now(), self._right_of_way.next_beacon)

    def _finish(self, job: Job, valid: bool) -> None:
        now = clock.now()
        self.receiver.catch_up(now + HANDOVER, self.radio.backlog)
        self.receiver.finish(job, valid, now)
        self._dispatch()

    def _on_sent(self, datagram: bytes, lateness: int, booked: bytes | None) -> None:
        self._metrics.lateness.observe(lateness / SECOND)
        if self._control.followers:
            self._control.publish_sent(messages.sent(Beacon(datagram), booked))

    def _on_unsent(self, payload: bytes, reason: Unsent) -> None:
        self._control.publish_sent({"event": "unsent", "payload": payload.hex(), "reason": reason})

    def _dispatch(self) -> None:
        events = self.receiver.take_events()
        if not events:
            return
        now = clock.now()
        self._horizon.note(self.receiver.horizon, now)
        for event in events:
            if isinstance(event, Accepted):
                self._metrics.wait.observe(wait_s := max(now - event.arrival, 0) / SECOND)
                if event.urgent:
                    self._metrics.urgent_wait.observe(wait_s)
                self._time.skew.authentic(event.beacon, event.arrival)
            elif isinstance(event, Found):
                self._metrics.discovery.observe(max(now - event.first_heard, 0) / SECOND)
                log.debug("neighbor found", pseudonym=event.pseudonym.hex())
            elif isinstance(event, Distrusted | Retracted):
                self._evidence.note(event)
            elif isinstance(event, Checked):
                self._requests.checked(event)
        if self._control.followers:
            public = (event for event in events if not isinstance(event, Checked))
            self._control.publish([messages.of_event(event, now) for event in public])

    async def _keep_house(self) -> None:
        for turn in count():
            self._time.notice_step()
            self.receiver.tick(clock.now(), self._own.status())
            self.attend()
            self._control.publish([])
            self._outbox.expire(time.monotonic())
            self._skips.update(time.monotonic(), self.beaconer.schedule.rate_hz, self.beaconer.sent)
            if turn % 3 == 0:
                for age in self.receiver.ages(clock.now(), self._own.status()):
                    self._metrics.age.observe(age / SECOND)
                self.radio.follow_link()
                self.radio.favor(self.receiver.heard_since(clock.now() - FAVORED_FOR))
            if turn % 10 == 0:
                self._every_second()
            if turn % 30 == 29:
                self.radio.diagnose(self.receiver.neighbor_count() > 0)
            await asyncio.sleep(SLOT / SECOND)

    def _every_second(self) -> None:
        self._time.ask_kernel(self.settings)
        self._refusals.update()
        self._time.compare_with_neighbors()
        now, sender = clock.now(), self.beaconer.schedule.sender
        self.health.set(Problem.CREDENTIALS_ENDING, ending_fault(self.credentials, now))
        ours = sender.certificate.pseudonym if sender else None
        self._revocations.review(ours, self.receiver.revoked_since(now - REVOKED_LATELY), now)
        if failure := self.receiver.policy_failure:
            fault = f"{self.settings.policy} failed with {plugins.describe(failure)}"
            self.health.report(Problem.POLICY, f"{fault}; triage has taken over")
        self.health.set(Problem.LOG, logs.sink.fault())
        self.health.set(Problem.CAPTURE, self.capture.fault if self.capture else None)
