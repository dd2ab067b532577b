"""Real daemons and flooders under a throwaway authority, none of which outlives its owner."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from obud.authority.issuer import Authority
from obud.base import clock
from obud.base.errors import ObudError
from obud.client.connection import Connection, DaemonError
from obud.linux.process import die_with_parent
from obud.settings.table import Channel

START_TIMEOUT_S = 90


def await_start(is_ready: Callable[[], object], fault: str) -> None:
    deadline = time.monotonic() + START_TIMEOUT_S
    while not is_ready():
        if time.monotonic() > deadline:
            raise ObudError(f"{fault} after {START_TIMEOUT_S} s")
        time.sleep(0.05)


@dataclass
class Member:
    name: str
    process: subprocess.Popen[bytes]
    log: Path
    control: Path = field(init=False)
    """Only a vehicle has one."""

    def check_alive(self) -> None:
        if self.process.poll() is not None:
            last_line = self.log.read_text().strip().rpartition("\n")[2]
            raise ObudError(
                f"{self.name} stopped with status {self.process.returncode}: {last_line}"
            )

    def cpu_s(self) -> float:
        """User and system time of all its threads, from the process's CPU clock."""
        return time.clock_gettime(~self.process.pid << 3 | 2)

    def memory_mib(self) -> float:
        pages = int(Path(f"/proc/{self.process.pid}/statm").read_text().split()[1])
        return pages * resource.getpagesize() / 2**20

    def is_compiled(self) -> bool:
        return "/obud/_core" in Path(f"/proc/{self.process.pid}/maps").read_text()

    def connect(self) -> Connection:
        """Waits for the daemon to start."""
        deadline = time.monotonic() + START_TIMEOUT_S
        while True:
            try:
                return Connection(self.control, timeout_s=30)
            except DaemonError:
                self.check_alive()
                if time.monotonic() > deadline:
                    raise
                time.sleep(0.05)

    def await_keys(self) -> None:
        """A daemon answers before its first key chain is made, and sends only after."""
        with self.connect() as control:
            fault = f"{self.name} has no pseudonym"
            await_start(lambda: control.request("status")["pseudonym"], fault)


class Fleet:
    def __init__(self, channel: Channel, hours: float = 2, lifetime_s: int = 300) -> None:
        # A socket's path may be 107 bytes at most, so a long TMPDIR will not do.
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 60 else "/tmp"
        self._scratch = tempfile.TemporaryDirectory(prefix="obud-", dir=parent)
        self.folder = Path(self._scratch.name)
        self.channel, self._hours, self._lifetime_s = channel, hours, lifetime_s
        self.authority = Authority.create(self.folder / "authority")
        self.members: list[Member] = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            for member in self.members:
                member.process.terminate()
            for member in self.members:
                with suppress(subprocess.TimeoutExpired):
                    member.process.wait(3)
                member.process.kill()
                member.process.wait()
        finally:
            self._scratch.cleanup()
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def enroll(self, name: str) -> Path:
        out = self.folder / name
        if not out.exists():
            self.authority.enroll(name, out, clock.now(), self._hours, self._lifetime_s)
        return out

    def vehicle(
        self, name: str, *flags: object, control: Path | None = None, program: Path | None = None
    ) -> Member:
        """`program` is another obud to run."""
        control = control or self.folder / f"{name}.sock"
        own = ("--credentials", self.enroll(name), "--control", control, "--metrics", "off")
        member = self.on_air(name, "run", *own, *flags, program=program)
        member.control = control
        return member

    def recorder(self, vehicle: Member, out: Path, *flags: object) -> Member:
        """Waits until it records."""
        vehicle.connect().close()
        where = ("--control", vehicle.control, "--out", out)
        member = self.spawn(f"recorder-{len(self.members)}", "record", *where, *flags)

        def is_recording() -> bool:
            member.check_alive()
            return "recording" in member.log.read_text()

        await_start(is_recording, f"{vehicle.name} is not recorded")
        return member

    def flooder(self, name: str, *flags: object) -> Member:
        return self.on_air(name, "flood", "--credentials", self.authority.folder, *flags)

    def on_air(
        self, name: str, command: str, *flags: object, program: Path | None = None
    ) -> Member:
        channel = self.channel
        radio = ("--interface", channel.interface, "--group", channel.group, "--port", channel.port)
        if program:
            return self.start(name, program, command, *radio, *flags)
        return self.spawn(name, command, *radio, *flags)

    def spawn(self, name: str, *arguments: object) -> Member:
        """Runs the obud that we run. A plain `-m` would prefer one in the working folder."""
        safe_path = () if Path(__file__).parents[2] == Path.cwd() else ("-P",)
        return self.start(name, sys.executable, *safe_path, "-m", "obud", *arguments)

    def start(self, name: str, *command: object) -> Member:
        log = self.folder / f"{name}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env={k: v for k, v in os.environ.items() if not k.startswith("OBUD_")},
                start_new_session=True,
                preexec_fn=die_with_parent,
            )
        self.members.append(Member(name, process, log))
        return self.members[-1]
