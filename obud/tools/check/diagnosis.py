"""Finds out why a vehicle hears nobody. It only listens, so it can run beside the daemon."""

import asyncio
import os
import select
import shutil
import time
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass, field
from pathlib import Path
from statistics import median
from typing import NamedTuple

from obud.base import clock, http
from obud.base.errors import MissingExtra, ObudError, cause_of
from obud.base.parsers import Endpoint
from obud.base.text import utc
from obud.client.connection import Connection
from obud.daemon.monitoring import skew
from obud.daemon.monitoring.health import Health, Problem
from obud.daemon.position.bus import speed_signal
from obud.daemon.position.gpsd import Gpsd
from obud.daemon.radio.capture import shortage
from obud.daemon.radio.discards import Discards
from obud.daemon.sending.beaconer import credentials_fault, ending_fault, ledger_fault
from obud.daemon.storage import marks
from obud.daemon.storage.ledger import LEDGER_FILE, LIVE_FILE, mark_is_lost
from obud.daemon.storage.revocations import age_fault, newest_list
from obud.daemon.timekeeping import why_coarse
from obud.its import schema
from obud.linux import links
from obud.linux.batches import drain
from obud.linux.time_service import why_unset
from obud.multicast import sockets
from obud.multicast.shared import TELLING_OFFSET
from obud.pki.credentials import Credentials
from obud.pki.pseudonyms import Pseudonyms
from obud.protocol.wire import crypto
from obud.protocol.wire.beacon import Beacon, MalformedBeacon
from obud.settings.table import Settings
from obud.tools.check.exposure import BY_OFFSET, giveaways, radio_below
from obud.tools.link.adapter import Adapter, adapter_of, kernel_doubt
from obud.tracks.reader import read_track

FIX_PATIENCE_S = 3
OWN_IGMP_REPORTS = 4
_SEEN_FROM_OUTSIDE = (Problem.CLOCK_SKEW, Problem.GPSD, Problem.NO_FIX, Problem.CREDENTIALS)


class Finding(NamedTuple):
    """One line of what `obud check` prints."""

    ok: bool
    text: str
    links: bool = False
    """It would link our pseudonyms. That is a choice, and so no failure."""


@dataclass
class Heard:
    """What came in on one interface."""

    offsets: skew.Offsets = field(default_factory=skew.Offsets)
    foreign: int = 0
    forged: int = 0
    malformed: int = 0


def check(settings: Settings, listen_s: float) -> Iterator[Finding]:
    said = []
    for finding in _from_outside(settings, listen_s):
        said.append(finding)
        yield finding
    if settings.control:
        yield from _running_daemon(settings.control, said)


def _from_outside(settings: Settings, listen_s: float) -> Iterator[Finding]:
    credentials = Credentials.load(settings.credentials)
    link = links.require_link(settings.interface)
    yield Finding(True, "the settings are valid")
    yield _credentials(credentials)
    yield from _files(settings, credentials)
    radio = radio_below(link)
    if adapter := adapter_of(radio):
        yield from _adapter(settings, adapter)
    for text in giveaways(settings, link, radio, adapter):
        yield Finding(True, text, links=True)
    if settings.wait_for_clock:
        unset = why_unset(settings.rules().max_age)
        yield Finding(not unset, unset or "a time service has set the clock")
    if coarse := why_coarse(settings, link):
        yield Finding(True, f"MACs are off, so a flood costs more: {coarse}")
    if settings.gpsd:
        yield asyncio.run(_position(settings.gpsd))
    heard, discards = (
        _listen(settings, credentials, link, listen_s) if listen_s else ({}, Discards())
    )
    # Asked anew, since a link that was just brought up may take a second to report its carrier.
    link = links.require_link(settings.interface)
    if not link.up:
        yield Finding(False, links.why_down(link.name))
    anyone = not heard or any(each.offsets or each.foreign for each in heard.values())
    if fault := discards.fault(link, anyone, strays=OWN_IGMP_REPORTS):
        yield Finding(False, fault)
    if heard and (anyone or not fault):
        yield from _radio(settings, link, heard)


