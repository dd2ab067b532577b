"""The attacks, by name."""

from obud.lab.attacks.base import BaseAttack, Kit
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.attacks.plugged import PluggedAttack

ATTACKS: dict[str, type[BaseAttack]] = OUTSIDERS | INSIDERS


def mount(name: str, kit: Kit) -> BaseAttack:
    """One of ours, or a user's MODULE:CLASS."""
    return ATTACKS[name](kit) if name in ATTACKS else PluggedAttack(kit, name)
