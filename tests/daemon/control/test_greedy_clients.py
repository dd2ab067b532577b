"""Clients that ask as much as they can of a real daemon."""

import json
import socket
import threading
import time
from contextlib import ExitStack, suppress
from itertools import pairwise

import pytest

from tests.support.live import Recorder, free_port, get, status, until
from tests.support.senders import beaconing


def connect(stack, member):
    client = stack.enter_context(socket.socket(socket.AF_UNIX))
    client.connect(str(member.control))
    return client


@pytest.mark.alone
def test_a_real_daemon_keeps_its_pace_among_greedy_clients(fleet):
    port, done, replies = free_port(), threading.Event(), []
    me = fleet.vehicle("me", "--metrics", f"127.0.0.1:{port}", "--verify-ms", 0)
    seen = Recorder(me)

    def pipeline(client):
        with suppress(OSError), client.makefile("rb") as lines:
            client.sendall(b'{"op": "neighbors"}\n' * 2000)
            while not done.is_set() and lines.readline():
                replies.append(time.time())

    def scrape():
        with suppress(OSError):
            while not done.is_set():
                get(port, "/metrics")

    def unbroken_run():
        """The times of the last 41 beacons. It takes a new run if the whole machine has stalled."""
        times = [event["time"] for event in seen.of("sent")[first:]][-41:]
        return [round(b - a, 3) for a, b in pairwise(times)] == [0.1] * 40 and times

    with ExitStack() as stack:
        stack.enter_context(beaconing(fleet, range(60)))
        until(lambda: status(me)["neighbors"] == 60)
        stack.callback(done.set)
        for _ in range(30):
            threading.Thread(target=pipeline, args=(connect(stack, me),), daemon=True).start()
        for _ in range(4):
            threading.Thread(target=scrape, daemon=True).start()
        until(lambda: len(replies) > 30)
        first = len(seen.of("sent"))
        times = until(unbroken_run, 30)
    assert sum(times[0] < at < times[-1] for at in replies) > 40  # They were at it all along.


def test_a_client_that_half_closes_and_reads_slowly_gets_every_reply(fleet):
    me = fleet.vehicle("me")
    me.connect().close()
    with ExitStack() as stack:
        client = connect(stack, me)
        client.sendall(b'{"op": "status"}\n' * 400)
        client.shutdown(socket.SHUT_WR)
        data = b""
        while chunk := client.recv(2048):
            data += chunk
            status(me)  # The daemon has a turn between our reads.
    assert [json.loads(line)["ok"] for line in data.splitlines()] == [True] * 400
