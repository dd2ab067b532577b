from random import Random

import pytest

from obud.base.units import SECOND
from obud.tools.captures import linkability
from obud.tools.captures.pcap import Datagram
from tests.support.air import START_S, Car


def capture(offsets_ms, changes):
    """Each beacon takes up to 3 ms to leave, and no position is sent."""
    rng = Random(1)
    for life in range(changes + 1):
        for number, offset_ms in enumerate(offsets_ms):
            car = Car(f"{number} {life}", start_s=START_S + 3 * life, lifetime_s=3)
            for beacon in map(car.beacon, range(30)):
                captured = beacon.time / SECOND + (offset_ms + rng.uniform(0.1, 3)) / 1000
                source = f"10.86.0.254:{1000 + 100 * life + number}"
                yield Datagram(0, captured, source, 47347, beacon.raw, True, None, 0, None)


@pytest.mark.parametrize(
    ("offsets_ms", "linked"),
    [([0, 4, 8, 12, 16, 20], 24), ([-300], 4), ([0] * 6, 0), ([0], 0), ([500] * 6, 0)],
)
def test_a_clocks_offset_links_its_pseudonyms_unless_others_share_it(offsets_ms, linked):
    field = linkability.linkable(capture(offsets_ms, 4), None, print)["fields"]["clock_offset"]
    assert (field["linked"], field["links"]) == (linked, bool(linked))
