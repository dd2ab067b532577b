"""First come, first served."""

from typing import ClassVar

from obud.base.units import SECOND
from obud.protocol.receiving.policy import BasePolicy, Terms
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.scheduler import ALWAYS, Source, Work


class TeslaFcfs(BasePolicy):
    """TESLA in front of a plain queue, as it was used before the paper."""

    TERMS: ClassVar[Terms] = Terms(uses_hints=False)

    def work(self) -> dict[Work, Source]:
        return {Work.ONE_QUEUE: Source(ALWAYS, self._oldest)}

    def _oldest(self, now: int, next_beacon: int) -> Entry | None:
        heads = filter(None, [pool.oldest() for pool in self.queues.pools])
        return min(heads, key=lambda entry: entry.arrival, default=None)


class VerifyAll(TeslaFcfs):
    """The paper's baseline: every signature, in order of arrival."""

    TERMS: ClassVar[Terms] = Terms(
        uses_keys=False, uses_hints=False, accepts_unsigned=False, patience=120 * SECOND
    )
