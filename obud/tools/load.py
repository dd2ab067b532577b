"""A daemon's load, from two of its status replies."""

from obud.api.messages import Json, StatusReply
from obud.protocol.reasons import Drop

FLOOD_PER_S = 100
"""Datagrams a second that are not accepted. The alert rule has the same threshold."""
_HARMLESS = (Drop.OWN, Drop.SIMULATED_LOSS, Drop.OUT_OF_RANGE)


def sample_between(before: StatusReply, after: StatusReply, elapsed_s: float) -> Json:
    """Rates from two status replies of one daemon."""
    received = after["received"] - before["received"]
    accepted = sum(after["accepted"].values()) - sum(before["accepted"].values())
    harmless = sum(after["dropped"][reason] - before["dropped"][reason] for reason in _HARMLESS)
    waited_ms = (after["waited_s"] - before["waited_s"]) * 1000
    return {
        "incoming": received / elapsed_s,
        "unwanted": max(received - accepted - harmless, 0) / elapsed_s,
        "queue": sum(after["queued"].values()),
        "wait_ms": waited_ms / accepted if accepted else None,
    }
