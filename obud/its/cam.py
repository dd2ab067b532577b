"""The CAM that a beacon carries of its own sender."""

from obud.its.encoding import encode, station_id_of
from obud.protocol.constants import SECOND
from obud.protocol.wire.status import Status

PASSENGER_CAR = 5
FASTEST_MPS = 163.82
WIDEST_M = 40.94
"""The standard's mark for an accuracy that is out of its range."""


def own_cam(status: Status, pseudonym: bytes, time: int) -> bytes:
    """Its station ID is part of the pseudonym, so the two change together."""
    status = Status.from_wire(status.to_wire())  # Just what the beacon says.
    speed, accuracy = status.speed_mps, status.accuracy_m
    radius = None if accuracy is None else min(max(accuracy, 0.01), WIDEST_M)
    circle = {"semiMajorConfidence": radius, "semiMinorConfidence": radius}
    position = {
        "latitude": status.lat,
        "longitude": status.lon,
        "positionConfidenceEllipse": {
            **circle,
            "semiMajorOrientation": None if radius is None else 0,
        },
    }
    heading = None if status.heading_deg is None else round(status.heading_deg, 1) % 360
    motion = {
        "heading": {"headingValue": heading},
        "speed": {"speedValue": None if speed is None else min(speed, FASTEST_MPS)},
    }
    parameters = {
        "basicContainer": {"stationType": PASSENGER_CAR, "referencePosition": position},
        "highFrequencyContainer": {"basicVehicleContainerHighFrequency": motion},
    }
    return encode(
        {"cam": {"camParameters": parameters}}, station_id_of(pseudonym.hex()), time / SECOND
    )
