"""Where this vehicle is. A source never repeats a position that may have gone stale."""

from obud.daemon.health import Health
from obud.daemon.position.gpsd import Gpsd
from obud.daemon.position.source import Fixed, Source
from obud.daemon.position.track import Track
from obud.daemon.position.track_files import read_track
from obud.daemon.settings import Settings
from obud.protocol.status import Status

__all__ = ["Source", "open_source"]


def open_source(settings: Settings, health: Health) -> Source:
    if settings.gpsd:
        return Gpsd(settings.gpsd, health)
    if settings.track:
        return Track(read_track(settings.track))
    return Fixed(Status(*settings.position or ()))
