"""Real daemons and flooders under a throwaway authority, none of which outlives its owner."""

import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self, TypeVar

from obud.api.messages import AnyEvent
from obud.authority.issuer import Authority
from obud.base import clock
from obud.base.errors import ObudError
from obud.client.connection import Connection, DaemonError
from obud.linux.process import die_with_parent
from obud.settings.table import Channel

START_TIMEOUT_S = 90
T = TypeVar("T")


def own_obud() -> list[str]:
    """The command for the obud that we run. A plain `-m` would prefer one in the working folder."""
    safe_path = () if Path(__file__).parents[2] == Path.cwd() else ("-P",)
    return [sys.executable, *safe_path, "-m", "obud"]


def await_start(is_ready: Callable[[], T | None], fault: str) -> T:
    deadline = time.monotonic() + START_TIMEOUT_S
    while not (ready := is_ready()):
        if time.monotonic() > deadline:
            raise ObudError(f"{fault} after {START_TIMEOUT_S} s")
        time.sleep(0.05)
    return ready


@dataclass
class Child:
    """A process that the rig has started."""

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

    def await_end(self) -> None:
        """Wait for a process that seems to be ending, and raise as `check_alive` does if it has."""
        with suppress(subprocess.TimeoutExpired):
            self.process.wait(3)
        self.check_alive()

    def give_way(self, niceness: int) -> None:
        """Lower its priority. Linux may schedule by session, so that gets the same."""
        pid, niceness = self.process.pid, min(os.nice(0) + niceness, 19)
        with suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, niceness)
            if os.geteuid():
                time.sleep(0.11)  # Others than root may make ten such changes a second.
            Path(f"/proc/{pid}/autogroup").write_text(str(niceness))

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

        def connected() -> Connection | None:
            with suppress(DaemonError):
                return Connection(self.control, timeout_s=30)
            self.check_alive()
            return None

        return await_start(connected, f"{self.name} does not answer")

    def follow(self, take: Callable[[AnyEvent], object], sent: bool = False) -> None:
        """From now until the daemon ends, a thread hands its events to `take`."""
        events = (connection := self.connect()).follow(sent)

        def read() -> None:
            with connection, suppress(DaemonError):
                for event in events:
                    take(event)

        threading.Thread(target=read, daemon=True).start()

    def await_keys(self) -> None:
        """A daemon answers before its first key chain is made, and sends only after."""
        with self.connect() as control:
            fault = f"{self.name} has no pseudonym"
            await_start(lambda: control.status()["pseudonym"], fault)


class Rig:
    """Starts the processes, in a scratch folder. Leaving its `with` block ends them."""

    def __init__(self, channel: Channel, hours: float = 2, lifetime_s: int = 300) -> None:
        # A socket's path may be 107 bytes at most, so a long TMPDIR will not do.
        parent = tempfile.gettempdir() if len(tempfile.gettempdir()) < 60 else "/tmp"
        self._scratch = tempfile.TemporaryDirectory(prefix="obud-", dir=parent)
        self.folder = Path(self._scratch.name)
        self.channel, self._hours, self._lifetime_s = channel, hours, lifetime_s
        self.authority = Authority.create(self.folder / "authority")
        self.children: list[Child] = []
        self.python_path: Path | None = None
        """Where else the children look for a user's policy."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        # A second Ctrl-C must not cut the clean-up short.
        before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGTERM})
        try:
            for child in self.children:
                child.process.terminate()
            for child in self.children:
                with suppress(subprocess.TimeoutExpired):
                    child.process.wait(3)
                child.process.kill()
                child.process.wait()
        finally:
            self._scratch.cleanup()
            signal.pthread_sigmask(signal.SIG_SETMASK, before)

    def check_alive(self) -> None:
        for child in self.children:
            child.check_alive()

    def enroll(self, name: str) -> Path:
        out = self.folder / name
        if not out.exists():
            self.authority.enroll(name, out, clock.now(), self._hours, self._lifetime_s)
        return out

    def vehicle(
        self, name: str, *flags: object, control: Path | None = None, program: Path | None = None
    ) -> Child:
        """Start a daemon.

        `program` is another obud to run. Of a flag that is given twice, the last counts.
        """
        control = control or self.folder / f"{name}.sock"
        own = ("--credentials", self.enroll(name), "--control", control, "--metrics", "off")
        child = self.on_air(name, "run", *own, *flags, program=program)
        child.control = control
        return child

    def recorder(self, vehicle: Child, out: Path, *flags: object) -> Child:
        """Waits until it records."""
        vehicle.connect().close()
        where = ("--control", vehicle.control, "--out", out)
        child = self.spawn(f"recorder-{len(self.children)}", "record", *where, *flags)

        def is_recording() -> bool:
            child.check_alive()
            return "recording" in child.log.read_text()

        await_start(is_recording, f"{vehicle.name} is not recorded")
        return child

    def flooder(self, name: str, *flags: object) -> Child:
        return self.on_air(name, "flood", "--credentials", self.authority.folder, *flags)

    def on_air(self, name: str, command: str, *flags: object, program: Path | None = None) -> Child:
        channel = self.channel
        radio = ("--interface", channel.interface, "--group", channel.group, "--port", channel.port)
        return self.start(name, *([program] if program else own_obud()), command, *radio, *flags)

    def spawn(self, name: str, *arguments: object) -> Child:
        return self.start(name, *own_obud(), *arguments)

    def environment(self) -> dict[str, str]:
        """Ours, without the settings in it."""
        found = {name: text for name, text in os.environ.items() if not name.startswith("OBUD_")}
        if self.python_path:
            folders = found.get("PYTHONPATH"), str(self.python_path)
            found["PYTHONPATH"] = os.pathsep.join(filter(None, folders))
        return found

    def start(self, name: str, *command: object, stdin: int = subprocess.DEVNULL) -> Child:
        log = self.folder / f"{name}.log"
        with log.open("ab") as output:
            process = subprocess.Popen(
                list(map(str, command)),
                stdin=stdin,
                stdout=output,
                stderr=output,
                env=self.environment(),
                start_new_session=True,
                preexec_fn=die_with_parent,
            )
        self.children.append(Child(name, process, log))
        return self.children[-1]
