import math
from collections.abc import Callable, Iterator
from statistics import median_low
from typing import Any, Final

from obud.base.units import MS, SECOND
from obud.lab.sim.experiment import Experiment
from obud.lab.sim.frame import Frame
from obud.lab.sim.scoring.awareness import Awareness
from obud.lab.sim.scoring.doubts import DoubtScore, FirstLies
from obud.lab.sim.scoring.moments import Contact, Moments, Reception, waits
from obud.lab.sim.scoring.reactions import Reactions
from obud.lab.sim.vehicle import EPOCH, HardStop, Vehicle
from obud.lab.sim.world import Pair, World
from obud.lab.tally import Result, Tally, percentile, ratio, wait_summary
from obud.protocol.awareness import NEARBY_M
from obud.protocol.events import Accepted, Distrusted, Found, Retracted
from obud.protocol.wire.beacon import Beacon

NEAR: Final = 0.75
"""As in the paper, a moving pair's discovery counts once it has been this near, of the range."""
CURVE_POINTS: Final = 50
COLUMNS = ("time_s", "receiver", "sender", "distance_m", "urgent", "by", "wait_ms", "forecast")


class Scorecard:
    """A simulation as seen from outside: what was sent, who heard it, and what came of it."""

    def __init__(self, experiment: Experiment, world: World, keep_rows: bool) -> None:
        moving, end = world.traffic.moving, world.end
        self._range_m, self._moving, self._end = experiment.range_m, moving, end
        self._world, self._keep_rows = world, keep_rows
        self.on_beacon: Callable[[Vehicle, Beacon, list[Vehicle]], None] | None = None
        """If set, it is told of each genuine beacon and who heard it."""
        self.tally = Tally(experiment.policy, EPOCH)
        self.awareness, self._moments = Awareness(moving), Moments()
        self.reactions = Reactions(end)
        self._last_sent: dict[bytes, int] = {}
        self._alerts = {"copies": 0, "accepted": 0}
        self.genuine: set[bytes] = set()
        self._digests: dict[tuple[bytes, int, bytes], bytes] = {}
        """Those of honest beacons, by pseudonym, time and content. A seal proves no more."""
        self._relayed = 0
        self._pairs: dict[Contact, None] = {}
        """Those whose discovery counts."""
        self._met_cold: set[Contact] = set()
        """Those that met as a receiver left the crowd, with all its neighbors to find at once."""
        self.pending: dict[tuple[int, bytes], Reception] = {}
        """Those that are not accepted yet, by receiver and digest."""
        self._receptions: list[Reception] = []
        """All of them, or only those of hard stops."""
        self._arrivals: list[int] = []
        """When each beacon came whose wait is in the tally."""
        self._sent_in_range = self._heard_in_range = 0
        self.densities: list[int] = []
        self.queues: list[int] = []
        self.liars = world.issuer.liars
        self._fooled_at: dict[int, int] = {}
        """When each vehicle first accepted a forgery."""
        self._distrusted_at: dict[int, int] = {}
        self._retracted = self._honest_accused = 0
        self._doubts, self._first_lies = DoubtScore(), FirstLies()
        self._insiders_motion: dict[bytes, bool] = {}
        """By the digest of each of their beacons, whether it is false."""

    def _should_find(self, receiver: Vehicle, sender: Vehicle) -> None:
        if receiver.watched:
            self._pairs[receiver.number, sender.pseudonym] = None

    def moved(self, left: list[Vehicle], pairs: list[Pair], now: int) -> None:
        for vehicle in left:
            self.awareness.left(vehicle)
        near_m = self._range_m * (NEAR if self._moving else 1)
        for a, b, distance_m in pairs:
            if now < self._end and distance_m <= near_m:
                self._should_find(a, b)
                self._should_find(b, a)
        self.densities += [len(each.in_range) for each in self._world.vehicles if each.measured]

    def changed_pseudonym(self, sender: Vehicle) -> None:
        if not self._moving and sender.next_beacon < self._end:
            for other in sender.in_range:
                self._should_find(other, sender)

    def stop_began(self, stop: HardStop, sender: Vehicle) -> None:
        self.reactions.began(stop, sender)

    def note_queues(self, now: int) -> None:
        for vehicle in self._world.vehicles:
            if vehicle.measured:
                vehicle.catch_up(now)
                self.queues.append(sum(vehicle.receiver.snapshot().queued.values()))

    def signed_by_an_insider(self, beacon: Beacon, motion_is_false: bool) -> None:
        self.genuine.add(beacon.digest)
        self._insiders_motion[beacon.digest] = motion_is_false

    def sent(self, sender: Vehicle, beacon: Beacon, now: int) -> None:
        self.genuine.add(beacon.digest)
        if beacon.alert:
            self._alerts["copies"] += 1
            return
        self._last_sent[beacon.pseudonym] = now
        self._digests[beacon.pseudonym, beacon.time, beacon.content] = beacon.digest
        if now < self._end:
            self._sent_in_range += sender.measured_in_range
            if sender.measured:
                self.awareness.sample(sender, now)

    def heard(
        self, sender: Vehicle, beacon: Beacon, frame: Frame, hearers: list[Vehicle], now: int
    ) -> None:
        if self.on_beacon:
            self.on_beacon(sender, beacon, hearers)
        if beacon.time - sender.clock_error >= self._end:
            return
        for receiver in hearers:
            if not receiver.watched:
                continue
            pair = receiver.number, beacon.pseudonym
            self.tally.first_heard.setdefault(pair, now)
            if now < receiver.warm_at:
                self._met_cold.add(pair)
            if receiver.measured:
                distance_m = on_air_m = math.dist(sender.point, receiver.point)
                if not self._moving and sender.in_a_convoy:  # On the radio, they keep their places.
                    here = receiver.status.after((sender.status_at - receiver.status_at) / SECOND)
                    distance_m = here.distance_m(sender.status) or on_air_m
                alarming = frame.hard_stop and distance_m <= NEARBY_M
                reception = Reception(pair, sender.number, now, distance_m, alarming)
                self.tally.received += 1
                self._heard_in_range += on_air_m <= self._range_m
                self._moments.heard(frame, sender, beacon, reception)
                self.pending[receiver.number, beacon.digest] = reception
                if alarming or self._keep_rows:
                    self._receptions.append(reception)

    def collect(self, vehicle: Vehicle) -> None:
        """Forgeries and doubts are counted at every vehicle, measured or not."""
        tally, genuine, watched, number = self.tally, self.genuine, vehicle.watched, vehicle.number
        error = vehicle.clock_error
        for event in vehicle.receiver.take_events():
            if type(event) is Accepted:
                beacon = event.beacon
                digest = beacon.digest
                if digest not in genuine:
                    digest = self._original_of(event, number)
                if digest:
                    self._judge_doubt(event, number)
                if digest and watched and self.reactions.waiting:
                    self.reactions.accepted(event, vehicle)
                if beacon.alert:
                    self._alerts["accepted"] += vehicle.measured
                elif watched and (reception := self.pending.pop((number, digest), None)):
                    reception.by, reception.forecast = event.by, event.forecast
                    reception.wait = max(event.at - error - reception.arrival, 0)
                    self.awareness.accepted(number, reception.sender, beacon)
                    tally.accepted(event.by, reception.wait, event.forecast)
                    self._arrivals.append(reception.arrival)
            elif isinstance(event, Found):
                if watched:
                    tally.found.setdefault((number, event.pseudonym), event.at - error)
            elif isinstance(event, Retracted):
                self._retracted += 1
            elif isinstance(event, Distrusted):
                if event.pseudonym in self.liars:
                    self._distrusted_at.setdefault(number, event.at)
                else:
                    self._honest_accused += 1

    def _judge_doubt(self, event: Accepted, receiver: int) -> None:
        beacon, doubted = event.beacon, event.doubt is not None
        if beacon.digest not in self._insiders_motion:
            self._doubts.honest(doubted)
        elif self._insiders_motion[beacon.digest]:
            early = self._first_lies.is_early((receiver, beacon.pseudonym), beacon.time)
            self._doubts.lie(doubted, early)

    def _original_of(self, altered: Accepted, receiver: int) -> bytes:
        """The digest of the honest beacon that it was relayed from. Empty if it is a forgery."""
        beacon = altered.beacon
        digest = self._digests.get((beacon.pseudonym, beacon.time, beacon.content))
        if digest and altered.forecast:
            self._relayed += 1
            return digest
        self.tally.forged_accepted += 1
        self._fooled_at.setdefault(receiver, altered.at)
        return b""

    def rows(self) -> Iterator[dict[str, Any]]:
        for each in self._receptions:
            by, wait_ms = (None, None) if each.by is None else (str(each.by), each.wait / MS)
            where = each.pair[0], each.sender, round(each.distance_m, 1)
            outcome = each.is_urgent(self.tally), by, wait_ms, each.forecast
            row = (each.arrival - EPOCH) / SECOND, *where, *outcome
            yield dict(zip(COLUMNS, row, strict=True))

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
        heard = [pair for pair in tally.first_heard if pair not in self._met_cold]
        pairs = [pair for pair in self._pairs if pair in tally.first_heard or not self._moving]
        pairs = [pair for pair in pairs if pair not in self._met_cold]
        delays = tally.discoveries(pairs)
        found_at = sorted(tally.found[pair] - EPOCH for pair in pairs if pair in tally.found)

        all_found = EPOCH + found_at[-1] if found_at and len(found_at) == len(pairs) else self._end
        timed = zip(tally.waits, self._arrivals, strict=True)
        once_found = sorted(wait for wait, arrival in timed if arrival > all_found)

        def curve(ordered: list[int]) -> list[float | None]:
            """The time by which 2%, 4%, ... of all the pairs were found."""
            ranks = (-(-len(pairs) * n // CURVE_POINTS) for n in range(1, CURVE_POINTS + 1))
            return [
                round(ordered[r - 1] / SECOND, 3) if 0 < r <= len(ordered) else None for r in ranks
            ]

        return {
            **tally.result(pairs),
            "wait_once_found_ms": wait_summary(once_found),
            "found_share": ratio(sum(pair in tally.found for pair in heard), len(heard)),
            "found_within_1s": ratio(sum(delay <= SECOND for delay in delays), len(pairs)),
            "mean_neighbors": ratio(sum(self.densities), len(self.densities)),
            "queued": median_low(self.queues or [0]),
            "honest_accused": self._honest_accused,
            "retracted": self._retracted,
            "doubt": self._doubts.result(),
            "relayed": self._relayed,
            "urgent": waits([each for each in self._receptions if each.is_urgent(tally)]),
            "moments": self._moments.result(tally),
            "stops": self.reactions.result(tally, self._last_sent),
            "alerts": self._alerts,
            "awareness": self.awareness.result(),
            "delivery": ratio(self._heard_in_range, self._sent_in_range),
            **({"insiders": self._insiders()} if self.liars else {}),
            "discovery_curve_s": curve(delays),
            "found_curve_s": curve(found_at),
        }
