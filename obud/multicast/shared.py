"""The address and the time that all vehicles share, so that neither tells a listener anything."""

from obud.base.units import MS

INTERFACE = "v2x0"
MAC = "02:6f:62:75:64:01"
ADDRESS = "10.86.0.254"
PREFIX_LENGTH = 24
HEADERS = 28
"""Those of IP and UDP, in bytes."""
TELLING_OFFSET = 2 * MS
"""A clock that is further off stands out from the time that a beacon takes to leave."""
