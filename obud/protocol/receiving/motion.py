"""What a car can do between two beacons."""

from typing import Final

from obud.protocol.constants import SECOND
from obud.protocol.wire.beacon import Beacon

MAX_SPEED_MPS: Final = 70.0
MAX_ACCELERATION_MPS2: Final = 12.0
FIX_AGE_S: Final = 1.0
"""A beacon rests on the last GPS fix, and most receivers give one a second."""
POSITION_SLACK_M: Final = 10.0
SPEED_SLACK_MPS: Final = 3.0


def plausible(beacon: Beacon, signed: Beacon) -> bool:
    """Whether a car could have moved from what it last signed to what `beacon` claims."""
    if beacon.encoded_status == signed.encoded_status:
        return True
    before, after = signed.status, beacon.status
    elapsed_s = abs(beacon.time - signed.time) / SECOND + FIX_AGE_S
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