def _adapter(settings: Settings, adapter: Adapter) -> Iterator[Finding]:
    yield Finding(
        True, f"the adapter {adapter.title} lacks {', '.join(adapter.lacks) or 'nothing'}"
    )
    if settings.injector and (fault := adapter.why_no_injection()):
        yield Finding(False, fault)
    elif settings.injector and (doubt := kernel_doubt()):
        yield Finding(True, f"note: {doubt}")


async def _position(endpoint: Endpoint) -> Finding:
    health = Health(quiet=True)
    gpsd = Gpsd(endpoint, health)
    following, deadline = asyncio.create_task(gpsd.run()), time.monotonic() + FIX_PATIENCE_S
    while gpsd.why_no_fix() and Problem.GPSD not in health.problems and time.monotonic() < deadline:
        await asyncio.sleep(0.05)
    fault = health.problems.get(Problem.GPSD) or gpsd.why_no_fix()
    following.cancel()
    return Finding(not fault, fault or f"gpsd at {endpoint} has a fix")


def _credentials(credentials: Credentials) -> Finding:
    now = clock.now()
    until = utc(credentials.until(now))
    if credentials.at(now) is None:
        return Finding(False, credentials_fault(credentials, now))
    if ending := ending_fault(credentials, now):
        return Finding(False, ending)
    return Finding(True, f"the credentials of {credentials.name} are valid until {until}")


def _state_faults(state: Path, credentials: Credentials) -> Iterator[str]:
    if not state.exists():
        return
    user = os.geteuid() or state.stat().st_uid  # Under sudo, the daemon runs as the folder's owner.
    if not os.access(state, os.W_OK):
        yield f"cannot write to {state}; name a writable folder with --state"
        return
    for name in (LEDGER_FILE, LIVE_FILE, "evidence"):
        path = state / name
        usable = os.geteuid() and os.access(path, os.R_OK | os.W_OK)
        if not usable and (fault := marks.ownership_fault(path, user)):
            yield fault
            return
    if not shutil.disk_usage(state).free:
        yield f"the disk of {state} is full, so used slots may not be recorded; make room"
    current = credentials.at(clock.now())
    try:
        if current and mark_is_lost(state, current.certificate):
            yield ledger_fault(current.certificate)
    except ObudError as error:
        yield str(error)


def _running_daemon(control: Path, said: list[Finding]) -> Iterator[Finding]:
    """The problems that only a running daemon knows of, such as a log that is stuck."""
    with suppress(ObudError), Connection(control) as daemon:
        for name, text in daemon.status()["problems"].items():
            if name not in _SEEN_FROM_OUTSIDE and Finding(False, text) not in said:
                yield Finding(False, f"the running daemon says: {text}")


def _files(settings: Settings, credentials: Credentials) -> Iterator[Finding]:
    for fault in _state_faults(settings.state_folder, credentials):
        yield Finding(False, fault)
    if settings.capture and (full := shortage(settings.capture, round(settings.capture_mb * 1e6))):
        yield Finding(False, full)
    if settings.metrics:
        try:
            for sock in http.bind(settings.metrics._replace(port=0)):
                sock.close()
        except OSError as error:
            yield Finding(False, f"no metrics on {settings.metrics.host} yet: {cause_of(error)}")
    if settings.cam:
        try:
            schema.type_of("cam")
        except MissingExtra as error:
            yield Finding(False, str(error))
    if settings.can:
        try:
            yield Finding(True, f"the DBC file has the speed {speed_signal(settings).name}")
        except ObudError as error:
            yield Finding(False, str(error))
    if settings.track:
        notes: list[str] = []
        used: list[str] = []
        named = settings.track_columns or ()
        points = len(read_track(settings.track, notes.append, used.append, named))
        yield Finding(True, f"the track has {points} points: {used[0]}")
        yield from (Finding(True, f"note: {note}") for note in notes)
    yield from _revocations(settings, credentials)


def _revocations(settings: Settings, credentials: Credentials) -> Iterator[Finding]:
    newest, fault = newest_list(settings, credentials.authority)
    if fault:
        yield Finding(False, str(fault))
    if newest is None:
        return
    found, listed = newest[1], newest[1].pseudonyms()
    if any(each.certificate.pseudonym in listed for each in credentials.pseudonyms):
        yield Finding(False, "this vehicle is revoked, so others drop its beacons")
    else:
        old = age_fault(found, settings.max_list_age_h, clock.now())
        yield Finding(not old, old or f"revocation list {found.serial} is genuine")


