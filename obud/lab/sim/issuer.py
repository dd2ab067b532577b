import math
from collections.abc import Callable
from random import Random

from nacl.signing import SigningKey

from obud.base.units import SECOND
from obud.lab.sim.experiment import Experiment
from obud.protocol.wire import certificate
from obud.protocol.wire.certificate import Credential


class Issuer:
    """The simulated authority. Its certificates follow from the seed, and last `until`."""

    def __init__(
        self, plan: Experiment, keys: Random, epoch: int, until: int, key: SigningKey | None
    ) -> None:
        """`key` is that of a real authority, whose daemons are to accept our vehicles."""
        self._keys, self._key = keys, key or SigningKey(keys.randbytes(32))
        self.public_key, self._lifetime_s = bytes(self._key.verify_key), plan.lifetime
        slack_s, self._epoch = math.ceil((plan.clock_error_ms + plan.clock_lag_ms) / 1000), epoch
        self._start_s, self._end_s = epoch // SECOND - slack_s, until // SECOND + 2 + slack_s
        self.liars: set[bytes] = set()
        """The pseudonyms that insiders have used."""

    def credential(self, time: int, for_good: bool = False) -> Credential:
        """One that is valid at `time`. Lifetimes are aligned, as an authority's are."""
        start_s, end_s, epoch = self._start_s, self._end_s, self._epoch
        if (lifetime_s := self._lifetime_s) is not None and not for_good:
            begun_s = max(time - epoch, 0) // (lifetime_s * SECOND) * lifetime_s + epoch // SECOND
            start_s = begun_s if begun_s > epoch // SECOND else start_s
            end_s = min(begun_s + lifetime_s, max(end_s, begun_s + 1))
        return certificate.issue(self._key, self._keys.randbytes(32), start_s, end_s)

    def for_insider(self) -> Callable[[int], Credential | None]:
        """Gives one insider's credential for each time. It has none before beaconing starts."""
        held = self.credential(self._epoch)

        def at(now: int) -> Credential | None:
            nonlocal held
            held = held if now < held.certificate.not_after else self.credential(now)
            self.liars.add(held.certificate.pseudonym)
            return held if now >= self._epoch else None

        return at
