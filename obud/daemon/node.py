"""One vehicle: the receiver, wired to the radio, the verifier, applications and metrics."""

import asyncio
from collections.abc import Awaitable, Callable
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from itertools import count
from random import Random

from obud import plugins
from obud.daemon import clock, gc_schedule
from obud.daemon.beaconer import Beaconer
from obud.daemon.control import messages
from obud.daemon.control.requests import Requests
from obud.daemon.control.server import ControlServer
from obud.daemon.monitoring import logs
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.monitoring.http import AddressMissing, HttpServer
from obud.daemon.monitoring.logs import log
from obud.daemon.monitoring.metrics import Metrics
from obud.daemon.monitoring.readings import Readings
from obud.daemon.payloads import Payloads
from obud.daemon.position.own import OwnStatus, open_source
from obud.daemon.position.source import Source
from obud.daemon.radio.batches import Batch
from obud.daemon.radio.capture import Capture
from obud.daemon.radio.intake import Intake
from obud.daemon.radio.transceiver import Radio
from obud.daemon.settings.table import RELOADABLE, Settings
from obud.daemon.storage.evidence_writer import EvidenceWriter
from obud.daemon.storage.renewals import Renewals
from obud.daemon.storage.revocations import Revocations
from obud.daemon.timekeeping import Timekeeper
from obud.daemon.verifier import Verifier
from obud.errors import ObudError
from obud.pki.credentials import Credentials
from obud.pki.ledger import Ledger
from obud.protocol.constants import MS, SECOND, SLOT
from obud.protocol.events import Accepted, Checked, Distrusted, Found, Retracted
from obud.protocol.reasons import Drop
from obud.protocol.receiver import Receiver
from obud.protocol.receiving.checks import Job
from obud.protocol.wire.beacon import Beacon
from obud.text import printable

HANDOVER = 5 * MS
"""Allowed for the way from the receiver to an application, in judging a beacon's age."""
HORIZON_STEP = SLOT
FAVORED_FOR = 30 * SECOND
"""How long a neighbor that has fallen silent keeps its lane."""
RETRY_S = 1


