"""Names the cause when the kernel discards beacons before any socket sees them.

Without privileges, the only trace of that is in the kernel's counters. They cover all traffic, so
they are consulted only while nobody is heard.
"""

import time
from collections import Counter
from contextlib import suppress
from pathlib import Path

from obud.linux.links import Link

LEAST_PER_S = 0.7
"""Just under the slowest beacon rate."""
_ENDS = "InDelivers InHdrErrors InAddrErrors ForwDatagrams InUnknownProtos InDiscards ReasmReqds"


def _counters() -> Counter[str]:
    found: Counter[str] = Counter()
    for name in ("snmp", "netstat"):
        with suppress(OSError, ValueError):
            rows = [line.split() for line in Path("/proc/net", name).read_text().splitlines()]
            for names, numbers in zip(rows[::2], rows[1::2], strict=True):
                if names[0] in ("Ip:", "IpExt:", "TcpExt:"):
                    found.update(dict(zip(names[1:], map(int, numbers[1:]), strict=True)))
    return found


class Discards:
    """Counts what the kernel discards, from the moment that it is made."""

    def __init__(self) -> None:
        self._before, self._since = _counters(), time.monotonic()
        self._ended: tuple[Counter[str], float] | None = None

    def end(self) -> tuple[Counter[str], float]:
        """Stop counting. Returns the counts and the seconds."""
        self._ended = self._ended or (_counters() - self._before, time.monotonic() - self._since)
        return self._ended

    def fault(self, link: Link, heard: bool, strays: int = 0) -> str | None:
        """Why the kernel discards beacons, if it does.

        `strays` are packets to overlook, such as the IGMP reports of joining a group.
        """
        if link.loopback or not link.up:
            return None
        if link.address is None:
            return (
                f"{link.name} has no IPv4 address, so other hosts discard our beacons; "
                "run 'sudo obud link' on it and set --interface v2x0, or give it one of its own"
            )
        if heard:
            return None
        gained, seconds = self.end()
        least = max(LEAST_PER_S * seconds, 2) + strays
        if gained["IPReversePathFilter"] >= least:
            return (
                "we hear nobody, and rp_filter discards packets from another subnet; use one "
                f"subnet, or set net.ipv4.conf.all.rp_filter and the same for {link.name} to 0"
            )
        ended = sum(gained[name] for name in _ENDS.split()) + gained["InNoRoutes"]
        if gained["InReceives"] - ended >= least:
            return (
                "we hear nobody, and the kernel discards what comes in: its sender has the same "
                f"address as we ({link.address}), no IPv4 address, or another multicast group"
            )
        return None
