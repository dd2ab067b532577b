"""A name's suspicion: the share of its recent slots that had a suspect beacon and no accepted one.

An outsider can forge a neighbor's beacon wherever we lost the true one. For a ghost, a car that we
only hear when the outsider relays it, that is nearly every slot. A slot that we accepted never
counts against a name, so an outsider can raise a real neighbor's suspicion only to our loss rate.
"""

from typing import Final

from obud.protocol.receiving.records import Neighbor

SOME_SUSPICION: Final = 0.4
"""Above this, a name's calm beacons are suspected, and its emergencies go after the others."""
MUCH_SUSPICION: Final = 0.7
"""Above this, its emergencies are suspected too."""


def suspicion_of(neighbor: Neighbor, time: int) -> float:
    suspect = neighbor.standing.suspect_slots.lately(time)
    accepted = neighbor.delivered.lately(time)
    false = (suspect & ~accepted).bit_count()
    return false / (false + accepted.bit_count()) if false else 0.0
