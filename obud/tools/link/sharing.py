"""Puts the shared address on top of an interface, and takes it off again.

A macvlan device carries the shared MAC and IP address. The interface below it loses its own
addresses, and a filter on it lets only beacons pass. Without that, any program on the host could
announce its name, or be asked for it.
"""

from contextlib import suppress
from pathlib import Path
from typing import Any

from obud.base.errors import ObudError, SettingsError
from obud.base.text import Note
from obud.linux.links import why_down
from obud.multicast import shared
from obud.protocol.constants import MAX_DATAGRAM
from obud.tools.link import holdings
from obud.tools.link.programs import Interfaces, find, interfaces, run, write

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


def share(name: str, force: bool, say: Note) -> None:
    """Put the shared address on an interface.

    A second run mends what has changed since the first.
    """
    present = interfaces()
    lower = _checked(name, present)
    routes = [line for _, line in holdings.route_lines() if f" dev {name} " in line]
    if not force and any(line.startswith("default ") for line in routes):
        raise ObudError(
            f"{name} carries the default route, so this would take the host off its network; "
            "use another interface, or add --force"
        )
    find("nft")
    addresses = [f"{each['local']}/{each['prefixlen']}" for each in lower["addr_info"]]
    own = f"its addresses ({', '.join(addresses)}) and their routes" if addresses else "any address"
    say(f"taking from {name}: {own}, ARP, IPv6, and all traffic but beacons")
    before, now = _taken(lower, present), holdings.of(lower)
    holdings.remember(name, before.joined(now) if before else now)
    try:
        _set_up(name, exists=shared.INTERFACE in present)
    except ObudError:
        if not before:
            with suppress(ObudError):
                undo(name, lambda _: None)
        raise
    say(f"{shared.INTERFACE} sends as {shared.MAC} and {shared.ADDRESS}, as all vehicles do")
    if "UP" not in lower["flags"]:
        say(why_down(name))
    say(
        f"run the daemon with --interface {shared.INTERFACE}; 'obud link {name} --undo' undoes this"
    )


def _find(name: str, present: Interfaces) -> dict[str, Any]:
    if name not in present:
        raise SettingsError(f"there is no interface {name!r}; name one of {', '.join(present)}")
    return present[name]


def _is_below_ours(name: str, present: Interfaces) -> bool:
    ours = present.get(shared.INTERFACE, {})
    return (ours.get("link"), ours.get("address")) == (name, shared.MAC)


def has_filter() -> bool:
    """Whether our filter is installed. Only root may ask."""
    return _TABLE in run("nft", "list", "tables")


def _taken(lower: dict[str, Any], present: Interfaces) -> holdings.Taken | None:
    """What `share` took, if any of its work is left. Else the notes are of an earlier namespace."""
    held, name = holdings.recall(lower), lower["ifname"]
    left = held and (_is_below_ours(name, present) or "NOARP" in lower["flags"] or has_filter())
    return held if left else None


def _checked(name: str, present: Interfaces) -> dict[str, Any]:
    lower, ours = _find(name, present), present.get(shared.INTERFACE)
    if lower["link_type"] != "ether" or name == shared.INTERFACE or '"' in name:
        raise SettingsError(f"{name} cannot carry the shared address; name a Wi-Fi or Ethernet one")
    if lower["mtu"] < MAX_DATAGRAM + shared.HEADERS:
        raise ObudError(f"the MTU of {name} is too small for a whole beacon; raise it to 1500")
    if ours and not _is_below_ours(name, present):
        below = ours.get("link") or "another interface"
        raise ObudError(f"{shared.INTERFACE} exists already, on {below}; undo that first")
    return lower


def _set_up(name: str, exists: bool) -> None:
    run("nft", "-f", "-", script=_CLEAR + _FILTER % {"name": name})  # First, so the rest is silent.
    run("ip", "link", "set", "dev", name, "arp", "off")
    holdings.set_ipv6(name, on=False)
    run("ip", "address", "flush", "dev", name)
    top = shared.INTERFACE
    if not exists:
        kind = ("type", "macvlan", "mode", "private")
        run("ip", "link", "add", top, "link", name, "address", shared.MAC, *kind)
    holdings.set_ipv6(top, on=False)
    write(Path("/proc/sys/net/ipv4/conf", top, "accept_local"), "1")  # Others have our address.
    run("ip", "address", "replace", f"{shared.ADDRESS}/{shared.PREFIX_LENGTH}", "dev", top)
    run("ip", "link", "set", "dev", top, "arp", "off", "up")


def undo(name: str, say: Note) -> None:
    present = interfaces()
    taken, below_ours = _taken(_find(name, present), present), _is_below_ours(name, present)
    if taken is None and not below_ours:
        say(f"{name} does not carry the shared address, so there is nothing to undo")
        return
    if below_ours:
        run("ip", "link", "delete", shared.INTERFACE)
    if below_ours or shared.INTERFACE not in present:  # Else the filter is another interface's.
        run("nft", "-f", "-", script=_CLEAR)
    run("ip", "link", "set", "dev", name, "arp", "off" if taken and not taken.arp else "on")
    holdings.set_ipv6(name, on=taken.ipv6 if taken else True)
    if any(Path("/etc/systemd/system").glob(f"*.wants/obud-link@{name}.service")):
        say(f"to keep it undone, run 'sudo systemctl disable --now obud-link@{name}'")
    if taken is None:
        say(f"{name} is free, but the notes of what it had are gone; set its addresses again")
        return
    failures = list(filter(None, map(_failure_of, taken.steps(name))))
    holdings.forget(name)
    for failure in failures:
        say(f"not restored: {failure}")
    if failures:
        raise ObudError(f"{name} is free, but not as it was; mend and run the commands above")
    addresses = ", ".join(each.split()[0] for each in taken.addresses)
    say(f"{name} is as it was: {addresses or 'no fixed address'}")


def _failure_of(step: list[str]) -> str | None:
    try:
        run("ip", *step)
    except ObudError as error:
        return None if "File exists" in str(error) else str(error)
    return None
