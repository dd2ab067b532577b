"""Whether a car or a place lies ahead on our way. What is unknown may."""

import math
from collections.abc import Iterable

from obud.protocol.wire.status import Status, wrapped

LANES_M = 6.0
"""How far to the side still counts, next to us."""
WIDENING = 0.15
"""How much wider our way gets for each metre ahead, since roads bend."""
BESIDE_M = 2.0
SAME_WAY_DEG = 45.0
TRAIL_STEP_S = 0.5


def _seen_from(origin: Status, heading_deg: float, place: Status) -> tuple[float, float] | None:
    """Metres ahead, and metres to either side."""
    if (offset := origin.offset_to(place)) is None:
        return None
    (east, north), angle = offset, math.radians(heading_deg)
    sin, cos = math.sin(angle), math.cos(angle)
    return east * sin + north * cos, abs(east * cos - north * sin)


def _same_way(ours: float | None, theirs: float | None) -> bool:
    return ours is None or theirs is None or abs(wrapped(ours - theirs)) <= SAME_WAY_DEG


def lies_ahead(us: Status, place: Status) -> bool:
    if us.heading_deg is None or (seen := _seen_from(us, us.heading_deg, place)) is None:
        return True
    ahead_m, aside_m = seen
    return ahead_m >= -BESIDE_M and aside_m <= LANES_M + WIDENING * ahead_m


def drives_ahead(us: Status, car: Status, trail: Iterable[Status]) -> bool:
    """Whether the car drives our way in front of us, or has just passed our place, as in a bend.

    `trail` has its status at intervals of `TRAIL_STEP_S`.
    """
    facing = us if us.heading_deg is not None else us._replace(heading_deg=car.heading_deg)
    if _same_way(us.heading_deg, car.heading_deg) and lies_ahead(facing, car):
        return True
    return any(_has_passed(us, point) for point in trail)


def _has_passed(us: Status, point: Status) -> bool:
    """Whether we are on the stretch by which a car came to that point."""
    if point.heading_deg is None or (seen := _seen_from(point, point.heading_deg, us)) is None:
        return False
    stretch_m = 2 * TRAIL_STEP_S * (point.speed_mps or 0.0)
    on_it = -stretch_m <= seen[0] < 0 and seen[1] <= LANES_M
    return on_it and _same_way(us.heading_deg, point.heading_deg)
