import json

import structlog

from obud.base import logs


def written(capfd):
    logs.sink.flush(20)
    return capfd.readouterr().err


def test_the_log_rate_is_bounded(capfd):
    logs.configure("info", "json")
    for number in range(5000):
        logs.log.info("again", number=number)
    lines = [json.loads(line) for line in written(capfd).splitlines()]
    structlog.reset_defaults()
    assert logs.BURST <= len(lines) < 2 * logs.BURST


def test_outside_text_cannot_drive_a_terminal(capfd):
    logs.configure("info", "console")
    logs.log.warning("bad \x1b[2J", detail="a\nb\x07")
    output = written(capfd)
    structlog.reset_defaults()
    assert output.rstrip("\n").isprintable() and "\\x1b[2J" in output
