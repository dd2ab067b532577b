"""What the specification fixes. Changing any of these changes the protocol."""

from typing import Final

SLOT: Final = 100_000
"""A tenth of a second."""

VERSION: Final = 1
ALERT_VERSION: Final = 2
"""An alert has a beacon's shape. By this number, a receiver that knows no alerts drops it."""
MAX_DATAGRAM: Final = 1400
MAX_HINTS: Final = 8
MAX_PAYLOAD: Final = 1000

KEY_SIZE: Final = 10
MAC_SIZE: Final = 10
HINT_SIZE: Final = 16
SEAL_SIZE: Final = 10
"""And that of the secret which opens it."""
FORECAST_MARK: Final = b"\xf0\xca"
FORECAST_HINTS: Final = 2
"""The places at the end of the hints that hold the mark, a secret and two seals."""
SEAL_REACH: Final = 32
"""The most slots from a beacon to one that its seals can accept."""
TOKEN_LINKS: Final = 16
"""The length of the hash chain that ends in a beacon's secret."""
COARSE_CLOCK: Final = b"obud1 coarse".ljust(HINT_SIZE, b"\0")
"""In the place of a hint, it says that the sender's MACs must not count."""
ISSUER_SIZE: Final = 8
PSEUDONYM_SIZE: Final = 16
SIGNATURE_SIZE: Final = 64