def _listen(
    settings: Settings, credentials: Credentials, ours: links.Link, seconds: float
) -> tuple[dict[str, Heard], Discards]:
    """Listen on every interface, in case the beacons arrive on another than ours."""
    own = {each.certificate.raw for each in credentials.pseudonyms}
    issuer, revoked = crypto.issuer_of(credentials.authority), Pseudonyms()
    if newest := newest_list(settings, credentials.authority)[0]:
        revoked = newest[1].pseudonyms()
    with ExitStack() as stack:
        ears = {stack.enter_context(sockets.open_receiver(settings, ours)): settings.interface}
        for link in links.all_links():
            if link.number != ours.number and link.up:
                with suppress(ObudError):
                    ears[stack.enter_context(sockets.open_receiver(settings, link))] = link.name
        heard = {name: Heard() for name in ears.values()}
        # Counted from here, since what comes while we are not in the group is discarded too.
        discards, deadline = Discards(), time.monotonic() + seconds
        while (left_s := deadline - time.monotonic()) > 0:
            for ear in select.select(list(ears), [], [], left_s)[0]:
                here = heard[ears[ear]]
                for datagram, arrival, _ in drain(ear):
                    try:
                        beacon = Beacon(datagram)
                    except MalformedBeacon:
                        here.malformed += 1
                        continue
                    if beacon.issuer != issuer:
                        here.foreign += 1
                    elif beacon.certificate not in own:
                        _note(here, beacon, arrival, credentials.authority, revoked)
        discards.end()
    return heard, discards


def _note(here: Heard, beacon: Beacon, arrival: int, authority: bytes, revoked: Pseudonyms) -> None:
    if here.offsets.would_change(beacon, arrival):
        if beacon.authentic(authority, revoked):
            here.offsets.note(beacon, arrival)
        else:
            here.forged += 1


def _radio(settings: Settings, link: links.Link, heard: dict[str, Heard]) -> Iterator[Finding]:
    name = settings.interface
    here = heard.pop(name)
    elsewhere = [other for other, there in heard.items() if there.offsets]
    if here.offsets:
        yield Finding(True, f"heard {len(here.offsets)} of our authority's vehicles on {name}")
        yield from _clocks(settings, here.offsets)
    elif elsewhere:
        other = elsewhere[0]
        yield Finding(False, f"wrong interface: beacons arrive on {other}; set --interface {other}")
    elif here.foreign:
        pass
    elif here.forged or here.malformed:
        yield Finding(False, f"multicast arrives on {name}, but none of it is a genuine beacon")
    elif link.loopback:
        yield Finding(False, f"heard nobody: {name} reaches only this host; set --interface")
    else:
        yield Finding(
            False,
            f"no multicast for {settings.group}:{settings.port} arrives on {name}; check that "
            "another vehicle runs on this link with that group and port, and that no firewall "
            "or access point drops multicast",
        )
    if here.foreign:
        yield Finding(
            False, f"beacons on {name} come from another authority; enroll all with the same one"
        )
    if here.offsets and here.forged:
        yield Finding(True, f"{here.forged} forgeries came too: someone may be flooding")


def _clocks(settings: Settings, offsets: skew.Offsets) -> Iterator[Finding]:
    rules, offset = settings.rules(), median(offsets.values())
    apart = f"our clock is {skew.describe(offset)} theirs"
    if abs(offset) > rules.max_age:
        yield Finding(False, f"{apart}, too far to accept their beacons; synchronise the clocks")
        return
    if abs(offset) > rules.max_skew:
        apart += "; beacons pass, but MACs need closer clocks, so a flood costs more"
    if abs(offset) > TELLING_OFFSET:
        yield Finding(True, f"our clock differs from theirs, {BY_OFFSET}", links=True)
    yield Finding(True, apart)
    if lost := sum(abs(each) > rules.max_age for each in offsets.values()):
        yield Finding(False, f"the clocks of {lost} vehicles are too far off; synchronise them")
