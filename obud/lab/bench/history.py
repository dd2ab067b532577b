"""Measures the authority's service on a long history, beside one that is in its first week.

The histories are made up. Both services run on one core, and this process plays the vehicles.
"""

import os
import secrets
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from itertools import cycle, islice
from pathlib import Path

import cbor2

from obud.authority import schema
from obud.authority.database import Database
from obud.authority.schema import Issued, Registered
from obud.base import clock
from obud.base.errors import ObudError
from obud.base.units import SECOND
from obud.fleet import renewal
from obud.fleet.session import Session, decoded
from obud.lab.bench.authority import serve, timed_s
from obud.lab.bench.plan import Progress
from obud.lab.rig import Rig, await_start
from obud.lab.tally import Result
from obud.linux.process import allow_many_files
from obud.pki import messages
from obud.pki.evidence import EVIDENCE
from obud.pki.membership import Membership
from obud.pki.messages import NO_TICKET, WAIT_S, Call, Hello
from obud.protocol.sender import Sender
from obud.protocol.wire.beacon import Beacon
from obud.protocol.wire.certificate import Credential
from obud.settings.table import Channel

DAY_S, LIFETIME_S = 86_400, 300
AHEAD_DAYS = 6
"""How far ahead the vehicles hold pseudonyms. It is so little that each is due to renew."""
REVOKED = 5
EVERY_S, TURNS = 10, 4
"""Each vehicle calls this often, as with no open connection. The two services take turns."""
RENEWALS = 20


def _made_up(name: str, from_s: int, until_s: int) -> Iterator[Issued]:
    ends = range(from_s + LIFETIME_S, until_s + 1, LIFETIME_S)
    noise = secrets.token_bytes(16 * len(ends))
    for place, end_s in enumerate(ends):
        yield Issued(name, 0, end_s, end_s - LIFETIME_S, noise[16 * place : 16 * place + 16])


class _Trial:
    """An authority with `days` of records behind it, its service, and its vehicles."""

    def __init__(self, rig: Rig, vehicles: int, days: int, progress: Progress) -> None:
        self.authority = authority = rig.authority
        now_s = clock.now() // SECOND // LIFETIME_S * LIFETIME_S
        self.until_s = now_s + AHEAD_DAYS * DAY_S
        names = [f"car-{number}" for number in range(vehicles + REVOKED)]
        cars = [Membership("", n, authority.public_key, secrets.token_bytes(32)) for n in names]
        with Database.building(draft := rig.folder / "draft") as database:
            for done, car in enumerate(sorted(cars)):
                key = bytes(car.key.verify_key)
                database.put(
                    schema.VEHICLES, [Registered(car.name, key=key, lifetime_s=LIFETIME_S)]
                )
                rows = _made_up(car.name, now_s - days * DAY_S, self.until_s)
                database.put(schema.PSEUDONYMS, rows)
                progress(done * vehicles / len(cars))
        draft.replace(authority.database.path)
        for name in names[vehicles:]:
            authority.revoke(name, None, clock.now())
        self.catch_up()
        self.service, url = serve(rig)
        self.cars = [each._replace(url=url) for each in cars[:vehicles]]
        self.succeeded: list[bool] = []

    def catch_up(self) -> None:
        """From now on, the vehicles hold the newest list."""
        self._digest = self.authority.lists.last().digest

    def hello(self) -> Hello:
        return Hello("bench", self.until_s, REVOKED, self._digest)

    def attempt(self, action: Callable[[], object]) -> None:
        try:
            action()
            self.succeeded.append(True)
        except ObudError:
            self.succeeded.append(False)

    def _call_once(self, car: Membership) -> None:
        with Session(car) as service:
            self.attempt(lambda: service.ask("hello", cbor2.dumps(self.hello())))

    def poll(self, seconds: float) -> float:
        """All vehicles call, each on a new connection. Returns the service's CPU for one call."""
        hz = max(len(self.cars) / EVERY_S, 20)
        count, began, cpu_s = round(hz * seconds), time.monotonic(), self.service.cpu_s()
        with ThreadPoolExecutor(200) as threads:
            for number, car in enumerate(islice(cycle(self.cars), count)):
                time.sleep(max(began + number / hz - time.monotonic(), 0))
                threads.submit(self._call_once, car)
        return (self.service.cpu_s() - cpu_s) / count

    def stay(self, car: Membership, ready: list[str], told_at: list[float]) -> None:
        """Let a car hold a connection until it has fetched a new list."""
        call = cbor2.dumps(Call(self.hello(), NO_TICKET, NO_TICKET, 1))

        def until_news() -> None:
            try:
                service.ask("call", call)
            finally:
                ready.append(car.name)
            while not (service.wait(WAIT_S, bool) and _brings_news(service.ask("call", call))):
                pass

        with Session(car) as service:
            self.attempt(until_news)
        told_at.append(time.monotonic())

    def renew(self, car: Membership) -> list[Credential]:
        starts = range(self.until_s, self.until_s + DAY_S, LIFETIME_S)
        with Session(car) as service:
            return renewal.certified(service, [(each, each + LIFETIME_S) for each in starts])

    def report_s(self, liar: Credential) -> float:
        sender = Sender(liar)
        forged = bytearray(sender.beacon(sender.next_slot(0) or 0) or b"")
        forged[-50] ^= 1  # In its signature.
        lie = sender.beacon(sender.next_slot(0) or 0, hints=[Beacon(bytes(forged)).digest])
        began = time.monotonic()
        with Session(self.cars[-1]) as service:
            service.ask("evidence", EVIDENCE.encode([lie, bytes(forged)]))
        return round(time.monotonic() - began, 3)

    def peak_mib(self) -> float:
        status = Path(f"/proc/{self.service.process.pid}/status").read_text()
        return round(int(status.split("VmHWM:")[1].split()[0]) / 1024, 1)


