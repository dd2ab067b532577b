import threading

from obud.daemon.radio import capture
from obud.daemon.radio.capture import Capture
from obud.settings.table import Channel
from obud.tools.captures import pcap


def test_a_stuck_disk_costs_counted_datagrams_and_no_waiting(tmp_path, monkeypatch):
    disk, append = threading.Event(), Capture._append
    monkeypatch.setattr(Capture, "_append", lambda *args: disk.wait(30) and append(*args))
    writer = Capture(tmp_path / "c", 10**9, Channel())
    for _ in range(200):
        writer.offer([(b"x", 1_500_000, bytes([0, 5, 10, 0, 0, 1]))] * 100)
    disk.set()
    writer.close()
    written = list(pcap.datagrams(tmp_path / "c", print))
    assert (
        capture.MAX_WAITING <= len(written) == 20_000 - writer.missed <= capture.MAX_WAITING + 100
    )
    assert written[0][:6] == (1, 1.5, "10.0.0.1:5", 47347, b"x", True)
