"""The harness's own record of a simulation: what was sent, who heard it, and what came of it."""

from statistics import median_low

from obud.lab.sim.scenarios import Scenario
from obud.lab.sim.vehicle import EPOCH, Vehicle
from obud.lab.tally import Result, Tally, percentile
from obud.protocol.constants import SECOND
from obud.protocol.events import Accepted, Distrusted, Found, Retracted
from obud.protocol.wire.beacon import Beacon

Pair = tuple[bytes, bytes]
"""A receiver's pseudonym, and a sender's."""
CURVE_POINTS = 50


class Record:
    def __init__(self, scenario: Scenario, policy: str, end: int) -> None:
        self._scenario, self._end = scenario, end
        self.tally = Tally(policy, EPOCH)
        self.genuine: set[bytes] = set()
        self.pairs: dict[Pair, None] = {}
        """Those whose discovery counts."""
        self.pending: dict[tuple[bytes, bytes], int] = {}
        """Arrival times of measured beacons that are not accepted yet, by receiver and digest."""
        self.densities: list[int] = []
        self.queues: list[int] = []
        self.liars: set[bytes] = set()
        self._fooled_at: dict[bytes, int] = {}
        """When each vehicle first accepted a forgery."""
        self._distrusted_at: dict[bytes, int] = {}
        self._retracted = self._honest_accused = 0

    def heard(self, receiver: Vehicle, beacon: Beacon, now: int) -> None:
        if now < self._end:
            self.tally.first_heard.setdefault((receiver.pseudonym, beacon.pseudonym), now)
            if self._scenario.measured(receiver.point):
                self.tally.received += 1
                self.pending[receiver.pseudonym, beacon.digest] = now

    def collect(self, vehicle: Vehicle) -> None:
        """Forgeries are counted at every vehicle, measured or not."""
        tally, genuine, watched = self.tally, self.genuine, vehicle.watched
        for event in vehicle.receiver.take_events():
            if type(event) is Accepted:
                digest = event.beacon.digest
                if digest not in genuine:
                    tally.forged_accepted += 1
                    self._fooled_at.setdefault(vehicle.pseudonym, event.at)
                elif watched and (arrival := self.pending.pop((vehicle.pseudonym, digest), None)):
                    tally.accepted(event.by, max(event.at - arrival, 0))
            elif type(event) is Found and watched:
                tally.found.setdefault((vehicle.pseudonym, event.pseudonym), event.at)
            elif type(event) is Retracted:
                self._retracted += 1
            elif type(event) is Distrusted:
                if event.pseudonym in self.liars:
                    self._distrusted_at.setdefault(vehicle.pseudonym, event.at)
                else:
                    self._honest_accused += 1

    def _insiders(self) -> Result:
        """Over all vehicles: how long each trusted a liar after its first accepted lie."""
        fooled, distrusted = self._fooled_at, self._distrusted_at
        delays = sorted(max(distrusted[v] - at, 0) for v, at in fooled.items() if v in distrusted)
        return {
            "fooled": len(fooled),
            "still_fooled": len(fooled) - len(delays),
            "distrusting": len(distrusted),
            "distrust_s": {
                "p50": percentile(delays, 0.5, SECOND),
                "max": percentile(delays, 1, SECOND),
            },
            "retracted": self._retracted,
        }

    def result(self) -> Result:
        tally = self.tally
        heard = list(tally.first_heard)
        moving = self._scenario.moving
        pairs = [pair for pair in self.pairs if pair in tally.first_heard or not moving]
        delays = tally.discoveries(pairs)
        found_at = sorted(tally.found[pair] - EPOCH for pair in pairs if pair in tally.found)

        def curve(ordered: list[int]) -> list[float | None]:
            """The time by which 2%, 4%, ... of all the pairs were found."""
            ranks = (-(-len(pairs) * n // CURVE_POINTS) for n in range(1, CURVE_POINTS + 1))
            return [
                round(ordered[r - 1] / SECOND, 3) if 0 < r <= len(ordered) else None for r in ranks
            ]

        def share(part: int, whole: int) -> float | None:
            return round(part / whole, 4) if whole else None

        return {
            **tally.result(pairs),
            "found_share": share(sum(pair in tally.found for pair in heard), len(heard)),
            "found_within_1s": share(sum(delay <= SECOND for delay in delays), len(pairs)),
            "mean_neighbors": share(sum(self.densities), len(self.densities)),
            "queued": median_low(self.queues or [0]),
            "honest_accused": self._honest_accused,
            **({"insiders": self._insiders()} if self.liars else {}),
            "discovery_curve_s": curve(delays),
            "found_curve_s": curve(found_at),
        }
