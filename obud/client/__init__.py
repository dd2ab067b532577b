"""The public Python interface: a typed client of the daemon's control socket.

    with Client("/run/obud/control.sock") as obu:
        for event in obu.events():
            if isinstance(event, Beacon):
                print(event.pseudonym, event.lat, event.lon)

Times are Unix seconds, and an unknown value is None. Fields and kinds of event that a newer daemon
adds are ignored.
"""

from obud.client.asynchronous import AsyncClient
from obud.client.blocking import Client
from obud.client.connection import DaemonError
from obud.client.events import (
    Beacon,
    Distrusted,
    DriverWarning,
    Event,
    Found,
    Lost,
    Missed,
    Neighbor,
    Proof,
    Retracted,
    Status,
    Unsent,
)

__all__ = [
    "AsyncClient",
    "Beacon",
    "Client",
    "DaemonError",
    "Distrusted",
    "DriverWarning",
    "Event",
    "Found",
    "Lost",
    "Missed",
    "Neighbor",
    "Proof",
    "Retracted",
    "Status",
    "Unsent",
]
