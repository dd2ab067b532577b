"""Runs `ip`, `nft` and `iw`, and reads what they say of an interface."""

import json
import os
import re
import shutil
import subprocess
from contextlib import suppress
from typing import Any

from obud.base.errors import ObudError

_PACKAGES = {"ip": "iproute2", "nft": "nftables", "iw": "iw"}


def find(program: str) -> str:
    if path := shutil.which(program, path=f"{os.environ.get('PATH', '')}:/usr/sbin:/sbin"):
        return path
    raise ObudError(f"this needs {program}; run 'sudo apt install {_PACKAGES[program]}'")


def run(program: str, *arguments: str, script: str | None = None) -> str:
    done = subprocess.run([find(program), *arguments], input=script, capture_output=True, text=True)
    if done.returncode:
        cause = done.stderr.strip().partition("\n")[0]
        advice = "; run it with sudo" if "not permitted" in cause else ""
        raise ObudError(f"'{program} {' '.join(arguments)}' failed: {cause}{advice}")
    return done.stdout


def ip(*arguments: str) -> list[dict[str, Any]]:
    found: list[dict[str, Any]] = json.loads(run("ip", "-json", "-details", *arguments) or "[]")
    return found


def interfaces() -> dict[str, dict[str, Any]]:
    """By name, each with its addresses."""
    return {each["ifname"]: each for each in ip("address", "show")}


def wifi_mode(interface: str) -> str | None:
    """As `iw` names it, such as "IBSS". None for what is not Wi-Fi, or if `iw` is missing."""
    with suppress(ObudError):
        if found := re.search(r"^\s*type (.*)$", run("iw", "dev", interface, "info"), re.M):
            return found[1]
    return None


AD_HOC, OCB = "IBSS", "outside context of a BSS"
