"""The settings of `obud run`. This one table gives the flags, the variables and the TOML keys."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from pathlib import Path
from typing import Any, NamedTuple

from obud.base import parsers, plugins
from obud.base.parsers import Endpoint, choice, integer, number, switch
from obud.base.units import MS
from obud.its import station_types
from obud.protocol.claims import Policy
from obud.protocol.constants import MAX_HINTS
from obud.protocol.policies import POLICIES
from obud.protocol.rules import DEFAULT_POLICY, Rules
from obud.protocol.wire.status import RANGES


class Spec(NamedTuple):
    """How one setting is parsed and explained."""

    parse: Callable[[str], Any]
    metavar: str
    help: str


def setting(default: Any, parse: Callable[[str], Any], metavar: str, help: str) -> Any:
    return field(default=default, metadata={"spec": Spec(parse, metavar, help)})


def specs(table: type) -> dict[str, Spec]:
    return {each.name: each.metadata["spec"] for each in fields(table) if each.metadata}


@dataclass(frozen=True)
class Channel:
    """The settings that say where beacons go."""

    interface: str = setting(
        "lo",
        parsers.interface,
        "NAME",
        "The network interface, or a pattern such as 'wl*'. On lo, nothing leaves this host.",
    )
    group: str = setting(
        "239.255.86.1", parsers.group, "ADDRESS", "The IPv4 multicast group of the beacons."
    )
    port: int = setting(47347, integer(1, 65535), "PORT", "The UDP port of the beacons.")


@dataclass(frozen=True)
class Verification:
    """The receiver's settings, which the simulator takes too."""

    policy: str = setting(
        DEFAULT_POLICY,
        plugins.parser(POLICIES, Policy),
        "NAME",
        f"How beacons are accepted, and in what order: {', '.join(POLICIES)}. "
        "Name a class of your own as MODULE:CLASS.",
    )
    hints: int = setting(
        4,
        integer(0, MAX_HINTS),
        "N",
        "How many hints a beacon has room for. A forecast uses the room of two.",
    )
    forecasts: bool = setting(
        True,
        parsers.on_off,
        "on|off",
        "Send forecasts, and accept a beacon on arrival if it was forecast.",
    )
    alerts: bool = setting(
        True,
        parsers.on_off,
        "on|off",
        "Send an alert as soon as an emergency begins, and check others' alerts first.",
    )
    verify_ms: float = setting(
        4,
        number(0, 1000),
        "MS",
        "Make each signature check take this long, as on a small board. 0 is no limit.",
    )
    max_skew_ms: float = setting(
        25,
        number(0, 90),
        "MS",
        "How far a sender's clock may be ahead of ours for its MACs to count.",
    )
    max_age_ms: float = setting(
        1000,
        number(100, 3000),
        "MS",
        "Refuse a beacon whose time differs from ours by more than this.",
    )

    spot_share: float | None = setting(
        None,
        number(0, 0.5),
        "P",
        "The share of checks spent on beacons that a hint or MAC has accepted. If unset, it "
        "is 0.02 under triage and 0 otherwise.",
    )

    def rules(self) -> Rules:
        skew, age = round(self.max_skew_ms * MS), round(self.max_age_ms * MS)
        plugin = None if self.policy in POLICIES else plugins.load(self.policy, Policy)
        switches = self.forecasts, self.alerts
        return Rules(self.policy, self.hints, skew, age, self.spot_share, plugin, *switches)


def lat_lon(text: str) -> tuple[float, float]:
    """LAT,LON; or LAT;LON, which may have decimal commas."""
    parts = text.replace(",", ".").split(";") if ";" in text else text.split(",")
    try:
        lat, lon = parts
        return number(*RANGES["lat"])(lat), number(*RANGES["lon"])(lon)
    except ValueError:
        raise ValueError("give LAT,LON in degrees, such as 59.3498,18.0707") from None


def _two_names(text: str, between: str, advice: str) -> tuple[str, str]:
    first, _, second = (each.strip() for each in text.partition(between))
    if not (first and second):
        raise ValueError(advice)
    return first, second


def can_bus(text: str) -> tuple[str, str]:
    return _two_names(text, ":", "give python-can's INTERFACE:CHANNEL, such as socketcan:can0")


def can_signal(text: str) -> tuple[str, str]:
    return _two_names(text, ".", "give MESSAGE.SIGNAL, as the DBC file names them")


def beacon_rate(text: str) -> float:
    try:
        rate = number(0, 10)(text)
        if rate == 0 or rate >= 1:
            return rate
    except ValueError:
        pass
    raise ValueError("give a rate from 1 to 10, or 0 to listen only")


