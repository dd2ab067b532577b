"""Puts the shared address on top of an interface, and takes it off again.

A macvlan device carries the shared MAC and IP address. The interface below it loses its own
addresses, and a filter on it lets only beacons pass. Without that, any program on the host could
announce its name, or be asked for it.
"""

import json
import os
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from obud.base.errors import ObudError, SettingsError
from obud.base.text import Note
from obud.multicast import shared
from obud.protocol.constants import MAX_DATAGRAM
from obud.tools.link.programs import find, interfaces, ip, run

_TABLE = "netdev obud"
_CLEAR = f"table {_TABLE}\ndelete table {_TABLE}\n"
_MULTICAST_UDP = "ip daddr 224.0.0.0/4 meta l4proto udp"
_FILTER = f"""
table {_TABLE} {{
    chain heard {{
        type filter hook ingress device "%(name)s" priority 0; policy drop
        {_MULTICAST_UDP} @th,64,8 0x89 accept
    }}
    chain said {{
        type filter hook egress device "%(name)s" priority 0; policy drop
        ether saddr {shared.MAC} {_MULTICAST_UDP} @th,64,24 0x89011b accept
    }}
}}
"""


class Taken(NamedTuple):
    """What an interface had, so that it can be given back."""

    number: int
    addresses: list[str]
    """The fixed ones. Whatever assigned the others will do so again."""
    routes: list[list[str]]
    arp: bool
    ipv6: bool


def share(name: str, force: bool, say: Note) -> None:
    """Each step can be repeated, so a second run mends what has changed since the first."""
    present = interfaces()
    lower = _checked(name, present)
    routes = _routes(name)
    if not force and any(route["dst"] == "default" for route in routes):
        raise ObudError(
            f"{name} carries the default route, so this would take the host off its network; "
            "use another interface, or add --force"
        )
    find("nft")
    addresses = [f"{each['local']}/{each['prefixlen']}" for each in lower["addr_info"]]
    own = f"its addresses ({', '.join(addresses)}) and their routes" if addresses else "any address"
    say(f"taking from {name}: {own}, ARP, IPv6, and all traffic but beacons")
    first = _recall(lower) is None
    if first:
        _remember(lower, routes)
    try:
        _set_up(name, exists=shared.INTERFACE in present)
    except ObudError:
        if first:
            with suppress(ObudError):
                undo(name, lambda _: None)
        raise
    say(f"{shared.INTERFACE} sends as {shared.MAC} and {shared.ADDRESS}, as all vehicles do")
    if "UP" not in lower["flags"]:
        say(f"{name} is down, so bring it up")
    say(
        f"run the daemon with --interface {shared.INTERFACE}; 'obud link {name} --undo' undoes this"
    )


def _checked(name: str, present: dict[str, dict[str, Any]]) -> dict[str, Any]:
    if name not in present:
        raise SettingsError(f"there is no interface {name!r}; name one of {', '.join(present)}")
    lower, ours = present[name], present.get(shared.INTERFACE)
    if lower["link_type"] != "ether" or name == shared.INTERFACE or '"' in name:
        raise SettingsError(f"{name} cannot carry the shared address; name a Wi-Fi or Ethernet one")
    if lower["mtu"] < MAX_DATAGRAM + shared.HEADERS:
        raise ObudError(f"the MTU of {name} is too small for a whole beacon; raise it to 1500")
    if ours and (ours.get("link"), ours.get("address")) != (name, shared.MAC):
        below = ours.get("link") or "another interface"
        raise ObudError(f"{shared.INTERFACE} exists already, on {below}; undo that first")
    return lower


def _routes(name: str) -> list[dict[str, Any]]:
    """Those that go through it, in any table. A route with several next hops names no device."""
    found = []
    for family in ("-4", "-6"):
        with suppress(ObudError):  # This kernel has no IPv6.
            found += [
                {**each, "family": family} for each in ip(family, "route", "show", "table", "all")
            ]
    return [r for r in found if any(hop.get("dev") == name for hop in r.get("nexthops", [r]))]


