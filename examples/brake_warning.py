"""Prints each neighbor once a second, and warns when a car ahead brakes hard.

python brake_warning.py /run/obud/control.sock
"""

import math
import sys

from obud.client import Beacon, Client, Lost, Status


def ahead(me: Status, other: Beacon) -> bool:
    """Within 150 m and 30 degrees of our heading."""
    if me.lat is None or me.lon is None or me.heading_deg is None:
        return False
    if other.lat is None or other.lon is None:
        return False
    north = (other.lat - me.lat) * 111_195
    east = (other.lon - me.lon) * 111_195 * math.cos(math.radians(me.lat))
    off_course = (math.degrees(math.atan2(east, north)) - me.heading_deg + 180) % 360 - 180
    return math.hypot(east, north) < 150 and abs(off_course) < 30


def main(socket: str) -> None:
    last: dict[str, Beacon] = {}
    with Client(socket) as obu:
        for event in obu.events():
            if isinstance(event, Lost):
                last.pop(event.pseudonym, None)
            elif isinstance(event, Beacon):
                before, name = last.setdefault(event.pseudonym, event), event.pseudonym[:8]
                if event.time <= before.time:
                    continue
                last[event.pseudonym] = event
                if int(event.time) > int(before.time):
                    print(f"{name} at {event.lat},{event.lon} says {event.payload!r}", flush=True)
                braking = event.urgent and (event.speed_mps or 0) < (before.speed_mps or 0)
                # Before alarming the driver, insist on the sender's own signature.
                if braking and ahead(obu.status(), event) and obu.verify(event).valid:
                    print(f"WARNING: {name} is braking ahead", flush=True)


if __name__ == "__main__":
    main(sys.argv[1])
