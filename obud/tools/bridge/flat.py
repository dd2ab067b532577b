"""The flat CAM of Vanetza-NAP up to v1.3, to and from the standard's structure."""

from functools import reduce
from typing import Any

from obud.api.messages import Json
from obud.its.encoding import FieldError, refuse_slips

_PARAMETERS = "cam.camParameters"
_POSITION = f"{_PARAMETERS}.basicContainer.referencePosition"
_ELLIPSE = f"{_POSITION}.positionConfidenceEllipse"
_MOTION = f"{_PARAMETERS}.highFrequencyContainer.basicVehicleContainerHighFrequency"
_CONTROL = f"{_MOTION}.accelerationControl"

# Each key's place, and its value for a CAM without that place.
FIELDS: dict[str, tuple[str, Any]] = {
    "stationID": ("header.stationID", None),
    "generationDeltaTime": ("cam.generationDeltaTime", None),
    "stationType": (f"{_PARAMETERS}.basicContainer.stationType", None),
    "latitude": (f"{_POSITION}.latitude", None),
    "longitude": (f"{_POSITION}.longitude", None),
    "semiMajorConf": (f"{_ELLIPSE}.semiMajorConfidence", None),
    "semiMinorConf": (f"{_ELLIPSE}.semiMinorConfidence", None),
    "semiMajorOrient": (f"{_ELLIPSE}.semiMajorOrientation", None),
    "altitude": (f"{_POSITION}.altitude.altitudeValue", None),
    "altitudeConf": (f"{_POSITION}.altitude.altitudeConfidence", None),
    "heading": (f"{_MOTION}.heading.headingValue", 3601),
    "headingConf": (f"{_MOTION}.heading.headingConfidence", 127),
    "speed": (f"{_MOTION}.speed.speedValue", 16383),
    "speedConf": (f"{_MOTION}.speed.speedConfidence", 127),
    "driveDirection": (f"{_MOTION}.driveDirection", 2),
    "length": (f"{_MOTION}.vehicleLength.vehicleLengthValue", 1023),
    "width": (f"{_MOTION}.vehicleWidth", 62),
    "acceleration": (f"{_MOTION}.longitudinalAcceleration.longitudinalAccelerationValue", 161),
    "curvature": (f"{_MOTION}.curvature.curvatureValue", 1023),
    "yawRate": (f"{_MOTION}.yawRate.yawRateValue", 32767),
    "brakePedal": (f"{_CONTROL}.brakePedalEngaged", False),
    "gasPedal": (f"{_CONTROL}.gasPedalEngaged", False),
    "emergencyBrake": (f"{_CONTROL}.emergencyBrakeEngaged", False),
    "collisionWarning": (f"{_CONTROL}.collisionWarningEngaged", False),
    "accEngaged": (f"{_CONTROL}.accEngaged", False),
    "cruiseControl": (f"{_CONTROL}.cruiseControlEngaged", False),
    "speedLimiter": (f"{_CONTROL}.speedLimiterEngaged", False),
    "specialVehicle": (f"{_PARAMETERS}.specialVehicleContainer", None),
}
_STEPS = {key: path.split(".") for key, (path, _) in FIELDS.items()}
_DIRECTIONS = ("FORWARD", "BACKWARD", "UNAVAILABLE")
_UNKNOWN_ANGLE = 3601


def flatten(message: Json) -> Json:
    flat = {}
    for key, steps in _STEPS.items():
        try:
            flat[key] = reduce(dict.__getitem__, steps, message)
        except KeyError:
            flat[key] = FIELDS[key][1]
    orientation: Any = flat["semiMajorOrient"]  # The one angle in tenths of a degree.
    direction: Any = flat["driveDirection"]
    tenths = orientation if orientation == _UNKNOWN_ANGLE else round(orientation * 10)
    return flat | {"semiMajorOrient": tenths, "driveDirection": _DIRECTIONS[direction]}


def unflatten(flat: Json) -> Json:
    flat = {"length" if key == "lenght" else key: value for key, value in flat.items()}
    refuse_slips(flat.keys() - FIELDS.keys(), FIELDS.keys() - flat.keys(), "", strict=False)
    if type(tenths := flat.get("semiMajorOrient")) is int and 0 <= tenths < _UNKNOWN_ANGLE:
        flat["semiMajorOrient"] = tenths / 10
    message: Json = {}
    for key, value in ({"speed": None} | flat).items():
        if key in _STEPS and (value != {} or key != "specialVehicle"):
            *parents, last = _STEPS[key]
            reduce(lambda place, step: place.setdefault(step, {}), parents, message)[last] = value
    return message


def renamed(error: FieldError) -> FieldError:
    """An error under the name that the application used."""
    for key, (path, _) in FIELDS.items():
        if f"{error.path}.".startswith(f"{path}."):
            return FieldError(key + error.path.removeprefix(path), error.fault)
    return error