class Node:
    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        """Whatever is opened is left on `cleanup`, even if a later step fails."""
        self.settings = settings
        self.health = Health()
        payloads = Payloads(settings.cam)
        self._renewals = Renewals(settings.credentials, self.health)
        credentials = self.credentials
        rules = settings.rules()
        self.receiver = Receiver(
            credentials.authority, rules, Random(), self._renewals.certificates
        )
        self._own = OwnStatus(open_source(settings, self.health))
        self._intake = Intake(self.receiver, settings.loss, settings.range_m, self._own.status)
        self._time = Timekeeper(credentials.authority, self.receiver, self.health)
        self._metrics = Metrics(self.health, self._readings)
        self._http = HttpServer(self._metrics.respond)
        self.radio = Radio(settings, self.health, self._on_datagrams, self._until_beacon)
        cleanup.callback(self.radio.close)
        self.verifier = Verifier(
            settings.verify_ms, self._next_job, self._finish, self.radio.catch_up
        )
        cleanup.callback(self.verifier.close)
        self._ledger = Ledger(settings.state_folder, clock.now())
        self.receiver.delivery.resume(self._ledger.horizon)
        cleanup.callback(self._ledger.close)
        self.capture: Capture | None = None
        self._cleanup = cleanup
        self._evidence = EvidenceWriter(settings.state_folder / "evidence", self.health)
        self._revocations = settings.crl and Revocations(
            settings.crl,
            settings.state_folder,
            credentials.authority,
            self.health,
            lambda pseudonyms: self.receiver.checks.revoke(pseudonyms, clock.now()),
        )
        self.beaconer = Beaconer(
            self._renewals,
            self._ledger,
            self.radio,
            self.receiver,
            self.health,
            payloads,
            self._own.status,
            self._on_sent,
        )
        self.beaconer.set_rate(settings.beacon_hz)
        self._requests = Requests(
            self.receiver, self.beaconer, self._own, self.health, self._readings, self.attend
        )
        self._control = ControlServer(self._requests.answer)
        cleanup.callback(self._control.close)
        cleanup.callback(self._http.close)
        self._time.ask_if_set(settings.wait_for_clock)

    @property
    def credentials(self) -> Credentials:
        return self._renewals.credentials

    def reload(self, wanted: Settings, position: Source) -> None:
        """Take over what can change while running, and read the files again."""
        old, changed = self.settings, self.settings.changes_in(wanted)
        if wanted.track or changed & {"position", "gpsd", "track"}:
            self._own.switch_to(position)
        if "beacon_hz" in changed:
            self.beaconer.set_rate(wanted.beacon_hz)
        self.verifier.throttle.cost_s = wanted.verify_ms / 1000
        self.settings = replace(old, **{name: getattr(wanted, name) for name in RELOADABLE})
        self._renewals.watch.touch()
        if self._revocations:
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
                await self._http.start(self.settings.metrics, "--metrics")
            self.health.clear(Problem.METRICS)
        except tolerated as error:
            self.health.report(Problem.METRICS, f"{error}; retrying")

    async def _await_metrics_address(self) -> None:
        while Problem.METRICS in self.health.problems:
            await asyncio.sleep(RETRY_S)
            await self._start_http(tolerated=ObudError)

    async def run(self, *more: Callable[[], Awaitable[None]]) -> None:
        collect = partial(gc_schedule.collect, self._until_beacon)
        sides = [*more, self._keep_house, self._own.run, self._await_metrics_address]
        sides += [self._renewals.run, self._evidence.run, collect]
        sides += [self._revocations.run] if self._revocations else []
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

    def _until_beacon(self) -> int:
        return self.beaconer.next_beacon - clock.now()

    def _readings(self) -> Readings:
        receiver, skew = self.receiver, self._time.skew
        present = [each for each in receiver.neighbors.values() if each.present]
        return Readings(
            policy=self.settings.policy,
            interface=self.settings.interface,
            credentials_until=self.credentials.not_after,
            sent=self.beaconer.sent,
            received=receiver.received,
            socket_drops=self.radio.kernel_drops,
            accepted=dict(receiver.accepted),
            dropped=dict(receiver.dropped),
            queued=receiver.queued(),
            waited_s=self._metrics.waited_s(),
            checks=dict(self.verifier.checks),
            verifier_busy_s=self.verifier.busy_s,
            retracted=self._evidence.retracted,
            lies=dict(self._evidence.lies),
            capture_missed=self.capture.missed if self.capture else 0,
            neighbors=len(present),
            mac_closed=sum(not each.mac_open() for each in present),
            clock_offset_s=skew.offset / SECOND,
            skewed=skew.skewed,
        )

    def summary(self) -> str:
        parts = [f"{self.neighbor_count()} neighbors", *self.health.problems.values()]
        return printable("; ".join(parts))

    def neighbor_count(self) -> int:
        return sum(neighbor.present for neighbor in self.receiver.neighbors.values())

    def _on_datagrams(self, batch: Batch) -> None:
        if self.capture:
            self.capture.offer(batch)
        self.receiver.delivery.present_time = clock.now() + HANDOVER
        self.receiver.await_hinted(self.radio.backlog)
        if self._time.is_set:
            self._intake.take(batch, self._time.skew.refused)
        else:  # To a clock that is behind, a recording looks fresh, and all its keys are public.
            self._intake.refuse(batch, Drop.CLOCK_UNSET)
        self.attend()

    def attend(self) -> None:
        """Act on whatever the receiver has for us: events, and work for the verifier."""
        self.verifier.wake()
        self._dispatch()

    def _next_job(self) -> Job | None:
        return self.receiver.checks.next_job(clock.now(), self.beaconer.next_beacon)

    def _finish(self, job: Job, valid: bool) -> None:
        now = clock.now()
        self.receiver.delivery.present_time = now + HANDOVER
        self.receiver.checks.finish(job, valid, now)
        self._dispatch()

    def _on_sent(self, datagram: bytes, lateness: int) -> None:
        self._metrics.lateness.observe(lateness / SECOND)
        if self._control.followers:
            self._control.publish([messages.sent(Beacon(datagram))], sent=True)

    def _dispatch(self) -> None:
        events = self.receiver.take_events()
        if not events:
            return
        now, horizon = clock.now(), self.receiver.delivery.horizon
        if not 0 <= self._ledger.horizon - horizon <= HORIZON_STEP:
            self._ledger.record_horizon(horizon + HORIZON_STEP)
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
            if turn % 3 == 0:
                self.radio.follow_link()
                self.radio.favor(self.receiver.heard_since(clock.now() - FAVORED_FOR))
            if turn % 10 == 0:
                self._every_second()
            if turn % 30 == 29:
                self.radio.diagnose(self.neighbor_count() > 0)
            await asyncio.sleep(SLOT / SECOND)

    def _every_second(self) -> None:
        self._time.ask_if_set(self.settings.wait_for_clock)
        self._time.compare_with_neighbors()
        if failure := self.receiver.policy_failure:
            fault = f"{self.settings.policy} failed with {plugins.describe(failure)}"
            self.health.report(Problem.POLICY, f"{fault}; triage has taken over")
        self.health.set(Problem.LOG, logs.sink.fault())
        self.health.set(Problem.CAPTURE, self.capture.fault if self.capture else None)
