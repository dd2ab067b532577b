"""Vanetza-NAP's topics and JSON: `flat` up to its v1.3.3, and `nested` from v1.4.0."""

import json
import time
from collections.abc import Iterator

from obud.its.cam import PASSENGER_CAR
from obud.its.decoding import decode
from obud.its.encoding import FieldError, encode
from obud.its.styles import VANETZA_NEW, VANETZA_OLD
from obud.tools.bridge import flat
from obud.tools.bridge.flat import Json

STYLES = {"flat": VANETZA_OLD, "nested": VANETZA_NEW}
INBOUND = ("in/cam", "in/cam_full", "in/denm")
MAX_JSON = 64 << 10
NO_RSSI = -255
_OURS = ("by", "pseudonym", "time", "digest", "urgent")


def to_payload(topic: str, text: bytes, layout: str, station_id: int) -> bytes:
    """Either layout is understood. Raises ValueError."""
    if len(text) > MAX_JSON:
        raise ValueError(f"the message is over {MAX_JSON} bytes")
    try:
        given = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the message is not JSON: {error}") from error
    kind = "denm" if topic.endswith("denm") else "cam"
    if isinstance(given, dict):
        given = given.get("fields", given)  # Applications pass on what they have received.
    if not isinstance(given, dict):
        raise ValueError("the message must be a JSON object")
    if kind == "cam" and not given.keys() & {"cam", "camParameters"}:
        try:
            return encode(flat.unflatten(given), station_id, time.time(), VANETZA_OLD)
        except FieldError as error:
            raise flat.renamed(error) from None
    header = given.get("header", {k: given[k] for k in ("stationID", "stationId") if k in given})
    message = {"header": header, kind: given.get(kind, given)}
    return encode(message, station_id, time.time(), STYLES[layout])


def publications(event: Json, layout: str, station_id: int) -> Iterator[tuple[str, Json]]:
    """Topics and messages for a `beacon` or a `sent` event."""
    payload = bytes.fromhex(event["payload"])
    if (message := decode(payload, STYLES[layout])) is None:
        return
    header, now = message["header"], time.time()
    about = {
        "timestamp": now,
        "newInfo": True,
        "rssi": NO_RSSI,
        "stationID": header.get("stationID", header.get("stationId")),
        "stationAddr": (b"\2" + bytes.fromhex(event["pseudonym"][:10])).hex(":"),
        "receiverID": station_id,
        "receiverType": PASSENGER_CAR,
        "packet_size": len(payload),
        "test": {"json_timestamp": now},
        **{name: event[name] for name in _OURS if name in event},
    }
    topic = ("own/" if event["event"] == "sent" else "out/") + (
        "cam" if "cam" in message else "denm"
    )
    if layout == "flat" and "cam" in message:
        yield topic, about | flat.flatten(message)
        topic += "_full"
    yield topic, about | {"fields": message}
