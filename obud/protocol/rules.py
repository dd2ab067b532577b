"""What a user may choose about receiving."""

from dataclasses import dataclass
from typing import Final

from obud.protocol.constants import MS, SECOND

DEFAULT_POLICY: Final = "triage"


@dataclass(frozen=True)
class Rules:
    policy: str = DEFAULT_POLICY
    hints: int = 4
    max_skew: int = 25 * MS
    max_age: int = SECOND
    spot_share: float | None = None
    """None leaves it to the policy."""
