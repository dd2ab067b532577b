"""An attack of your own: repeat each beacon that is heard, with its sender moved by a lane.

obud sim static --attackers 4 --seconds 5 --attack examples.shadow:Shadow
"""

from obud.research import Attack, Claim

LANE_DEG = 0.00003


class Shadow(Attack):
    def __init__(self) -> None:
        self.victim: Claim | None = None

    def overhear(self, claim: Claim) -> None:
        self.victim = claim

    def forge(self, now: float) -> bytes | None:
        victim, self.victim = self.victim, None
        if victim is None or (lat := victim.status["lat"]) is None:
            return self.forgery(now)
        return self.forgery(now, like=victim, lat=lat + self.rng.choice((-1, 1)) * LANE_DEG)
