"""The bounds on everything that an attacker can grow. These are tuning, not protocol."""

from obud.base.units import SECOND

STRANGER_QUEUE = 16_384
KNOWN_QUEUE = 8_192
RIVAL_QUEUE = 2_048
AUDIT_QUEUE = 256
DEMANDS = 16
URGENT_QUEUE = 128
SUSPECTED_QUEUE = 512
SUCCESSORS = 1_024
URGENT_BURST = 60
"""Beacons of one neighbor that may go first in a row: a hard stop from 170 km/h."""

ALERT_CHECKS_PER_S = 8
ALERT_BURST = 12
"""The checks that one pseudonym's alerts may take."""

NEIGHBORS = 1_024
VALID_CERTIFICATES = 4_096
REJECTED_CERTIFICATES = 4_096
FAILED_BEACONS = 256
STRANGER_CHAINS = 4_096
RANKED_CHAINS = 1_024
AWAITED_HINTS = 4_096
HINT_LISTS = 2_048
EARLY_KEYS = 450_000
"""Ten bytes each: all that a channel can carry in the life of a pseudonym."""

MAX_WALK = 32
"""Slots that one datagram may make us hash back. A sender silent for longer needs a signature."""
REPLAY_WINDOW = 256
"""Slots remembered for each neighbor. Older ones count as delivered."""
RECENT_BEACONS = 32
"""Accepted beacons kept for each neighbor, so that their signatures can be checked later."""
NEIGHBOR_TIMEOUT = 3 * SECOND
