"""The life of a received beacon: its states, and every move between them.

                +-> STRANGER -+
    arrives ->  |             |                     +-> ACCEPTED
      LOOSE ----+-> KNOWN ----+-----> CHECKING -----+
        ^       |             |                     +-> DROPPED
        |       +-> RIVAL ----+
        +---------------------+

A hint or a MAC accepts a neighbor's beacon straight from where it waits, and a seal even before it
waits. An alert waits apart, as ALERT, and goes from there to CHECKING. A beacon can be dropped from
any state that is not final. Both ends are final, and so each beacon is counted once.

Its signature is a second, independent matter. It is checked at most once, and that may be long
after the end: an audit checks accepted beacons, and even dropped ones. If an accepted beacon then
fails, it is retracted, but stays ACCEPTED in the counts.
"""

from typing import Final

from obud.protocol.reasons import Route

LOOSE: Final = 1
"""In no queue, for the length of one call: it has just arrived, or is changing queues."""
STRANGER: Final = 2
"""It waits, and no verified signature ties its key to its certificate yet."""
KNOWN: Final = 4
"""It waits, and was the first to bring us a neighbor's next key."""
RIVAL: Final = 8
"""It waits, and its key is right but not news."""
CHECKING: Final = 16
"""It has left its queue for the verifier. A stranger's takes two checks."""
ACCEPTED: Final = 32
DROPPED: Final = 64
ALERT: Final = 128
"""It waits among the alerts, where only its signature can accept it."""

WAITING: Final = STRANGER | KNOWN | RIVAL
ENDED: Final = ACCEPTED | DROPPED

MOVES: Final = {
    LOOSE: WAITING | ALERT | ACCEPTED | DROPPED,
    STRANGER: LOOSE | CHECKING | DROPPED,
    KNOWN: CHECKING | ACCEPTED | DROPPED,
    RIVAL: LOOSE | CHECKING | ACCEPTED | DROPPED,
    ALERT: CHECKING | DROPPED,
    CHECKING: ACCEPTED | DROPPED,
    ACCEPTED: 0,
    DROPPED: 0,
}
"""From each state, those that may follow. States are bits, so that sets of them are too."""


class LifeCycle:
    """Where one beacon is. It starts LOOSE and unchecked, and then only these methods change it."""

    __slots__ = ("by", "state", "valid")

    state: int
    by: Route | None
    """The route by which it was accepted."""
    valid: bool | None
    """The result of its own signature check, once that is made."""

    def move(self, state: int, by: Route | None = None) -> None:
        """Go to another state. `by` is the route, if that state is ACCEPTED."""
        if not MOVES[self.state] & state:
            raise AssertionError(f"a beacon cannot go from state {self.state} to {state}")
        self.state, self.by = state, by

    def checked(self, valid: bool) -> None:
        if self.valid is not None or self.state & (LOOSE | WAITING | ALERT):
            raise AssertionError("a signature is checked once, and never while its beacon waits")
        self.valid = valid
