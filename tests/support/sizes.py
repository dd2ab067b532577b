"""Every container that a receiver can reach, so that none escapes the tests of bounds."""

from collections import deque
from enum import Enum

from obud.protocol import bounds
from obud.protocol.constants import KEY_SIZE
from obud.protocol.receiving.records import Entry
from obud.protocol.wire.beacon import Beacon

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
    "SUSPECTED_QUEUE": 16,
    "URGENT_QUEUE": 16,
}
_CONTAINERS = (list, dict, set, deque)


def _containers(root, path):
    """Each once, by its shortest path."""
    seen, todo = {}, deque([(path, root)])
    while todo:
        path, thing = todo.popleft()
        if id(thing) in seen or isinstance(thing, (Entry, Beacon, Enum)):
            continue
        seen[id(thing)] = thing
        if isinstance(thing, _CONTAINERS):
            yield path, thing
        elif type(thing).__module__.startswith("obud."):
            names = [name for name in dir(thing) if not name.startswith("__")]
            todo += [(f"{path}.{name}", getattr(thing, name, None)) for name in names]


def assert_within_bounds(receiver):
    """Under `SMALL_BOUNDS`, nothing may outgrow the three queues together."""
    queues = {
        "strangers": bounds.STRANGER_QUEUE,
        "known": bounds.KNOWN_QUEUE,
        "rivals": bounds.RIVAL_QUEUE,
    }
    assert all(receiver.snapshot().queued[name] <= bound for name, bound in queues.items())
    assert len(receiver._neighbors) <= bounds.NEIGHBORS
    found = dict(_containers(receiver, "receiver"))
    assert len(found) > 12
    for neighbor in receiver._neighbors.values():
        found.update(_containers(neighbor, neighbor.pseudonym.hex()))
    early = found.pop("receiver._early.remembered")
    assert sum(map(len, early.values())) <= bounds.EARLY_KEYS * KEY_SIZE
    for path, container in found.items():
        assert len(container) <= sum(queues.values()), path
