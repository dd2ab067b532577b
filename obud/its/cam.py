"""From a status to the CAM that says the same, and back."""

from functools import lru_cache
from typing import Any

from obud.base.units import SECOND
from obud.its.encoding import encode, station_id_of
from obud.its.station_types import PASSENGER_CAR, ROADSIDE_UNIT
from obud.protocol.wire.status import Status

FASTEST_MPS = 163.82
WIDEST_M = 40.93
"""A worse accuracy is sent as unavailable, since "out of range" would mark the fix as invalid."""


@lru_cache(maxsize=256)  # A forecast is made once, and looked at again twice.
def own_cam(
    status: Status, pseudonym: bytes, time: int, station_type: int = PASSENGER_CAR
) -> bytes:
    """The CAM for our status.

    Its station ID is part of the pseudonym, so the two change together.
    """
    status = status.rounded()  # Just what the beacon says.
    speed, accuracy = status.speed_mps, status.accuracy_m
    radius = None if accuracy is None or accuracy > WIDEST_M else max(accuracy, 0.01)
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
    parameters: dict[str, Any] = {
        "basicContainer": {"stationType": station_type, "referencePosition": position},
        "highFrequencyContainer": {"rsuContainerHighFrequency": {}},
    }
    if station_type != ROADSIDE_UNIT:
        # With no path history, which would link pseudonyms, this is small enough for each CAM.
        role = {"basicVehicleContainerLowFrequency": {"vehicleRole": "default"}}
        parameters["lowFrequencyContainer"] = role
        parameters["highFrequencyContainer"] = {"basicVehicleContainerHighFrequency": motion}
    return encode(
        {"cam": {"camParameters": parameters}}, station_id_of(pseudonym.hex()), time / SECOND
    )


def status_in(message: dict[str, Any]) -> Status:
    """What a decoded CAM says of its sender's place and motion."""
    parameters = message["cam"]["camParameters"]
    position = parameters["basicContainer"]["referencePosition"]
    motion = parameters["highFrequencyContainer"].get("basicVehicleContainerHighFrequency")
    if position["latitude"] is None or position["longitude"] is None:
        return Status()
    speed = motion and motion["speed"]["speedValue"]
    heading = motion and motion["heading"]["headingValue"]
    return Status(position["latitude"], position["longitude"], speed, heading and heading % 360)
