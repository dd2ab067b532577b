"""The crowd: vehicles that send real beacons, but verify nothing.

Those who listen to them still need their hints, and those must be as fresh and as many as a
throttled receiver's. So each keeps the books of a verifier, with the frames that reach its place,
and never opens a datagram. The harness knows which are genuine.
"""

from collections import deque
from operator import attrgetter
from random import Random
from typing import Final

from obud.lab.sim.frame import NOBODY, Frame
from obud.protocol.constants import FORECAST_HINTS
from obud.protocol.policies import POLICIES
from obud.protocol.policies.backlog import FRESH
from obud.protocol.policies.naming import MENTION_COST, NAMING, SPARE_CHECKS
from obud.protocol.policies.triage import Triage
from obud.protocol.rules import Rules

_SENT_AT: Final = attrgetter("sent_at")


class HintModel:
    """Works out the hints of one vehicle of the crowd, a slot at a time.

    Like `paper`, it checks a random beacon of this slot, and forgeries take their share of its
    time. Like `triage`, it leaves forgeries and sealed beacons alone. It takes the newest beacon if
    that has a forecast, and else any fresh one. A user's policy counts as `triage`.
    """

    def __init__(self, rules: Rules, cost: int, rng: Random) -> None:
        policy = POLICIES.get(rules.policy, Triage)
        terms, self._like_triage = policy.TERMS, issubclass(policy, Triage)
        places = rules.hints - FORECAST_HINTS * (terms.sends_forecasts and rules.forecasts)
        self._places = max(places, 0) if terms.uses_hints else 0
        self._uses_seals = terms.uses_seals and rules.forecasts
        self._follows_hints = terms.accepts_unsigned
        self._cost, self._rng = cost, rng
        self._free_at = 0
        """When the check that is under way ends."""
        self._found: set[int] = set()
        self._verified: deque[Frame] = deque(maxlen=32)
        self._waiting: list[Frame] = []
        self._released: set[bytes] = set()
        """What the beacons that it has verified in this slot hint at."""
        self._heard: list[Frame] = []

    def hear(self, frames: list[Frame], now: int) -> None:
        """Take what has come since our last beacon. `now` is the time of the next."""
        if not self._places:
            return
        self._heard, self._waiting, self._released = frames, [], set()
        found, waiting, spare = self._found, self._waiting, SPARE_CHECKS
        for frame in frames:
            if waiting and self._free_at <= frame.sent_at:
                self._check_until(frame.sent_at, now)
            if frame.sender == NOBODY:
                # A forgery in a neighbor's name has a wrong key, or is a second for its slot.
                if self._like_triage or frame.beacon is None or frame.bearer in found:
                    continue
            elif frame.sealed and self._uses_seals and frame.sender in found:
                if waiting or not spare or now - frame.sent_at > NAMING:
                    continue
                spare -= 1
            if not waiting:
                self._free_at = max(self._free_at, frame.sent_at)
            waiting.append(frame)
        self._check_until(now, now)

    def _check_until(self, time: int, next_beacon: int) -> None:
        waiting = self._waiting
        while waiting and self._free_at <= time:
            frame = waiting.pop(self._choice())
            if frame.sender == NOBODY:
                self._free_at += self._cost
            elif frame.sender not in self._found:
                self._found.add(frame.sender)
                self._verify(frame, 2, next_beacon)  # Its certificate comes first.
            elif frame.hint() not in self._released:
                self._verify(frame, 1, next_beacon)

    def _choice(self) -> int:
        """The place of the waiting frame that is checked next."""
        waiting = self._waiting
        first = last = len(waiting) - 1
        if not self._like_triage:
            first = 0
        elif not waiting[last].has_forecast:
            while first and waiting[first - 1].sent_at >= self._free_at - FRESH:
                first -= 1
        return first + int(self._rng.random() * (last + 1 - first))

    def _verify(self, frame: Frame, checks: int, next_beacon: int) -> None:
        self._free_at += checks * self._cost
        if self._free_at <= next_beacon:
            self._verified.append(frame)
            if frame.beacon is not None and self._follows_hints:
                self._released.update(frame.beacon.true_hints)

    def hints(self, since: int) -> list[bytes]:
        """Hints for the newest verified beacons.

        `triage` prefers those that nobody has named yet.
        """
        verified = [each for each in self._verified if each.sent_at >= since]
        verified.sort(key=_SENT_AT, reverse=True)
        if self._like_triage and len(verified) > self._places:
            oldest = verified[self._places].sent_at - MENTION_COST
            named: set[bytes] = set()
            for frame in reversed(self._heard):
                if frame.sent_at < oldest:
                    break
                if frame.sender != NOBODY and frame.beacon is not None:
                    named.update(frame.beacon.true_hints)
            verified = [each for each in verified if each.sent_at >= oldest]
            verified.sort(key=lambda each: MENTION_COST * (each.hint() in named) - each.sent_at)
        return [each.hint() for each in verified[: self._places]]
