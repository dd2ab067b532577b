"""NMEA, and the real gpsd to read it."""

import os
import signal
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from datetime import UTC, datetime, timedelta
from functools import reduce

from tests.support.live import tool


def _sentence(*fields):
    body = ",".join(fields)
    return f"${body}*{reduce(lambda total, byte: total ^ byte, body.encode(), 0):02X}\r\n"


def _angle(degrees, width, signs):
    whole, minutes = divmod(abs(degrees) * 60, 60)
    return f"{int(whole):0{width}d}{minutes:08.5f}", signs[degrees < 0]


def rmc(moment, fix):
    """A fix is (lat, lon, m/s, heading), with either of the last two None; or it is None."""
    if fix is None:
        middle = ["V", "", "", "", "", "", ""]
    else:
        lat, lon, speed, heading = fix
        knots = "" if speed is None else f"{speed / 0.514444:.3f}"
        middle = ["A", *_angle(lat, 2, "NS"), *_angle(lon, 3, "EW"), knots, f"{heading or ''}"]
    mode = "N" if fix is None else "A"  # Without it, gpsd passes no time on to chrony.
    return _sentence("GPRMC", f"{moment:%H%M%S.%f}"[:9], *middle, f"{moment:%d%m%y}", "", "", mode)


def nmea(fixes):
    start = datetime.now(UTC).replace(microsecond=0)
    return "".join(rmc(start + timedelta(seconds=n), fix) for n, fix in enumerate(fixes))


@contextmanager
def receiver(write, fix_at, every_s=1, late_s=0.18, now=time.time):
    """Reports in real time, as a receiver does: `late_s` after the moment of each fix."""
    stop = threading.Event()

    def report():
        with suppress(OSError):
            while not stop.wait(every_s - (now() - late_s) % every_s):
                second = round(now() - late_s)
                write(rmc(datetime.fromtimestamp(second, UTC), fix_at(second)).encode())

    thread = threading.Thread(target=report)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


@contextmanager
def gpsd_without_receiver(folder, port, *device):
    command = [tool("gpsd"), "-N", "-n", "-b", "-S", str(port), "-F", folder / "gpsd.sock", *device]
    private_memory = [tool("unshare"), "--ipc"]  # Or a time service here might take its time.
    with subprocess.Popen([*private_memory, *command]) as process:
        try:
            yield
        finally:
            process.kill()


@contextmanager
def gpsd_line(folder, port):
    """Yields the function by which a receiver writes to it."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(20)
        with (
            gpsd_without_receiver(folder, port, f"tcp://127.0.0.1:{server.getsockname()[1]}"),
            server.accept()[0] as line,
        ):
            line.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            yield line.sendall


@contextmanager
def live_gpsd(folder, port, fix_at, every_s, late_s=0.18):
    with gpsd_line(folder, port) as write, receiver(write, fix_at, every_s, late_s):
        yield


@contextmanager
def gpsd(folder, port, fixes, pause_s=0.1, inside=()):
    log = folder / "drive.nmea"
    log.write_text(nmea(fixes), newline="")
    tool("gpsd")
    # gpsfake's Python module belongs to the system's interpreter.
    flags = ["-q", "-n", "-c", str(pause_s), "-P", str(port), log]
    command = [*inside, "/usr/bin/python3", tool("gpsfake"), *flags]
    environment = {**os.environ, "TMPDIR": str(folder), "GPSD_HOME": os.path.dirname(tool("gpsd"))}
    process = subprocess.Popen(command, env=environment, start_new_session=True)
    try:
        yield
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()
        subprocess.run(["ipcrm", "-M", f"0x4770{port:04X}"], capture_output=True)
