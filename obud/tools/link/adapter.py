"""What a Wi-Fi adapter can do, by `iw`. docs/raspberry-pi.md has a table of the common ones."""

import os
import re
from contextlib import suppress
from typing import NamedTuple

from obud.base.errors import ObudError
from obud.linux.links import driver_of
from obud.tools.link.programs import run

AD_HOC, OCB = "IBSS", "outside context of a BSS"
"""Modes, as `iw` names them."""
_RATE = "a multicast rate that can be set"
_FOR_INJECTION = {"OCB mode": f"* {OCB}\n", "an active monitor": "supports active monitor"}
_LISTED = {"ad-hoc mode": f"* {AD_HOC}\n", _RATE: "* set_mcast_rate\n", **_FOR_INJECTION}
"""Each ability, and how `iw phy` lists it."""
_UNLISTED = {"ath9k_htc": (_RATE, "10 MHz channels"), "rtw_": (_RATE,), "rtw88_": (_RATE,)}
"""What drivers lack though `iw` does not show it, by the start of their names."""
_DROPPING = (((6, 9, 0), (6, 12, 66)), ((6, 13, 0), (6, 18, 6)))
"""From which version on Linux drops injected frames, and in which that is mended."""


class Adapter(NamedTuple):
    """The hardware below a Wi-Fi interface."""

    title: str
    mode: str
    lacks: list[str]

    def why_no_injection(self) -> str | None:
        if lacks := [each for each in self.lacks if each in _FOR_INJECTION]:
            return f"{self.title} lacks {' and '.join(lacks)}, so it cannot inject; ath9k can"
        return None


def adapter_of(interface: str) -> Adapter | None:
    """The Wi-Fi adapter of an interface. None if it is not Wi-Fi, or if `iw` is missing."""
    with suppress(ObudError, KeyError):
        said = dict(
            re.findall(r"^\s*(type|wiphy) (.*)$", run("iw", "dev", interface, "info"), re.M)
        )
        listed, driver = run("iw", f"phy#{said['wiphy']}", "info"), driver_of(interface)
        lacks = [ability for ability, words in _LISTED.items() if words not in listed]
        for start, abilities in _UNLISTED.items():
            lacks += abilities if driver.startswith(start) else ()
        return Adapter(f"{interface} ({driver})" if driver else interface, said["type"], lacks)
    return None


def kernel_doubt() -> str | None:
    """A warning if this kernel may drop injected frames. A distribution may have mended it."""
    release = os.uname().release
    version = tuple(map(int, re.findall(r"\d+", release)[:3]))
    if any(first <= version < mended for first, mended in _DROPPING):
        return f"Linux {release} may drop injected frames; 6.12.66 and 6.18.6 mend that"
    return None
