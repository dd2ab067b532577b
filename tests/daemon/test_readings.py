"""A reading is defined once, as CONTRIBUTING.md says."""

import re
import sys

from obud.pki.record_folder import files_in
from obud.tools.records import files
from tests.support.live import ROOT, free_port, scrape, status, total, until

ONE_MORE = """
import obud.cli.main as main, obud.daemon.readings as table
row = table.Reading("naps", {"long": 7}, "naps_total", "Naps taken.", "kind")
table._traffic = lambda node, rows=table._traffic: [*rows(node), row]
main.main()
"""


def test_one_new_row_reaches_status_records_and_metrics(fleet):
    port, control, record = free_port(), fleet.folder / "a.sock", fleet.folder / "record"
    own = "--credentials", fleet.enroll("a"), "--control", control, "--port", fleet.channel.port
    me = fleet.start(
        "a", sys.executable, "-c", ONE_MORE, "run", *own, f"--metrics=127.0.0.1:{port}"
    )
    me.control = control
    fleet.recorder(me, record)
    assert status(me)["naps"] == {"long": 7}
    assert total(scrape(port), "obud_naps_total", kind="long") == 7
    first = until(lambda: next(files.events(files_in(record)[0], print), None))
    assert first["naps"] == {"long": 7}


def test_the_docs_name_each_key_of_status(fleet):
    page = (ROOT / "docs/socket.md").read_text()
    row = next(line for line in page.splitlines() if line.startswith('| `{"op": "status"}`'))
    motion = {"lat", "lon", "speed_mps", "heading_deg", "accuracy_m"}
    assert set(status(fleet.vehicle("a"))) == set(re.findall(r"`(\w+)`", row)) | motion
