"""Carries messages both ways. It is a process of its own, so the daemon never waits for it."""

import threading
import time
from pathlib import Path
from queue import SimpleQueue

from obud.client.connection import Connection, DaemonError
from obud.daemon.monitoring.logs import log
from obud.its import schema
from obud.its.encoding import station_id_of
from obud.protocol.bounds import Cache
from obud.tools.bridge import layouts
from obud.tools.bridge.broker import Access, Broker
from obud.tools.bridge.flat import Json

RETRY_S = 0.5
RETRACTABLE = 8192


class Relay:
    def __init__(
        self, control: Path, access: Access, prefix: str, layout: str, station_id: int | None
    ) -> None:
        self._control, self._prefix, self._layout = control, prefix, layout
        self._given_id, self._pseudonym = station_id, None
        self._failures: SimpleQueue[Exception] = SimpleQueue()
        topics = [f"{prefix}/{topic}" for topic in layouts.INBOUND]
        self._broker = Broker(access, topics, self._on_message, self._failures.put)
        self._published: Cache[str, Json] = Cache(RETRACTABLE)
        self._cams = threading.Lock()
        self._cam_booked: str | None = None
        self._cam_next: str | None = None
        """Only the newest CAM waits, so that CAMs do not fill the daemon's queue before a DENM."""

    @property
    def _station_id(self) -> int:
        return station_id_of(self._pseudonym) if self._given_id is None else self._given_id

    def run(self) -> None:
        for kind in schema.MESSAGE_IDS:
            schema.type_of(kind)
        threading.Thread(target=self._follow, daemon=True).start()
        self._broker.start()
        raise self._failures.get()

    # From the daemon

    def _follow(self) -> None:
        fault = None
        while True:
            try:
                with Connection(self._control) as daemon:
                    self._pseudonym = daemon.request("status")["pseudonym"]
                    events, fault, self._cam_booked = daemon.follow(sent=True), None, None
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

    def _on_event(self, event: Json) -> None:
        match event["event"]:
            case "beacon" if event["payload"]:
                self._publish(event)
            case "sent":
                self._pseudonym = event["pseudonym"]
                if event["payload"] and event["payload"] == self._cam_booked:
                    self._book_cam(None, last_has_left=True)
                elif schema.kind_of(bytes.fromhex(event["payload"] or "")) == "cam":
                    self._publish(event)
            case "retracted":
                about = self._published.pop(event["digest"], {})
                self._broker.publish(f"{self._prefix}/out/retracted", event | about)
            case "missed":
                log.warning("the bridge is too slow, so events were missed", count=event["count"])
                self._book_cam(None, last_has_left=True)

    def _publish(self, event: Json) -> None:
        for topic, message in layouts.publications(event, self._layout, self._station_id):
            kind = "denm" if topic.endswith("denm") else "cam"
            self._published.put(event["digest"], {"kind": kind, "stationID": message["stationID"]})
            self._broker.publish(f"{self._prefix}/{topic}", message, routine=kind == "cam")

    # From the broker

    def _on_message(self, topic: str, text: bytes) -> None:
        try:
            payload = layouts.to_payload(topic, text, self._layout, self._station_id)
        except ValueError as error:
            self._refuse(topic, error)
            return
        if schema.kind_of(payload) == "cam":
            self._book_cam(payload.hex())
        else:
            self._send(topic, payload.hex())

    def _book_cam(self, payload: str | None, last_has_left: bool = False) -> None:
        with self._cams:
            self._cam_next = payload or self._cam_next
            if last_has_left or self._cam_booked is None:
                self._cam_booked, self._cam_next = self._cam_next, None
                if self._cam_booked and not self._send(f"{self._prefix}/in/cam", self._cam_booked):
                    self._cam_booked = None

    def _send(self, topic: str, payload: str) -> bool:
        try:
            with Connection(self._control) as daemon:
                daemon.request("send", payload=payload)
        except DaemonError as error:
            self._refuse(topic, error)
            return False
        return True

    def _refuse(self, topic: str, error: Exception) -> None:
        log.warning(f"not sent: {error}", topic=topic)
        self._broker.publish(f"{self._prefix}/error", {"topic": topic, "error": str(error)}, True)
