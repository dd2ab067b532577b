"""What a car can do between two beacons, and what it does only in an emergency."""

import math
from typing import Final

from obud.base.units import SECOND
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.status import Status, wrapped

MAX_SPEED_MPS: Final = 70.0
MAX_ACCELERATION_MPS2: Final = 12.0
FIX_AGE_S: Final = 1.0
"""A beacon rests on the last GPS fix, and most receivers give one a second."""
POSITION_SLACK_M: Final = 10.0
SPEED_SLACK_MPS: Final = 3.0

HARD_BRAKING_MPS2: Final = 3.0
ONSET_MPS: Final = 0.65
FEW_LOST_S: Final = 0.55
"""After a few lost beacons, the first slot of a hard stop would vanish in the mean."""
SWERVE_MPS2: Final = 4.0
SWERVE_SLACK_MPS: Final = 1.0
"""A heading is noisier than a speed."""


def urgent(beacon: Beacon, before: Beacon | None) -> bool:
    """Whether it is an alert, has a DENM, or departs from what an earlier beacon predicts."""
    if beacon.alert or beacon.carries_denm():
        return True
    if before is None or beacon.encoded_status == before.encoded_status:
        return False
    return departs(before.status, beacon.status, (beacon.time - before.time) / SECOND)


def departs(old: Status, new: Status, elapsed_s: float) -> bool:
    """Whether the change is one that a car makes only in an emergency."""
    old_speed, speed = old.speed_mps, new.speed_mps
    if old_speed is None or speed is None:
        return False
    if abs(speed - old_speed) > HARD_BRAKING_MPS2 * elapsed_s:
        return True
    if old_speed - speed > ONSET_MPS and elapsed_s < FEW_LOST_S:
        return True
    return swerves(old, new, elapsed_s)


def swerves(old: Status, new: Status, elapsed_s: float) -> bool:
    old_heading, heading, speed = old.heading_deg, new.heading_deg, new.speed_mps
    if old_heading is None or heading is None or speed is None or heading == old_heading:
        return False
    sideways = speed * math.radians(abs(wrapped(heading - old_heading)))
    return sideways > SWERVE_MPS2 * elapsed_s + SWERVE_SLACK_MPS


def distance_m(here: Status, last: Beacon, time: int) -> float:
    """How far from us a car should be by now, going by an accepted beacon. It is 0 if unknown."""
    return here.distance_m(last.status.after((time - last.time) / SECOND)) or 0.0


def plausible(beacon: Beacon, signed: Beacon) -> bool:
    """Whether a car could have moved from what it last signed to what `beacon` claims."""
    return could_move(signed.status, beacon.status, abs(beacon.time - signed.time) / SECOND)


def could_move(before: Status, after: Status, between_s: float) -> bool:
    elapsed_s = between_s + FIX_AGE_S
    speed_change = MAX_ACCELERATION_MPS2 * elapsed_s + SPEED_SLACK_MPS
    speed = before.speed_mps
    if speed is None:
        speed = MAX_SPEED_MPS
    elif after.speed_mps is not None and abs(after.speed_mps - speed) > speed_change:
        return False
    moved = before.distance_m(after)
    if moved is None:
        # Losing a fix claims nothing. Gaining one claims a place that nothing signed supports.
        return after.lat is None or after.lon is None
    return moved <= (speed + speed_change) * elapsed_s + POSITION_SLACK_M
