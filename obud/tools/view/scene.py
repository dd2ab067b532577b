"""What the map shows, whether that is live or replayed."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import NamedTuple

from obud.api.messages import Json
from obud.tools.headlines import Decoder, headline

HISTORY_S = 60
ALERT_S = 5


class Alert(NamedTuple):
    """A pseudonym's last payload with a DENM. One beacon alone is too brief to be read."""

    time: float
    payload: bytes


class Scene(ABC):
    """Where the page gets its state."""

    @abstractmethod
    def state(self, position_s: float) -> Json:
        """`status` and `neighbors`, or `error`. And `history`: a load or None for each second."""

    async def run(self) -> None:
        """Whatever the scene must do in the background."""
        return


def described(rows: list[Json], alerts: Mapping[str, Alert], decoder: Decoder) -> list[Json]:
    """Rows of neighbors, with a `headline`, and the place of each DENM's event as `hazards`."""
    for row in rows:
        alert = alerts.get(row["pseudonym"])
        if alert and row["time"] - alert.time < ALERT_S:
            row.update(payload=alert.payload.hex(), urgent=True)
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
