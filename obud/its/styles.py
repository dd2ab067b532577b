"""The ways to write a message as plain data. Vanetza-NAP's follow its converter, asn1json.cpp."""

from dataclasses import dataclass
from functools import cache
from typing import Any

from obud.its import units

_IN_TENTHS = {
    ("positionConfidenceEllipse", "semiMajorAxisOrientation"),
    ("eventPositionHeading", "value"),
    ("eventPositionHeading", "confidence"),
}
"""Release 2 gave these a type that Vanetza-NAP does not scale."""

_SPECIAL = ("unavailable", "outOfRange")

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

    scales: units.Scales
    numeric: bool = True
    """Enumerations are numbers, and so is "unavailable". Otherwise they are names, and None."""
    release_2: bool = False

    def scale(self, asn: Any, parent: str, key: str) -> float:
        """A field's scale, by the names under which it and its parent are written."""
        if self.numeric and (parent, key) in _IN_TENTHS:
            return 1
        kind = key if key in self.scales else type_name(asn)
        if kind == "CurvatureValue" and kind in self.scales and asn._const_val.ub > 1023:
            return units.FIRST_CAM_CURVATURE
        return self.scales.get(kind, 1)

    def unconverted(self, asn: Any) -> tuple[int, ...]:
        """The values of an integer that are written as the standard has them."""
        special = tuple(n for name, n in named(asn).items() if name in _SPECIAL)
        return units.VANETZA_UNCONVERTED.get(type_name(asn), special) if self.numeric else ()


PLAIN = Style(units.SCALES, numeric=False)
VANETZA_OLD = Style(units.VANETZA_OLD_SCALES)
VANETZA_NEW = Style(units.VANETZA_NEW_SCALES, release_2=True)


def type_name(asn: Any) -> str:
    return str(asn._typeref.called[1]) if asn._typeref else ""


def named(asn: Any) -> dict[str, int]:
    """An integer's named values, an enumeration's or a bit string's."""
    if (kind := type_name(asn)) in units.UNAVAILABLE:
        return {"unavailable": units.UNAVAILABLE[kind]}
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
