"""Wires the parts of one vehicle together. It holds no behavior of its own."""

from contextlib import ExitStack
from random import Random

from obud.base import clock
from obud.daemon.control.server import ControlServer
from obud.daemon.control.turns import Turns
from obud.daemon.dispatch import Dispatcher
from obud.daemon.intake import Intake
from obud.daemon.monitoring.clones import CloneWatch
from obud.daemon.monitoring.health import Health
from obud.daemon.monitoring.histograms import Histograms
from obud.daemon.monitoring.recorder import RecorderWatch
from obud.daemon.position.bus import SpeedBus
from obud.daemon.position.own import OwnStatus, open_source
from obud.daemon.pump import Pump
from obud.daemon.right_of_way import RightOfWay
from obud.daemon.sending.alerting import Alerting
from obud.daemon.sending.beaconer import Beaconer
from obud.daemon.sending.outbox import Outbox
from obud.daemon.sending.payloads import Payloads
from obud.daemon.storage.evidence_writer import EvidenceWriter
from obud.daemon.storage.horizon import HorizonKeeper
from obud.daemon.storage.ledger import Ledger
from obud.daemon.storage.renewals import Renewals
from obud.daemon.storage.revocations import Revocations
from obud.daemon.timekeeping import Timekeeper
from obud.its.station_types import STATION_TYPES
from obud.protocol.receiver import Receiver
from obud.settings.table import Settings


class Node:
    """Every part of a running vehicle. What they open is left on `cleanup`, even after a fault."""

    def __init__(self, settings: Settings, cleanup: ExitStack) -> None:
        self.settings, state = settings, settings.state_folder
        self.health = health = Health()
        self.histograms, self.right_of_way = Histograms(), RightOfWay()
        self.turns = Turns(self.right_of_way)
        self.control = ControlServer(self.turns)

        self.renewals = renewals = Renewals(settings.credentials, health)
        authority, rules = renewals.credentials.authority, settings.rules()
        ledger = Ledger(state, clock.now())
        cleanup.callback(ledger.close)
        self.evidence = EvidenceWriter(state / "evidence", health)

        receiver = Receiver(authority, rules, Random(), renewals.certificates, ledger.delivered)
        receiver.assume_delivered(ledger.horizon)
        self.receiver, self.horizon = receiver, HorizonKeeper(ledger, receiver)
        self.own, self.time = OwnStatus(open_source(settings, health)), Timekeeper(receiver, health)
        self.clones = CloneWatch(renewals.credentials.name, health)
        self.recorder = RecorderWatch(health)
        self.intake = Intake(settings, receiver, self.own, self.time, self.clones)

        tell = Dispatcher(self.control, self.histograms, self.time, self.evidence, self.horizon)
        self.dispatcher = tell
        kind, outbox = STATION_TYPES[settings.station_type], Outbox(tell.unsent)
        payloads = Payloads(settings.cam, kind, lambda each: self.beaconer.owns(each), outbox)
        self.pump = Pump(settings, health, self.right_of_way, receiver, self.intake, tell.received)
        cleanup.callback(self.pump.close)
        self.revocations = Revocations(settings, authority, health, receiver)

        parts = self.pump.radio, receiver, health, payloads, self.own, self.right_of_way
        self.beaconer = Beaconer(renewals, ledger, *parts, self.clones, tell.sent)
        self.beaconer.schedule.set_rate(settings.beacon_hz)
        self.alerting = Alerting(
            self.beaconer.schedule, self.pump.radio, payloads, self.own, tell.alerted
        )
        self.own.on_emergency = self.alerting.emergency
        self.bus = SpeedBus(settings, self.own, health) if settings.can else None
        self.time.ask_kernel(settings)
