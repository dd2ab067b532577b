"""Every container that a receiver can reach, so that none escapes the tests of bounds."""

from collections import deque

from obud.protocol import bounds
from obud.protocol.constants import KEY_SIZE

SMALL_BOUNDS = {
    "STRANGER_QUEUE": 40,
    "KNOWN_QUEUE": 24,
    "RIVAL_QUEUE": 8,
    "AUDIT_QUEUE": 8,
    "NEIGHBORS": 8,
    "VALID_CERTIFICATES": 8,
    "REJECTED_CERTIFICATES": 8,
    "FAILED_BEACONS": 8,
    "STRANGER_CHAINS": 16,
    "RANKED_CHAINS": 16,
    "AWAITED_HINTS": 16,
    "HINT_LISTS": 32,
    "SUCCESSORS": 16,
}
_CONTAINERS = (list, dict, set, deque)


def _containers(thing, path, depth):
    if isinstance(thing, _CONTAINERS):
        yield path, thing
    elif depth and type(thing).__module__.startswith("obud."):
        for name in dir(thing):
            if not name.startswith("__"):
                yield from _containers(getattr(thing, name, None), f"{path}.{name}", depth - 1)


def assert_within_bounds(receiver):
    """Under `SMALL_BOUNDS`, nothing may outgrow the three queues together."""
    queues = {
        "strangers": bounds.STRANGER_QUEUE,
        "known": bounds.KNOWN_QUEUE,
        "rivals": bounds.RIVAL_QUEUE,
    }
    assert all(receiver.queued()[name] <= bound for name, bound in queues.items())
    assert len(receiver._neighbors) <= bounds.NEIGHBORS
    found = dict(_containers(receiver, "receiver", 3))
    assert len(found) > 12
    for neighbor in receiver._neighbors.values():
        found.update(_containers(neighbor, neighbor.pseudonym.hex(), 1))
    early = found.pop("receiver._early.remembered")
    assert sum(map(len, early.values())) <= bounds.EARLY_KEYS * KEY_SIZE
    for path, container in found.items():
        assert len(container) <= sum(queues.values()), path
