"""Scores real daemons. A beacon is genuine if its sender reported sending it."""

import time
from collections import deque
from collections.abc import Hashable
from functools import partial
from queue import SimpleQueue

from obud.api.messages import AnyEvent, BeaconEvent, SentEvent
from obud.base.errors import ObudError
from obud.base.units import MS, SECOND
from obud.lab.rig import Child
from obud.lab.tally import Result, Tally, proven

REPORT_DELAY_S = 3
"""An accepted beacon that no sender has owned up to after this long is a forgery."""


class Observer:
    """Tallies the daemons' events. On loopback, each counts as receiving all that others send."""

    def __init__(self, policies: dict[str, str], children: list[Child]) -> None:
        self.tallies = {name: Tally(policy, 0) for name, policy in policies.items()}
        self._start = self._end = 0
        self._inbox: SimpleQueue[tuple[str, AnyEvent]] = SimpleQueue()
        self._senders: dict[Hashable, str] = {}
        self._unclaimed: deque[tuple[float, str, BeaconEvent]] = deque()
        for child in children:
            child.follow(partial(self._note, child.name), sent=True)

    def measure(self, start: int, end: int) -> None:
        """Score the beacons of this period."""
        self._start, self._end = start, end
        for tally in self.tallies.values():
            tally.start = start

    def _note(self, name: str, event: AnyEvent) -> None:
        self._inbox.put((name, event))

    def update(self, final: bool = False) -> None:
        now = time.monotonic()
        while not self._inbox.empty():
            name, event = self._inbox.get()
            if event["event"] == "sent":
                self._sent(name, event)
            elif event["event"] == "alerted":
                self._senders[proven(event, True)] = name
            elif event["event"] == "beacon":
                self._unclaimed.append((now, name, event))
            elif event["event"] == "missed":
                raise ObudError("this machine is too busy to keep count; run fewer vehicles")
        for _ in range(len(self._unclaimed)):
            since, name, event = item = self._unclaimed.popleft()
            alert = event.get("alert", False)  # Its copies differ in all but their content.
            if proven(event, event["forecast"] or alert) in self._senders:
                if not alert:
                    self._accepted(self.tallies[name], event)
            elif final or now - since > REPORT_DELAY_S:
                self.tallies[name].forged_accepted += 1
            else:
                self._unclaimed.append(item)

    def _sent(self, sender: str, event: SentEvent) -> None:
        self._senders[proven(event, False)] = self._senders[proven(event, True)] = sender
        sent_at = round(event["time"] * SECOND)
        for name, tally in self.tallies.items():
            if name != sender:
                tally.first_heard.setdefault(sender, sent_at)
                tally.received += self._start <= sent_at < self._end

    def _accepted(self, tally: Tally, event: BeaconEvent) -> None:
        sent_at, wait = round(event["time"] * SECOND), round(event["wait_ms"] * MS)
        tally.found.setdefault(self._senders[proven(event, event["forecast"])], sent_at + wait)
        if self._start <= sent_at < self._end:
            tally.accepted(event["by"], wait, event["forecast"])

    def result(self, name: str) -> Result:
        others = [other for other in self.tallies if other != name]
        return {"name": name, **self.tallies[name].result(others)}