def _set_up(name: str, exists: bool) -> None:
    run("nft", "-f", "-", script=_CLEAR + _FILTER % {"name": name})  # First, so the rest is silent.
    run("ip", "link", "set", "dev", name, "arp", "off")
    _set_ipv6(name, on=False)
    run("ip", "address", "flush", "dev", name)
    top = shared.INTERFACE
    if not exists:
        kind = ("type", "macvlan", "mode", "private")
        run("ip", "link", "add", top, "link", name, "address", shared.MAC, *kind)
    _set_ipv6(top, on=False)
    _write(Path("/proc/sys/net/ipv4/conf", top, "accept_local"), "1")  # Others have our address.
    run("ip", "address", "replace", f"{shared.ADDRESS}/{shared.PREFIX_LENGTH}", "dev", top)
    run("ip", "link", "set", "dev", top, "arp", "off", "up")


def undo(name: str, say: Note) -> None:
    present = interfaces()
    if name not in present:
        raise SettingsError(f"there is no interface {name!r}; name one of {', '.join(present)}")
    taken, ours = _recall(present[name]), present.get(shared.INTERFACE, {})
    on_top = (ours.get("link"), ours.get("address")) == (name, shared.MAC)
    if taken is None and not on_top:
        say(f"{name} does not carry the shared address, so there is nothing to undo")
        return
    if on_top:
        run("ip", "link", "delete", shared.INTERFACE)
    run("nft", "-f", "-", script=_CLEAR)
    taken = taken or Taken(0, [], [], arp=True, ipv6=True)
    run("ip", "link", "set", "dev", name, "arp", "on" if taken.arp else "off")
    _set_ipv6(name, on=taken.ipv6)
    steps = [["address", "replace", each, "dev", name] for each in taken.addresses]
    for step in (*steps, *taken.routes):
        try:
            run("ip", *step)
        except ObudError as error:
            say(f"not restored: {error}")
    _notes(name).unlink(missing_ok=True)
    say(f"{name} is as it was: {', '.join(taken.addresses) or 'no fixed address'}")
    if any(Path("/etc/systemd/system").glob(f"*.wants/obud-link@{name}.service")):
        say(f"to keep it so, run 'sudo systemctl disable --now obud-link@{name}'")


def _ipv6_switch(name: str) -> Path:
    return Path("/proc/sys/net/ipv6/conf", name, "disable_ipv6")


def has_ipv6(name: str) -> bool:
    return _ipv6_switch(name).exists() and _ipv6_switch(name).read_text().strip() == "0"


def _set_ipv6(name: str, on: bool) -> None:
    if has_ipv6(name) != on and _ipv6_switch(name).exists():
        _write(_ipv6_switch(name), "0" if on else "1")


def _write(path: Path, text: str) -> None:
    try:
        path.parent.mkdir(exist_ok=True)
        path.write_text(text)
    except OSError as error:
        raise ObudError(f"cannot write {path}: {error.strerror}; run it with sudo") from error


def _notes(name: str) -> Path:
    """Like what they describe, they last until the next boot. Namespaces share the folder."""
    return Path("/run/obud-link", f"{os.stat('/proc/self/ns/net').st_ino}-{name}")


def _remember(lower: dict[str, Any], routes: list[dict[str, Any]]) -> None:
    name = lower["ifname"]
    fixed = [
        f"{each['local']}/{each['prefixlen']}"
        for each in lower["addr_info"]
        if not each.get("dynamic") and (each["family"], each["scope"]) != ("inet6", "link")
    ]
    words = {"gateway": "via", "dev": "dev", "metric": "metric", "table": "table"}
    commands = [
        [route["family"], "route", "replace", route["dst"]]
        + [part for key, word in words.items() if key in route for part in (word, str(route[key]))]
        for route in sorted(routes, key=lambda route: "gateway" in route)
        if route.get("protocol") in ("boot", "static") and "dev" in route
    ]
    taken = Taken(lower["ifindex"], fixed, commands, "NOARP" not in lower["flags"], has_ipv6(name))
    _write(_notes(name), json.dumps(taken))


def _recall(lower: dict[str, Any]) -> Taken | None:
    """None unless this very interface is still as `share` left it."""
    with suppress(OSError, ValueError, TypeError):
        taken = Taken(*json.loads(_notes(lower["ifname"]).read_text()))
        if taken.number == lower["ifindex"] and _TABLE in run("nft", "list", "tables"):
            return taken
    return None
