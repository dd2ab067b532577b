"""The ways to write a message as plain data. Vanetza-NAP's follow its converter, asn1json.cpp."""

from dataclasses import dataclass
from functools import cache
from typing import Any

SCALES: dict[str, float] = {
    **dict.fromkeys(("Latitude", "Longitude", "DeltaLatitude", "DeltaLongitude"), 10**7),
    **dict.fromkeys(("AltitudeValue", "DeltaAltitude", "SemiAxisLength", "YawRateValue"), 100),
    **dict.fromkeys(("SpeedValue", "SpeedConfidence", "LaneWidth"), 100),
    **dict.fromkeys(
        ("HeadingValue", "HeadingConfidence", "VehicleLengthValue", "VehicleWidth"), 10
    ),
    **dict.fromkeys(("LongitudinalAccelerationValue", "LateralAccelerationValue"), 10),
    **dict.fromkeys(("VerticalAccelerationValue", "AccelerationConfidence"), 10),
    **dict.fromkeys(("TimestampIts", "TransmissionInterval"), 1000),
    "SteeringWheelAngleValue": 1 / 1.5,
}
"""By type: the standard's units in a metre, a second or a degree."""

_IN_TENTHS = {
    ("positionConfidenceEllipse", "semiMajorAxisOrientation"),
    ("eventPositionHeading", "value"),
    ("eventPositionHeading", "confidence"),
}
"""Release 2 gave these a type that Vanetza-NAP does not scale."""

RELEASE_2_KINDS = ("cam", "denm")
_RELEASE_2 = {
    "relevanceDistance": "awarenessDistance",
    "relevanceTrafficDirection": "trafficDirection",
    "eventHistory": "eventZone",
    "traces": "detectionZonesToEventPosition",
}
_RELEASE_2_CAM = {
    "semiMajorConfidence": "semiMajorAxisLength",
    "semiMinorConfidence": "semiMinorAxisLength",
    "semiMajorOrientation": "semiMajorAxisOrientation",
}
_RELEASE_2_CAUSES = {
    7: "aquaplaning",
    20: "violence",
    28: "publicTransportVehicleApproaching",
    100: "railwayLevelCrossing",
}


@dataclass(frozen=True, eq=False)
class Style:
    """One choice of units and names."""

    scales: dict[str, float]
    numeric: bool = True
    """Enumerations are numbers, and so is "unavailable". Otherwise they are names, and None."""
    release_2: bool = False

    def scale(self, asn: Any, parent: str, key: str) -> float:
        """Of a field, by the names under which it and its parent are written."""
        tenths = self.numeric and (parent, key) in _IN_TENTHS
        return 1 if tenths else self.scales.get(type_name(asn), 1)


def _without(*types: str) -> dict[str, float]:
    return {name: scale for name, scale in SCALES.items() if name not in types}


PLAIN = Style(SCALES, numeric=False)
_RAW = ("SemiAxisLength", "TransmissionInterval", "LaneWidth")
VANETZA_OLD = Style(_without(*_RAW, "DeltaLatitude", "DeltaLongitude", "DeltaAltitude"))
VANETZA_NEW = Style(_without(*_RAW), release_2=True)


def type_name(asn: Any) -> str:
    return str(asn._typeref.called[1]) if asn._typeref else ""


def named(asn: Any) -> dict[str, int]:
    """An integer's named values, an enumeration's or a bit string's."""
    return dict(asn._cont.items()) if asn._cont else {}


@cache
def release_2_name(kind: str, parent: str, name: str) -> str:
    """What ETSI's Release 2 calls a field. The bits on the wire are the same."""
    if kind not in RELEASE_2_KINDS:
        return name
    if parent.endswith("Acceleration") or parent == "eventPositionHeading":
        return "value" if name.endswith("Value") else "confidence"
    if name.endswith("ID"):
        return name[:-1] + "d"
    return (_RELEASE_2_CAM if kind == "cam" else _RELEASE_2).get(name, name)


def release_2_cause(asn: Any, code: int) -> str:
    names = {number: name for name, number in named(asn).items()} | _RELEASE_2_CAUSES
    return f"{names.get(code, 'reserved')}{code}"
