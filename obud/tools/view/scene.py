"""What the map shows, whether that is live or replayed."""

from abc import ABC, abstractmethod

from obud.api.messages import Json
from obud.base.cache import Cache
from obud.client import Beacon
from obud.protocol.bounds import NEIGHBORS
from obud.protocol.wire.beacon import is_denm
from obud.tools.headlines import Decoder, headline

HISTORY_S = 60
SHOWN_S = 5
"""An alert, a DENM or a warning is too brief to be read, so the map keeps it for this long."""


class Flashes:
    """Each pseudonym's last alert, and its last payload with a DENM, with their times."""

    def __init__(self) -> None:
        self._causes: Cache[str, tuple[float, str]] = Cache(NEIGHBORS)
        self._denms: Cache[str, tuple[float, bytes]] = Cache(NEIGHBORS)

    def note(self, event: Beacon) -> None:
        if event.cause:
            self._causes.put(event.pseudonym, (event.time, event.cause))
        if event.payload and is_denm(event.payload):
            self._denms.put(event.pseudonym, (event.time, event.payload))

    def forget(self, pseudonym: str) -> None:
        self._causes.pop(pseudonym, None)
        self._denms.pop(pseudonym, None)

    def add_to(self, row: Json) -> None:
        """Give a neighbor's row those that are recent. `alert` is then a cause, or None."""
        row["alert"] = None
        if (alert := self._causes.get(row["pseudonym"])) and row["time"] - alert[0] < SHOWN_S:
            row.update(alert=alert[1], urgent=True)
        if (denm := self._denms.get(row["pseudonym"])) and row["time"] - denm[0] < SHOWN_S:
            row.update(payload=denm[1].hex(), urgent=True)


class Scene(ABC):
    """Where the page gets its state."""

    @abstractmethod
    def state(self, position_s: float, vehicle: int = 0) -> Json:
        """`status`, `neighbors` and `warnings`, or `error`.

        And `history`: a load or None for each second. The arguments are for a replay.
        """

    async def run(self) -> None:
        """Whatever the scene must do in the background."""
        return


def described(rows: list[Json], flashes: Flashes, decoder: Decoder) -> list[Json]:
    """Rows of neighbors, with a `headline`, and the place of each DENM's event as `hazards`."""
    for row in rows:
        flashes.add_to(row)
        decoded = decoder.extend(row)
        if said := headline(decoded):
            row["headline"] = said
        row["hazards"] = []
        for message in decoded.get("messages", [decoded.get("message", {})]):
            if "denm" in message:
                place = message["denm"]["management"]["eventPosition"]
                where = {"lat": place["latitude"], "lon": place["longitude"]}
                row["hazards"].append({**where, "headline": headline({"message": message})})
    return rows
