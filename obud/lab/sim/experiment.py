from dataclasses import dataclass
from random import Random

from obud.base.parsers import choice, integer, number, switch
from obud.lab.links import check_burst
from obud.lab.threat import Threat
from obud.settings.table import Verification, setting


@dataclass(frozen=True)
class Experiment(Threat, Verification):
    """Everything that determines one simulation."""

    scenario: str = "static"
    trace: str | None = None
    start: float = setting(0, number(0, 1e9), "S", "Begin at this time of the trace.")
    neighbors: int = setting(
        60, integer(1, 500), "N", "How many vehicles are in range, on average."
    )
    loss: float = setting(0.2, number(0, 1), "P", "The chance of losing a genuine beacon.")
    burst: float | None = setting(
        None,
        number(0, 0.99),
        "P",
        "The chance that a loss follows a loss. If unset, losses are independent.",
    )
    range_m: float = setting(200, number(1, 10_000), "M", "The radio's range.")
    attackers: int = setting(
        0,
        integer(0, 1000),
        "N",
        "How many attackers there are. --loss applies only to those that drive.",
    )
    head_start: float = setting(
        1, number(0, 600), "S", "How long attackers flood before beaconing starts."
    )
    braking: float = setting(
        0, number(0, 60), "N", "How many hard stops each vehicle makes in a minute."
    )
    pileup: int = setting(
        0, integer(0, 500), "N", "How many neighbors brake hard together, halfway through the run."
    )
    newcomers: int = setting(
        0,
        integer(0, 500),
        "N",
        "How many neighbors begin to send only in the second half of the run.",
    )
    newcomer_hz: float = setting(
        10, number(0.1, 10), "HZ", "How many beacons a second the --newcomers send."
    )
    denms: bool = setting(
        False, switch, "", "Each of the --newcomers begins with a hazard message (DENM)."
    )
    jitter_ms: float = setting(0, number(0, 50), "MS", "Delay each frame by up to this.")
    gps: float | None = setting(
        None,
        number(0.2, 50),
        "HZ",
        "Vehicles drive as people do, and know their position from this many noisy fixes a second.",
    )
    without_forecasts: float = setting(
        0,
        number(0, 1),
        "P",
        "The share of the vehicles that send no forecasts, apart from the one at the centre.",
    )
    clock_error_ms: float = setting(
        0, number(0, 10_000), "MS", "Each vehicle's clock is off by up to this, either way."
    )
    clock_lag_ms: float = setting(
        0,
        number(0, 10_000),
        "MS",
        "All clocks but that of the vehicle at the centre are this far behind.",
    )
    coarse_clocks: bool = setting(
        False, switch, "", "Vehicles know that their clocks are coarse, and use no MACs."
    )
    no_fix: bool = setting(False, switch, "", "Receivers do not know where they are.")
    lifetime: int | None = setting(
        None, integer(1, 86_400), "S", "Change all pseudonyms this often."
    )
    channel: str = setting(
        "ideal", choice(("ideal", "ns3")), "NAME", "ideal, or ns3 for ns-3's 802.11p."
    )
    injected: bool = setting(
        False, switch, "", "On ns3, urgent frames get the voice class, as with 'obud inject'."
    )
    crowd: bool = setting(
        False, switch, "", "Run only the counted vehicles, among a crowd. Quick, but approximate."
    )
    seconds: float = setting(60, number(0.1, 3600), "S", "How much time to simulate.")
    seed: int = setting(1, integer(0, 2**63), "N", "The same seed gives the same result.")

    def __post_init__(self) -> None:
        check_burst(self.loss, self.burst)

    def stream(self, purpose: str) -> Random:
        """A random source for one purpose, so that two policies meet the same traffic and loss."""
        return Random(f"{self.seed} {purpose}")