def _brings_news(answer: bytes) -> bool:
    offer, changes, _ = decoded(answer, messages.ANSWER)
    return bool(changes or offer[-1])


def _while_all_poll(trial: _Trial, seconds: float) -> tuple[Result, Credential]:
    """Time renewals, resolving and revoking while all vehicles call.

    Returns a new pseudonym too.
    """
    with ThreadPoolExecutor(1) as background:
        background.submit(trial.poll, seconds)
        first, *_ = [trial.renew(car)[0] for car in trial.cars[:RENEWALS]]
        folder = trial.authority.folder
        resolve_s = timed_s("resolve", folder, first.certificate.pseudonym.hex())
        revoke_s = timed_s("revoke", folder, trial.cars[1].name)
        trial.catch_up()
    return {"resolve_one_s": resolve_s, "revoke_s": revoke_s}, first


def _while_all_wait(trial: _Trial, seconds: float, liar: Credential) -> Result:
    """Time the revocation of a liar, while each vehicle holds a connection and calls as well."""
    ready, told_at = list[str](), list[float]()
    for number, car in enumerate(trial.cars):
        threading.Thread(target=trial.stay, args=(car, ready, told_at), daemon=True).start()
        if number % 50 == 0:
            await_start(lambda: len(ready) > number, "no vehicle gets through")  # noqa: B023
    await_start(lambda: len(ready) == len(trial.cars), "not all vehicles get through")
    with ThreadPoolExecutor(1) as background:
        background.submit(trial.poll, seconds)
        time.sleep(seconds / 2)
        began, evidence_s = time.monotonic(), trial.report_s(liar)
        await_start(lambda: len(told_at) == len(trial.cars), "not all vehicles get the list")
        trial.catch_up()
    if trial.authority.records.get(trial.cars[0].name).state != schema.REVOKED:
        raise ObudError("the evidence has revoked nobody")
    return {"evidence_s": evidence_s, "all_told_s": round(max(told_at) - began, 1)}


def measure(vehicles: int, days: int, seconds: float, progress: Progress) -> Result:
    if vehicles < 3:
        raise ObudError("it takes a reporter, a liar and a stolen vehicle; raise --fleet to 3")
    allow_many_files()
    with Rig(Channel()) as young_rig, Rig(Channel()) as old_rig:
        young = _Trial(young_rig, vehicles, 1, lambda _: None)
        old = _Trial(old_rig, vehicles, days, progress)
        core = {min(os.sched_getaffinity(0))}
        for trial in (young, old):
            for thread in Path(f"/proc/{trial.service.process.pid}/task").iterdir():
                with suppress(ProcessLookupError):
                    os.sched_setaffinity(int(thread.name), core)
        costs = [(young.poll(seconds / TURNS), old.poll(seconds / TURNS)) for _ in range(TURNS)]
        young_s, old_s = map(sum, zip(*costs, strict=True))
        commands, liar = _while_all_poll(old, seconds / 2)
        return {
            "pseudonyms": old.authority.database.column(schema.PSEUDONYMS, "count(*)", "true")[0],
            "database_mb": round(old.authority.database.path.stat().st_size / 1e6),
            "call_cpu_ms": round(1000 * old_s / TURNS, 2),
            "call_cpu_ratio": round(old_s / young_s, 2),
            **commands,
            **_while_all_wait(old, seconds, liar),
            "calls": len(old.succeeded),
            "succeeded_share": sum(old.succeeded) / len(old.succeeded),
            "memory_peak_mib": old.peak_mib(),
        }
