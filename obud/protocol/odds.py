from typing import Final

ODDS_WEIGHT: Final = 0.15
ODDS_RECOVERY: Final = 0.02


class Odds:
    """How often one kind of choice has turned out genuine, of late."""

    def __init__(self) -> None:
        self.value = 1.0

    def learn(self, valid: bool) -> None:
        self.value += ODDS_WEIGHT * ((1.0 if valid else 0.0) - self.value)

    def recover(self) -> None:
        """Drift back towards trust, so that a choice given up on is tried again."""
        self.value += ODDS_RECOVERY * (1.0 - self.value)