@dataclass(frozen=True)
class Settings(Verification, Channel):
    """All the settings of `obud run`."""

    credentials: Path = setting(
        None, parsers.path, "DIR", "The folder from 'obud join' or 'obud pki enroll'."
    )
    state: Path | None = setting(
        None,
        parsers.path,
        "DIR",
        "The folder where the daemon writes. If unset, it is the credentials folder.",
    )
    position: tuple[float, float] | None = setting(
        None, lat_lon, "LAT,LON", "A fixed position, in degrees."
    )
    gpsd: Endpoint | None = setting(
        None, parsers.endpoint, "HOST:PORT", "Take the position from this gpsd."
    )
    track: Path | None = setting(
        None, parsers.path, "FILE", "Take the position from this GPX, NMEA or CSV track."
    )
    track_columns: parsers.Named | None = setting(
        None,
        parsers.track_columns,
        "NAMES",
        "The track's columns and units, as in time_ms=t,lat=y,lon=x.",
    )
    can: tuple[str, str] | None = setting(
        None,
        can_bus,
        "INTERFACE:CHANNEL",
        "Take the speed from this CAN bus, such as socketcan:can0.",
    )
    can_dbc: Path | None = setting(
        None, parsers.path, "FILE", "The DBC file that describes the bus of --can."
    )
    can_speed: tuple[str, str] | None = setting(
        None, can_signal, "MESSAGE.SIGNAL", "The signal in --can-dbc that has the vehicle's speed."
    )
    wait_for_clock: bool = setting(
        False, switch, "", "Neither send nor accept until a time service has set the clock."
    )
    shared_clock: str = setting(
        "auto",
        parsers.on_off_auto,
        "on|off|auto",
        "Whether all vehicles follow one clock. MACs then count even if its time is wrong.",
    )
    beacon_hz: float = setting(10, beacon_rate, "HZ", "Beacons a second: 1 to 10, or 0 for none.")
    injector: Path | None = setting(
        None,
        parsers.path,
        "SOCKET",
        "Send through this socket of 'obud inject', to hide 802.11 sequence numbers.",
    )
    metrics: Endpoint | None = setting(
        Endpoint("127.0.0.1", 9747),
        parsers.endpoint_or_off,
        "HOST:PORT",
        "Where to serve /metrics and /health, or 'off'.",
    )
    labels: tuple[tuple[str, str], ...] | None = setting(
        None, parsers.labels, "NAME=TEXT,...", "Labels for all metrics, such as vehicle=car-3."
    )
    control: Path | None = setting(
        None,
        parsers.path,
        "SOCKET",
        "Open a control socket here, for applications and 'obud status'.",
    )
    control_group: int | None = setting(
        None, parsers.unix_group, "GROUP", "Let this group use the control socket too."
    )
    cam: bool = setting(
        False, switch, "", "Put an ETSI Cooperative Awareness Message (CAM) in each beacon."
    )
    station_type: str = setting(
        "passengerCar",
        station_types.parse,
        "NAME",
        "The kind of station that our CAMs name, such as bus, or rsu for a roadside unit.",
    )
    crl: Path | None = setting(
        None, parsers.path, "FILE", "A revocation list. It is read again when it changes."
    )
    max_list_age_h: float = setting(
        72,
        number(0, 100_000),
        "H",
        "Report a problem if the revocation list is older than this. 0 turns that off.",
    )
    capture: Path | None = setting(
        None, parsers.path, "FILE", "Write each datagram that is heard to this pcap file."
    )
    capture_mb: float = setting(100, number(0.001, 1e6), "MB", "Stop capturing at this size.")
    loss: float = setting(0, number(0, 1), "P", "For testbeds: drop this share of the datagrams.")
    range_m: float | None = setting(
        None, number(0, 1e6), "M", "For testbeds: drop beacons from further away than this."
    )
    log_level: str = setting(
        "info",
        choice(("debug", "info", "warning", "error")),
        "LEVEL",
        "debug, info, warning or error.",
    )
    log_format: str = setting(
        "auto",
        choice(("auto", "console", "json")),
        "STYLE",
        "console, json, or auto for console on a terminal.",
    )

    @property
    def state_folder(self) -> Path:
        return self.state or self.credentials


RELOADABLE = frozenset(
    {"position", "gpsd", "track", "beacon_hz", "verify_ms", "log_level", "log_format"}
    | {"wait_for_clock", "shared_clock", "track_columns"}
)
"""What SIGHUP takes over. The rest takes a restart."""
