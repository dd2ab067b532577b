"""Vanetza-NAP's topics and JSON: `flat` up to its v1.2, `v1.3`, and `nested` from v1.4."""

import json
import time
from collections.abc import Iterator
from typing import NamedTuple

from obud.api.messages import BeaconEvent, Json, SentEvent
from obud.its import schema
from obud.its.decoding import decode
from obud.its.encoding import FieldError, encode
from obud.its.styles import VANETZA_NEW, VANETZA_OLD
from obud.tools.bridge import flat

STYLES = {"flat": VANETZA_OLD, "v1.3": VANETZA_NEW, "nested": VANETZA_NEW}
INBOUND = {f"in/{kind}": kind for kind in schema.KINDS}
INBOUND |= {"in/cam_full": "cam", "in/vam_full": "vam"}
MAX_JSON = 64 << 10
NO_RSSI = -255
_OURS = ("by", "pseudonym", "time", "digest", "urgent", "forecast", "doubt")
_IDS = ("stationID", "stationId")


class Identity(NamedTuple):
    """Our own station, as the published JSON names it."""

    id: int
    type: int


def to_payload(topic: str, text: bytes, layout: str, station_id: int) -> bytes:
    """Encode a published message, in whichever layout. Raises ValueError."""
    if (kind := INBOUND.get(topic)) is None:
        raise ValueError(f"this topic is not carried; the bridge takes {', '.join(INBOUND)}")
    if len(text) > MAX_JSON:
        raise ValueError(f"the message is over {MAX_JSON} bytes")
    try:
        given = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"the message is not JSON: {error}") from error
    if isinstance(given, dict):
        given = given.get("fields", given)  # Applications pass on what they have received.
    if not isinstance(given, dict):
        raise ValueError("the message must be a JSON object")
    if kind == "cam" and not given.keys() & {"cam", "camParameters"}:
        try:
            return encode(flat.unflatten(given), station_id, time.time(), VANETZA_OLD)
        except FieldError as error:
            raise flat.renamed(error) from None
    header = given.pop("header", {key: given.pop(key) for key in _IDS if key in given})
    body = schema.KINDS[kind].body
    message = {"header": header, body: given.get(body, given.get("payload", given))}
    return encode(message, station_id, time.time(), STYLES[layout])


def publications(
    event: BeaconEvent | SentEvent, payload: bytes, layout: str, us: Identity
) -> Iterator[tuple[str, Json]]:
    """Topics and JSON for one message of a `beacon` or a `sent` event."""
    if (message := decode(payload, STYLES[layout])) is None:
        return
    header, kind, now = message["header"], schema.kind_of(payload), time.time()
    about = {
        "timestamp": now,
        "newInfo": True,
        "rssi": NO_RSSI,
        "stationID": header.get("stationID", header.get("stationId")),
        "stationAddr": (b"\2" + bytes.fromhex(event["pseudonym"][:10])).hex(":"),
        "receiverID": us.id,
        "receiverType": us.type,
        "packet_size": len(payload),
        "test": {"json_timestamp": now},
        **{name: value for name, value in event.items() if name in _OURS},
    }
    topic = f"{'own' if event['event'] == 'sent' else 'out'}/{kind}"
    if kind == "cam" and layout != "nested":
        old = message if layout == "flat" else decode(payload, VANETZA_OLD)
        yield topic, about | flat.flatten(old or {})
        topic += "_full"
    elif kind == "cpm" and layout != "flat":
        message = {"header": header, "payload": message["cpm"]}
    yield topic, about | {"fields": message}
