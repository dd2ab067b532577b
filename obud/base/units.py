"""A time or a duration is a whole number of microseconds, unless its name ends in a unit."""

from typing import Final

MS: Final = 1_000
SECOND: Final = 1_000_000
