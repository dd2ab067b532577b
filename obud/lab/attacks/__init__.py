"""The attacks, by name."""

from obud.lab.attacks.base import Attack, Kit
from obud.lab.attacks.insiders import INSIDERS
from obud.lab.attacks.outsiders import OUTSIDERS
from obud.lab.attacks.plugged import Plugged

ATTACKS: dict[str, type[Attack]] = OUTSIDERS | INSIDERS


def mount(name: str, kit: Kit) -> Attack:
    """One of ours, or a user's MODULE:CLASS."""
    return ATTACKS[name](kit) if name in ATTACKS else Plugged(kit, name)
