"""What the service does by itself: it writes contacts, looks for damage, and forgets old records.

Records are kept for a number of days on which the service ran. So a clock that jumps ahead brings
their end one day nearer, however far it jumps.
"""

from obud.authority import overview
from obud.authority.schema import DAYS, Day
from obud.authority.service.registrar import Registrar
from obud.authority.service.troubles import RECORDS
from obud.authority.timekeeping import NEAR_S, SETTLE_S, Verdict
from obud.linux import time_service
from obud.pki.store import Damaged

KEEP_DAYS = 90
DAY_S = 86_400
SAVE_S = 15
"""How often the known time is stored, and with it the times of calls."""
ROUND_S = 30
"""The least time in which each vehicle gets one turn."""
MOST_FORGOTTEN = 2000
"""Pseudonyms in one turn."""


class Upkeep:
    """Call `tick` once a second. Each tick gives one vehicle its turn."""

    def __init__(self, registrar: Registrar, keep_days: int = KEEP_DAYS) -> None:
        self._registrar, self._authority = registrar, registrar.authority
        self._keep_days, self._began_s = keep_days, time_service.uptime_s()
        self._saved_at_s = self._round_at_s = -float("inf")
        self._waiting: list[str] = []
        self._damaged: dict[str, str] = {}
        self._day_s = self._forget_before_s = 0

    def tick(self, now: int) -> None:
        registrar, uptime_s = self._registrar, time_service.uptime_s()
        time, noted = registrar.time(now), registrar.troubles.noted
        if registrar.contacts.has_news or uptime_s - self._saved_at_s >= SAVE_S:
            with noted():
                self.save()
                self._saved_at_s = uptime_s
        with noted():
            self._authority.time.load()
            sure = not time.doubt and time.latest_s - time.earliest_s <= NEAR_S
            if sure and uptime_s - self._began_s >= SETTLE_S:
                self._count_day(time)
        with noted():
            if not self._waiting and uptime_s - self._round_at_s >= ROUND_S:
                self._round_at_s, self._waiting = uptime_s, self._authority.records.names()
                self._damaged = {n: self._damaged[n] for n in self._waiting if n in self._damaged}
            if self._waiting:
                self._look_after(self._waiting.pop(), time)
        with noted():
            for message in (*self._damaged.values(), *overview.flaws(self._authority)):
                registrar.troubles.report(RECORDS, message)

    def save(self) -> None:
        with self._authority.database.writing(wait=False):
            self._registrar.contacts.flush()
            self._authority.time.save()

    def _count_day(self, time: Verdict) -> None:
        authority, day_s = self._authority, time.earliest_s // DAY_S * DAY_S
        if day_s == self._day_s:
            return
        with (database := authority.database).writing(wait=False):
            database.put(DAYS, [Day(day_s)])
            days, _ = database.salvage(DAYS, "start_s < ? ORDER BY start_s DESC", day_s)
            before_s = days[self._keep_days - 1].start_s if len(days) >= self._keep_days else 0
            database.delete(DAYS, "start_s < ?", before_s)
            authority.lists.forget_old(before_s)
            authority.invitations.tidy(time.latest_s, before_s)
        self._day_s, self._forget_before_s = day_s, before_s

    def _look_after(self, name: str, time: Verdict) -> None:
        """Read what its revocation would need, and forget what is past the retention time."""
        records = self._authority.records
        try:
            if vehicle := records.find(name):
                records.between(vehicle, time.earliest_s)
            if before_s := min(self._forget_before_s, time.earliest_s - self._keep_days * DAY_S):
                records.forget_old(name, before_s, MOST_FORGOTTEN)
            self._damaged.pop(name, None)
        except Damaged as damage:
            self._damaged[name] = f"{name}: {damage}"
