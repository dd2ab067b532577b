"""Names what, on this host and with these settings, would link a vehicle's pseudonyms."""

from collections.abc import Iterator
from contextlib import suppress

from obud.base.errors import ObudError
from obud.daemon.timekeeping import shares_clock
from obud.linux.links import Link, find_link
from obud.linux.time_service import why_unset
from obud.multicast import shared
from obud.protocol.constants import MAX_DATAGRAM
from obud.settings.table import Settings
from obud.tools.link import programs
from obud.tools.link.adapter import AD_HOC, OCB, Adapter
from obud.tools.link.holdings import has_ipv6
from obud.tools.link.sharing import has_filter

BY_OFFSET = (
    "and a listener can measure its offset under each pseudonym; set it from a GPS receiver's PPS"
)


def _by_the_clock(settings: Settings, radio: str) -> Iterator[str]:
    """Between two of chrony's updates the kernel's bound grows by a few milliseconds."""
    if not shares_clock(settings, find_link(radio)) and why_unset(5 * shared.TELLING_OFFSET):
        yield f"our clock may be off by milliseconds or more, {BY_OFFSET}"


def radio_below(link: Link) -> str:
    """The interface that carries the shared address for that one, or else that one itself."""
    with suppress(ObudError, KeyError):
        if (ours := programs.interfaces()[link.name])["address"] == shared.MAC:
            return str(ours["link"])
    return link.name


def giveaways(settings: Settings, link: Link, radio: str, adapter: Adapter | None) -> Iterator[str]:
    """What would let this car be tracked.

    `radio` is the interface below the link, and `adapter` is its hardware if that is Wi-Fi.
    """
    for name in ("beacon_hz", "hints"):
        if (value := getattr(settings, name)) != (usual := getattr(Settings, name)):
            yield f"{name} is {value:g} where others have {usual:g}, and a listener can count that"
    if link.loopback:
        yield from _by_the_clock(settings, link.name)
        return
    if link.mtu < MAX_DATAGRAM + shared.HEADERS:
        yield f"the MTU of {link.name} splits long beacons, so their IP ID can track us; raise it"
    try:
        present = programs.interfaces()
    except ObudError as error:
        yield f"the link may give us away, and was not examined: {error}"
        return
    ours = present.get(link.name, {})
    yield from _by_the_clock(settings, radio)
    cure = f"run 'sudo obud link {radio}'"
    if ours.get("address") != shared.MAC or link.address != shared.ADDRESS:
        own = f"its own MAC and IP address ({ours.get('address')}, {link.address})"
        yield f"{link.name} sends under {own}; {cure}, and use {shared.INTERFACE}"
    elif below := present.get(radio):
        speaks = [f"the address {each['local']}" for each in below["addr_info"]]
        speaks += ["ARP"] * ("NOARP" not in below["flags"]) + ["IPv6"] * has_ipv6(radio)
        with suppress(ObudError):  # Only root may list filters.
            speaks += ["no filter"] * (not has_filter())
        if speaks:
            yield f"{radio} has {', '.join(speaks)}, so its own address may show; {cure}"
    if adapter and adapter.mode == OCB:
        if not settings.injector:
            cure = adapter.why_no_injection() or "set up 'obud inject'"
            yield f"the 802.11 sequence numbers of {radio} run on; {cure}"
    elif adapter:
        frames = "beacons" if adapter.mode == AD_HOC else "management frames"
        yield (
            f"in {adapter.mode} mode {radio} sends 802.11 {frames} under its own MAC, and its "
            "sequence numbers run on; only OCB mode can hide those"
        )
