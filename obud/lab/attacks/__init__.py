"""The attacks, by name."""

from obud.lab.attacks.base import BaseAttack, Kit
from obud.lab.attacks.insiders import PROTOCOL_LIARS
from obud.lab.attacks.motion import MOTION_LIARS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.attacks.plugged import PluggedAttack

INSIDERS: dict[str, type[BaseAttack]] = PROTOCOL_LIARS | MOTION_LIARS
ATTACKS: dict[str, type[BaseAttack]] = OUTSIDERS | INSIDERS


def mount(name: str, kit: Kit) -> BaseAttack:
    """One of ours, or a user's MODULE:CLASS."""
    return ATTACKS[name](kit) if name in ATTACKS else PluggedAttack(kit, name)
