"""Measures the authority's service while a fleet joins, beside bare PyNaCl in the same run.

This process plays the vehicles, with the code of `obud join`.
"""

import socket
import subprocess
import time

from nacl.signing import SigningKey

from obud.base import clock
from obud.fleet.joining import join
from obud.fleet.sync import Sync
from obud.lab.bench.plan import Progress
from obud.lab.rig import Child, Rig, await_start, own_obud
from obud.lab.stations import free_address
from obud.lab.tally import Result
from obud.pki.credentials import Credentials
from obud.settings.table import Channel

HOURS = 24


def serve(rig: Rig, *flags: object, port: int = 0) -> tuple[Child, str]:
    """A running service for the rig's authority, and its URL."""
    where = "127.0.0.1", port or free_address().port
    listen = f"{where[0]}:{where[1]}"
    service = rig.spawn("service", "pki", "serve", rig.authority.folder, "--listen", listen, *flags)

    def answers() -> bool:
        service.check_alive()
        with socket.socket() as probe:
            return probe.connect_ex(where) == 0

    await_start(answers, "the service does not answer")
    return service, f"https://{listen}"


def _bare_s() -> tuple[float, float]:
    """The seconds of bare cryptography for one pseudonym: the authority's, and the vehicle's."""
    authority, began = SigningKey.generate(), time.thread_time()
    proofs = [(key := SigningKey.generate(), key.sign(bytes(66))) for _ in range(10)]
    made = time.thread_time()
    for key, proof in proofs:
        key.verify_key.verify(proof)
        authority.sign(bytes(72))
    return (time.thread_time() - made) / 10, (made - began) / 10


def timed_s(*arguments: object) -> float:
    began = time.monotonic()
    command = [*own_obud(), "pki", *map(str, arguments)]
    subprocess.run(command, check=True, capture_output=True)
    return round(time.monotonic() - began, 3)


def measure(vehicles: int, progress: Progress) -> Result:
    with Rig(Channel()) as rig:
        service, url = serve(rig, "--hours", HOURS)
        cpu_before, memory, pseudonyms = service.cpu_s(), [], list[str]()
        bare_s, own_s, count = [0.0, 0.0], 0.0, 0
        for number in range(vehicles):
            folder = rig.folder / f"car-{number}"
            [token] = rig.authority.invitations.invite(
                [folder.name], rig.authority.time.verdict(clock.now()), 1
            )
            began = time.thread_time()
            join(url, token, folder, lambda _: None)
            Sync(folder, folder, lambda _: None).once()
            own_s += time.thread_time() - began
            held = Credentials.load(folder).pseudonyms
            count += len(held)
            pseudonyms.append(held[-1].certificate.pseudonym.hex())
            bare_s = [sum_ + each * len(held) for sum_, each in zip(bare_s, _bare_s(), strict=True)]
            memory.append(service.memory_mib())
            progress(number + 1)
        cpu_s, folder = service.cpu_s() - cpu_before, rig.authority.folder
        return {
            "pseudonyms": count,
            "service_cpu_ratio": round(cpu_s / bare_s[0], 2),
            "whole_cpu_ratio": round((cpu_s + own_s) / sum(bare_s), 2),
            "memory_peak_mib": round(max(memory), 1),
            "resolve_s": timed_s("resolve", folder, *pseudonyms),
            "revoke_s": timed_s("revoke", folder, f"car-{vehicles - 1}"),
        }
