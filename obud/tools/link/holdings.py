"""What `obud link` takes from an interface, written down so that it can be given back.

An address, a route or a fixed neighbor is kept as the arguments with which `ip` makes it again.
"""

import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from obud.base.errors import ObudError
from obud.tools.link.programs import ip, run, write

_ADDRESS_TERMS = ("broadcast", "scope", "label", "metric")
_ADDRESS_FLAGS = ("noprefixroute", "nodad", "home", "mngtmpaddr", "autojoin")
_ROUTE_STATES = ("linkdown", "dead", "offload", "trap", "rt_offload", "rt_trap")
"""`ip` prints these, but does not take them."""
_ASSIGNED = re.compile(r"\b(proto (kernel|dhcp|ra)|expires) ").search
"""Whatever made such a route will do so again."""


class Taken(NamedTuple):
    """What an interface has. It lacks what DHCP and its like have assigned."""

    number: int
    addresses: list[str]
    routes: list[list[str]]
    """And fixed neighbors."""
    arp: bool
    ipv6: bool

    def steps(self, name: str) -> list[list[str]]:
        """The `ip` commands that give all this back, in an order that works."""
        addresses = [["address", "replace", *each.split(), "dev", name] for each in self.addresses]
        return addresses + sorted(self.routes, key=lambda route: "via" in route)

    def joined(self, since: "Taken") -> "Taken":
        return self._replace(
            addresses=[*dict.fromkeys(self.addresses + since.addresses)],
            routes=self.routes + [each for each in since.routes if each not in self.routes],
        )


def of(interface: dict[str, Any]) -> Taken:
    name, addresses = interface["ifname"], interface["addr_info"]
    fixed = [_address(each) for each in addresses if not each.get("dynamic")]
    terms = {("dev", name), *(("src", each["local"]) for each in addresses)}
    routes = list(_routes(terms))
    routes += [
        ["neighbor", "replace", each["dst"], "lladdr", each["lladdr"], "dev", name]
        for each in ip("neighbor", "show", "dev", name, "nud", "permanent")
    ]
    arp = "NOARP" not in interface["flags"]
    return Taken(interface["ifindex"], fixed, routes, arp, has_ipv6(name))


def _address(said: dict[str, Any]) -> str:
    peer = f" peer {said['address']}" if "address" in said else ""
    terms = [f"{term} {said[term]}" for term in _ADDRESS_TERMS if term in said]
    flags = [flag for flag in _ADDRESS_FLAGS if said.get(flag)]
    return " ".join([f"{said['local']}{peer}/{said['prefixlen']}", *terms, *flags])


def route_lines() -> Iterator[tuple[str, str]]:
    """Each route of each table, after its family's flag."""
    for family in ("-4", "-6"):
        with suppress(ObudError):  # This kernel has no IPv6.
            for line in run("ip", "-oneline", family, "route", "show", "table", "all").splitlines():
                yield family, line.replace("\\", " ") + " "


def _routes(terms: set[tuple[str, str]]) -> Iterator[list[str]]:
    """The routes that have one of the terms. Of one with several next hops, a part may remain."""
    for family, line in route_lines():
        if any(f" {word} {value} " in line for word, value in terms) and not _ASSIGNED(line):
            # With a next hop's number, `ip` also prints what that stands for.
            line = re.sub(r"(nhid \d+ )(via (inet6? )?\S+ )?(dev \S+ )?", r"\1", line)
            line = line.partition("nexthop")[0] if " nhid " in line else line
            words = [word for word in line.split() if word not in _ROUTE_STATES]
            yield [family, "route", "replace" if "nexthop" in words else "append", *words]


def _ipv6_switch(name: str) -> Path:
    return Path("/proc/sys/net/ipv6/conf", name, "disable_ipv6")


def has_ipv6(name: str) -> bool:
    return _ipv6_switch(name).exists() and _ipv6_switch(name).read_text().strip() == "0"


def set_ipv6(name: str, on: bool) -> None:
    if has_ipv6(name) != on and _ipv6_switch(name).exists():
        write(_ipv6_switch(name), "0" if on else "1")


def _notes(name: str) -> Path:
    """Like what they describe, they last until the next boot. Namespaces share the folder."""
    return Path("/run/obud-link", f"{os.stat('/proc/self/ns/net').st_ino}-{name}")


def remember(name: str, held: Taken) -> None:
    write(_notes(name), json.dumps(held))


def recall(interface: dict[str, Any]) -> Taken | None:
    with suppress(OSError, ValueError, TypeError):
        held = Taken(*json.loads(_notes(interface["ifname"]).read_text()))
        if held.number == interface["ifindex"]:
            return held
    return None


def forget(name: str) -> None:
    _notes(name).unlink(missing_ok=True)
