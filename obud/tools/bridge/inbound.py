import threading
import time
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path
from typing import Any

from obud.api.messages import STATUS_LIFE_S, Json, UnsentEvent
from obud.base.cache import Cache
from obud.base.logs import log
from obud.client.connection import Connection, DaemonError
from obud.its import schema
from obud.its.cam import status_in
from obud.its.decoding import decode
from obud.tools.bridge import layouts, placeholders

WITHIN_S = 1
"""No message waits longer, but a DENM waits for as long as it is valid."""
DEFAULT_VALIDITY_S = 600
REMEMBERED = 512
_STATES = ("cam", "vam")
"""A newer one of these makes an older one of the same station worthless."""
_REASONS = {
    "expired": "no beacon was free in time",
    "replaced": "a newer one came before a beacon was free",
    "crowded_out": "too many messages were waiting",
}


def _patience_s(payload: bytes) -> float:
    if schema.kind_of(payload) != "denm" or (message := decode(payload)) is None:
        return WITHIN_S
    validity_s = message["denm"]["management"].get("validityDuration", DEFAULT_VALIDITY_S)
    return float(max(validity_s, WITHIN_S))


class Inbound:
    """Has the daemon send what applications publish, and reports what is not sent."""

    def __init__(
        self,
        control: Path,
        layout: str,
        pack: bool,
        given_id: int | None,
        publish_error: Callable[[Json], None],
    ) -> None:
        self._control, self._layout, self._pack = control, layout, pack
        self._publish_error, self._given_id = publish_error, given_id
        self._lock = threading.Lock()
        self._topics: dict[str | None, Cache[bytes, str]] = defaultdict(lambda: Cache(REMEMBERED))
        """Where each kind's recent messages came from, by all but the header, which may change."""
        self._own_id: tuple[int | None, float] = None, 0.0
        """The station whose CAMs give our position, and until when."""

    def send(self, topic: str, text: bytes, kind: str, station_id: int) -> None:
        try:
            with Connection(self._control) as daemon:
                text = placeholders.filled(text, daemon.status)
                payload = layouts.to_payload(kind, text, self._layout, station_id)
                with self._lock:
                    self._topics[schema.kind_of(payload)].put(payload[schema.HEADER_SIZE :], topic)
                if (cam := self._own_cam(payload, station_id)) is not None:
                    daemon.request("set", fallback=status_in(cam)._asdict())
                replaces = not self._pack and schema.kind_of(payload) in _STATES
                terms = {"within_s": _patience_s(payload), "pack": self._pack, "replaces": replaces}
                daemon.request("send", payload=payload.hex(), **terms)
        except (ValueError, DaemonError) as error:
            self._refuse(topic, str(error))

    def _own_cam(self, payload: bytes, station_id: int) -> dict[str, Any] | None:
        """The CAM, if it is our station's.

        Without --station-id, the first station that sends counts as ours, while it goes on.
        """
        if schema.kind_of(payload) != "cam" or (message := decode(payload)) is None:
            return None
        sender, now = message["header"]["stationID"], time.monotonic()
        owner, until = self._own_id
        if sender != station_id and (
            self._given_id is not None or (owner != sender and now < until)
        ):
            return None
        self._own_id = sender, now + STATUS_LIFE_S
        return message

    def topic_of(self, payload: bytes) -> str | None:
        """The topic on which a message came in. None if it did not come through here."""
        with self._lock:
            return self._topics[schema.kind_of(payload)].get(payload[schema.HEADER_SIZE :])

    def unsent(self, event: UnsentEvent) -> None:
        if (topic := self.topic_of(bytes.fromhex(event["payload"]))) is not None:
            advice = "" if self._pack else "; --pack puts several messages in one beacon"
            self._refuse(topic, f"given up: {_REASONS[event['reason']]}{advice}")

    def _refuse(self, topic: str, error: str) -> None:
        log.warning(f"not sent: {error}", topic=topic)
        self._publish_error({"topic": topic, "error": error})
