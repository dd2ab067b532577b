"""Costly files are refused with their cause, by a process with 512 MiB and 5 s of CPU."""

import gzip
import resource
import signal
import subprocess

import pytest

from tests.support.live import OBUD, assert_refused, status, until

POINT = b'<trkpt lat="1" lon="1">'
ENTITY = b'<!DOCTYPE gpx [<!ENTITY a "' + b"x" * 450_000 + b'">]><gpx>' + b"&a;" * 150_000
WIDE_ROW = b"\n10" + b",20" * 39
ARRAY = b"\x9a" + (30_000_000).to_bytes(4)


def bomb(head, filler):
    return gzip.compress(head) + gzip.compress(filler * (2**23 // len(filler))) * 250


COSTLY = {
    "array": ("list", lambda: ARRAY + b"\x80" * 30_000_000, "obud"),
    "columns": ("track", lambda: b"t,lat,lon" + b"," * 16_384 + b"\n1,2,3" * 33_000, "columns"),
    "points": ("track", lambda: b"t,lat,lon\n" + b"1,2,3\n" * 5_000_000, "split it"),
    "blanks": ("track", lambda: b"t,lat,lon" + b"\n" * 30_000_000, "lines"),
    "rows": ("track", lambda: b"t,lat,lon\n" + b"1772618400.25,47.5,19.04\n" * 990_000, "split it"),
    "cells": ("track", lambda: b"t,lat,lon" + b",speed" * 37 + WIDE_ROW * 270_000, "split it"),
    "entity": ("track", lambda: ENTITY, "entity"),
    "nested": ("track", lambda: b"<gpx>" + POINT * 40_000, "within it"),
    "deep": ("track", lambda: b"<a>" * 5_000_000, "levels"),
    "spaces": ("trace", lambda: bomb(b"<fcd-export>", b" "), "no timestep"),
    "edges": ("trace", lambda: bomb(b"<net>", b'<edge id="a"/>'), "no timestep"),
    "steps": ("trace", lambda: bomb(b"<fcd-export>", b'<timestep time="1"/>'), "back in time"),
    "one step": ("trace", lambda: bomb(b'<a><timestep time="1">', b"<vehicle/>"), "vehicles"),
    "dots": ("config", lambda: b"a" + b".a" * 20_000 + b" = 1", "dots"),
}


def capped():
    resource.setrlimit(resource.RLIMIT_AS, (512 << 20, 512 << 20))
    resource.setrlimit(resource.RLIMIT_CPU, (5, 5))


@pytest.mark.parametrize("name", COSTLY)
def test_a_costly_file_is_refused(name, fleet):
    (kind, make, cause), file = COSTLY[name], fleet.folder / "costly"
    file.write_bytes(make())
    run = ("run", "--credentials", fleet.enroll("a"), "--metrics", "off")
    arguments = {"list": ("pki", "show"), "trace": ("sim", "trace")}.get(kind, (*run, f"--{kind}"))
    command = [*OBUD, *map(str, arguments), file]
    result = subprocess.run(command, capture_output=True, text=True, preexec_fn=capped, timeout=60)
    assert result.returncode in (1, 2)
    assert_refused(result, result.returncode, cause)


def test_a_running_daemon_keeps_no_memory_of_a_costly_track(fleet):
    (track := fleet.folder / "drive.csv").write_text("time,lat,lon\n0,1,2\n600,1,2\n")
    (car := fleet.vehicle("a", "--track", track)).await_keys()
    track.write_bytes(COSTLY["cells"][1]())
    car.process.send_signal(signal.SIGHUP)
    until(lambda: "split it" in status(car)["problems"].get("reload", ""), 60)
    assert car.memory_mib() < 80 and status(car)["lat"] == 1


def test_a_running_daemon_goes_on_beside_a_costly_list(fleet):
    path = fleet.authority.folder / "revoked.crl"
    car = fleet.vehicle("a", "--crl", path)
    car.await_keys()
    path.write_bytes(COSTLY["array"][1]())
    until(lambda: "revocation_list" in status(car)["problems"])
    sent = status(car)["sent"]
    until(lambda: status(car)["sent"] > sent + 5)
    assert car.memory_mib() < 130
