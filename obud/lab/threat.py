from dataclasses import dataclass
from random import Random

from obud.base import plugins
from obud.base.parsers import integer, number
from obud.lab.attacks import ATTACKS
from obud.lab.attacks.base import NO_ISSUER, Kit
from obud.lab.attacks.public import Attack
from obud.protocol.wire.status import UNKNOWN, Status
from obud.settings.table import setting


@dataclass(frozen=True)
class Threat:
    """The settings of an attack, shared by every command that mounts one."""

    attack: str = setting(
        "random",
        plugins.parser(ATTACKS, Attack),
        "NAME",
        f"What attackers send: {', '.join(ATTACKS)}. Name a class of your own as MODULE:CLASS.",
    )
    rate: float = setting(250, number(0.1, 100_000), "HZ", "Datagrams a second from each attacker.")
    life: int = setting(
        5,
        integer(1, 3000),
        "N",
        "For the attacks linked and linked-stolen: how many beacons each false identity sends.",
    )
    ahead: float | None = setting(
        None,
        number(0.001, 10**8),
        "S",
        "For the attacks early and early-stolen: how far ahead forgeries are dated. If "
        "unset, it varies.",
    )

    def kit(self, rng: Random, issuer: bytes = NO_ISSUER, status: Status = UNKNOWN) -> Kit:
        return Kit(rng, issuer, status, self.life, ahead_s=self.ahead)
