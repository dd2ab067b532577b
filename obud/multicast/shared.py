"""The one address from which all vehicles send, so that it tells a listener nothing."""

INTERFACE = "v2x0"
MAC = "02:6f:62:75:64:01"
ADDRESS = "10.86.0.254"
PREFIX_LENGTH = 24
HEADERS = 28
"""Those of IP and UDP, in bytes."""
