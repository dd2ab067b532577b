import threading
import time
from pathlib import Path
from queue import SimpleQueue

from obud.api.messages import AnyEvent, BeaconEvent, Json, SentEvent
from obud.base.cache import Cache
from obud.base.logs import log
from obud.client.connection import Connection, DaemonError
from obud.its import schema
from obud.its.encoding import station_id_of
from obud.its.station_types import PASSENGER_CAR
from obud.protocol.wire.packs import unpack
from obud.tools.bridge import layouts
from obud.tools.bridge.broker import Access, Broker
from obud.tools.bridge.inbound import Inbound

RETRY_S = 0.5
RETRACTABLE = 8192


class Bridge:
    """Carries messages both ways. It is a process of its own, so the daemon never waits for it."""

    def __init__(
        self,
        control: Path,
        access: Access,
        prefix: str,
        layout: str,
        station_id: int | None,
        pack: bool,
    ) -> None:
        self._control, self._prefix, self._layout = control, prefix, layout
        self._given_id, self._station_type = station_id, PASSENGER_CAR
        self._pseudonym: str | None = None
        self._failures: SimpleQueue[Exception] = SimpleQueue()
        known = [f"{prefix}/{topic}" for topic in layouts.INBOUND]
        self._broker = Broker(
            access, [f"{prefix}/in/#"], self._on_message, self._failures.put, instead=known
        )
        self._inbound = Inbound(control, layout, pack, station_id, self._publish_error)
        self._published: Cache[str, list[Json]] = Cache(RETRACTABLE)

    @property
    def _station_id(self) -> int:
        return station_id_of(self._pseudonym) if self._given_id is None else self._given_id

    def run(self) -> None:
        schema.require_all()
        for kind in ("cam", "denm"):
            schema.type_of(kind)
        threading.Thread(target=self._follow, daemon=True).start()
        self._broker.start()
        raise self._failures.get()

    def _on_message(self, topic: str, text: bytes) -> None:
        self._inbound.send(topic, text, topic.removeprefix(f"{self._prefix}/"), self._station_id)

    def _publish_error(self, error: Json) -> None:
        self._broker.publish(f"{self._prefix}/error", error, routine=True)

    def _follow(self) -> None:
        fault = None
        while True:
            try:
                with Connection(self._control) as daemon:
                    status = daemon.status()
                    self._pseudonym = status["pseudonym"]
                    self._station_type = status.get("station_type", PASSENGER_CAR)
                    events, fault = daemon.follow(sent=True), None
                    log.info("connected", daemon=str(self._control))
                    for event in events:
                        self._on_event(event)
            except DaemonError as error:
                if fault is None:
                    log.warning(f"{error}; retrying")
                fault = error
                time.sleep(RETRY_S)
            except Exception as error:
                self._failures.put(error)
                return

    def _on_event(self, event: AnyEvent) -> None:
        match event["event"]:
            case "beacon" if event["payload"]:
                self._publish(event, unpack(bytes.fromhex(event["payload"])))
            case "sent":
                self._pseudonym = event["pseudonym"]
                messages = bytes.fromhex(event["payload"] or "")
                cams = [each for each in unpack(messages) if schema.kind_of(each) == "cam"]
                self._publish(event, [each for each in cams if not self._inbound.topic_of(each)])
            case "unsent":
                self._inbound.unsent(event)
            case "retracted":
                for about in self._published.pop(event["digest"], None) or [{}]:
                    self._broker.publish(f"{self._prefix}/out/retracted", event | about)
            case "missed":
                log.warning("the bridge is too slow, so events were missed", count=event["count"])

    def _publish(self, event: BeaconEvent | SentEvent, payloads: list[bytes]) -> None:
        us, published = layouts.Identity(self._station_id, self._station_type), []
        for payload in payloads:
            kind, about = schema.kind_of(payload), None
            for topic, message in layouts.publications(event, payload, self._layout, us):
                about = {"kind": kind, "stationID": message["stationID"]}
                self._broker.publish(f"{self._prefix}/{topic}", message, routine=kind != "denm")
            published += [about] if about else []
        if published:
            self._published.put(event["digest"], published)
