import asyncio

from obud.daemon.monitoring.health import Health
from obud.daemon.storage import evidence_writer
from obud.daemon.storage.evidence_writer import EvidenceWriter
from obud.protocol.events import Distrusted
from obud.protocol.reasons import Lie
from tests.support.air import Car


def test_evidence_is_bounded_and_waits_until_there_is_room(tmp_path, monkeypatch):
    monkeypatch.setattr(evidence_writer, "MAX_FILES", 2)
    monkeypatch.setattr(evidence_writer, "RETRY_S", 0.01)

    async def main():
        writer = EvidenceWriter(tmp_path, health := Health(quiet=True))
        running = asyncio.create_task(writer.run())
        for beacon in (Car(n, lifetime_s=1).beacon(0) for n in range(3)):
            writer.note(Distrusted(beacon.pseudonym, Lie.FALSE_HINT, (beacon, beacon), 0))
            await asyncio.sleep(0)
        while not health.problems:
            await asyncio.sleep(0.01)
        first, _ = tmp_path.iterdir()
        first.unlink()
        while health.problems:
            await asyncio.sleep(0.01)
        assert (tmp_path / f"{beacon.pseudonym.hex()}.evidence").exists()
        running.cancel()

    asyncio.run(asyncio.wait_for(main(), 20))
