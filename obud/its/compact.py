"""Our own form for a kind that pycrate has no schema for: a header, then JSON, deflated."""

import json
import math
import zlib
from typing import Any

VERSION = 255
"""In place of ETSI's protocol version, so that nobody takes it for UPER."""
MOST_JSON = 32 << 10
MOST_DEPTH = 24
_HEADER = 6
_RAW_DEFLATE = -15
_WORDS = (
    "generationDeltaTime cpmParameters stationType perceivedObjectContainer objectID sensorIDList "
    "timeOfMeasurement xDistance yDistance xSpeed ySpeed managementContainer referenceTime "
    "referencePosition latitude longitude altitude altitudeValue altitudeConfidence "
    "positionConfidenceEllipse semiMajorConfidence semiMinorConfidence semiMajorOrientation "
    "cpmContainers containerId containerData orientationAngle sensorId sensorType shadowingApplies "
    "perceptionRegionShape radial range horizontalOpeningAngleStart horizontalOpeningAngleEnd "
    "numberOfPerceivedObjects perceivedObjects objectId sensorIdList measurementDeltaTime position "
    "xCoordinate yCoordinate velocity cartesianVelocity xVelocity yVelocity acceleration "
    "cartesianAcceleration xAcceleration yAcceleration angles zAngle objectDimensionX "
    "objectDimensionY objectPerceptionQuality classification objectClass vehicleSubClass value "
    "confidence"
)
_DICTIONARY = "".join(f'"{word}":' for word in _WORDS.split()).encode()
"""It is part of the format, so it cannot change."""


def _is_plain(value: Any, depth: int = MOST_DEPTH) -> bool:
    if isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
        return depth > 0 and all(_is_plain(each, depth - 1) for each in inner)
    return not isinstance(value, float) or math.isfinite(value)


def encode(message_id: int, station_id: int, body: Any) -> bytes:
    if not (isinstance(body, dict) and body and _is_plain(body)):
        raise ValueError(f"the message must have fields, finite and within {MOST_DEPTH} levels")
    if len(text := json.dumps(body, separators=(",", ":")).encode()) > MOST_JSON:
        raise ValueError(f"the message is over {MOST_JSON} bytes")
    deflate = zlib.compressobj(9, wbits=_RAW_DEFLATE, zdict=_DICTIONARY)
    header = bytes([VERSION, message_id]) + station_id.to_bytes(4)
    return header + deflate.compress(text) + deflate.flush()


def decode(payload: bytes) -> dict[str, Any] | None:
    """The body, or None unless all that follows the header is one."""
    inflate = zlib.decompressobj(_RAW_DEFLATE, _DICTIONARY)
    try:
        body = json.loads(inflate.decompress(payload[_HEADER:], MOST_JSON + 1))
    except (zlib.error, ValueError, RecursionError):
        return None
    whole = inflate.eof and not inflate.unused_data
    return body if whole and isinstance(body, dict) and _is_plain(body) else None
