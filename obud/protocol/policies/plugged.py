"""Runs a user's policy on top of `triage`. It can choose among waiting beacons, and do no more."""

from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from random import Random
from typing import Any

from obud.base.units import SECOND
from obud.protocol import claims
from obud.protocol.claims import Claim
from obud.protocol.policies.triage import Triage
from obud.protocol.receiving.parts.life_cycle import WAITING
from obud.protocol.receiving.queues import Queues
from obud.protocol.receiving.records import Entry
from obud.protocol.receiving.scheduler import ALWAYS, Source, Work


class PluggedPolicy(Triage):
    """`triage`, with a user's policy above it. If the user's code fails, `triage` takes over."""

    def __init__(self, queues: Queues, rng: Random, make: Callable[[], claims.Policy]) -> None:
        super().__init__(queues, rng)
        self._theirs: Any = claims.Policy()
        try:
            self._theirs = make()
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        self.failure, self._theirs = error, claims.Policy()

    def _claims(self, entries: Iterable[Entry]) -> Iterator[Claim]:
        for entry in entries:
            if entry.state & WAITING:
                yield Claim(entry, self.here, self.queues.by_digest)

    def work(self) -> dict[Work, Source]:
        """The user may overrule all of triage, so the emergencies' turns are theirs too."""
        work = super().work()
        for each in (Work.EMERGENCIES, Work.FARTHER_EMERGENCIES, Work.STRANGERS_EMERGENCIES):
            work[each] = Source(work[each].waiting, partial(self._theirs_or, work[each]))
        return work | {Work.USERS_CHOICE: Source(ALWAYS, self._their_choice)}

    def _theirs_or(self, ours: Source, now: int, next_beacon: int) -> Entry | None:
        return self._their_choice(now, next_beacon) or ours.take(now, next_beacon)

    def _their_choice(self, now: int, next_beacon: int) -> Entry | None:
        queues = self.queues
        known = chain(reversed(queues.known.entries), reversed(queues.rivals.entries))
        strangers = reversed(queues.strangers.places)
        try:
            choice: object = self._theirs.select(
                self._claims(known), self._claims(strangers), now / SECOND
            )
            if isinstance(choice, Claim):
                if entry := claims.still_waiting(choice, queues.by_digest):
                    return entry
            elif choice is not None:
                raise TypeError(f"select must return a Claim or None, not {type(choice).__name__}")
        except Exception as error:
            self._fail(error)
        return None

    def checked(self, entry: Entry, now: int) -> None:
        super().checked(entry, now)
        try:
            self._theirs.checked(Claim(entry, self.here, self.queues.by_digest), bool(entry.valid))
        except Exception as error:
            self._fail(error)
