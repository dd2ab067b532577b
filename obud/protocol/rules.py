from collections.abc import Callable
from dataclasses import dataclass
from typing import Final

from obud.base.units import MS, SECOND
from obud.protocol import claims

DEFAULT_POLICY: Final = "triage"


@dataclass(frozen=True)
class Rules:
    """What a user may choose about receiving."""

    policy: str = DEFAULT_POLICY
    hints: int = 4
    max_skew: int = 25 * MS
    max_age: int = SECOND
    spot_share: float | None = None
    """None leaves it to the policy."""
    plugin: Callable[[], claims.Policy] | None = None
    """A user's class. With it, `policy` is only a name."""
    forecasts: bool = True
    """Send them and accept by them, as far as the policy's terms do."""
    alerts: bool = True
    """Send and accept them, if the policy's terms do."""
