import asyncio
from dataclasses import dataclass, field

from obud.api.events import alerted, of_event, sent
from obud.base import clock
from obud.base.logs import log
from obud.base.units import SECOND
from obud.daemon.control.server import ControlServer
from obud.daemon.monitoring.histograms import Histograms
from obud.daemon.storage.evidence_writer import EvidenceWriter
from obud.daemon.storage.horizon import HorizonKeeper
from obud.daemon.timekeeping import Timekeeper
from obud.protocol.events import Accepted, Checked, Distrusted, Event, Found, Retracted
from obud.protocol.wire.beacon import Beacon


@dataclass
class Dispatcher:
    """Tells each part of the daemon of the beacons and events that concern it."""

    control: ControlServer
    histograms: Histograms
    time: Timekeeper
    evidence: EvidenceWriter
    horizon: HorizonKeeper
    demanded: dict["asyncio.Future[Checked]", tuple[bytes, int]] = field(default_factory=dict)
    """The checks that clients wait for, each with its beacon's pseudonym and time."""

    def sent(self, datagram: bytes, lateness: int, booked: bytes | None) -> None:
        self.histograms.lateness.observe(lateness / SECOND)
        if self.control.followers:
            self.control.publish_sent(sent(Beacon(datagram), booked))

    def alerted(self, alert: Beacon) -> None:
        self.control.publish_sent(alerted(alert))

    def unsent(self, payload: bytes, reason: str) -> None:
        self.control.publish_sent({"event": "unsent", "payload": payload.hex(), "reason": reason})

    def received(self, events: list[Event]) -> None:
        now = clock.now()
        self.horizon.note(now)
        for event in events:
            if isinstance(event, Accepted):
                self.histograms.wait.observe(wait_s := max(now - event.arrival, 0) / SECOND)
                if event.urgent:
                    self.histograms.urgent_wait.observe(wait_s)
                if event.beacon.alert:
                    self.histograms.alert_age.observe(max(now - event.beacon.time, 0) / SECOND)
                self.time.skew.authentic(event.beacon, event.arrival)
            elif isinstance(event, Found):
                self.histograms.discovery.observe(max(now - event.first_heard, 0) / SECOND)
                log.debug("neighbor found", pseudonym=event.pseudonym.hex())
            elif isinstance(event, Distrusted | Retracted):
                self.evidence.note(event)
            elif isinstance(event, Checked):
                for answer, wanted in self.demanded.items():
                    if wanted == (event.beacon.pseudonym, event.beacon.time) and not answer.done():
                        answer.set_result(event)
        if self.control.followers:
            public = (event for event in events if not isinstance(event, Checked))
            self.control.publish([of_event(event, now) for event in public])
