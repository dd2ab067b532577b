"""The authority's record of each vehicle: how it stands, and the pseudonyms that it was given.

Invariant: a pseudonym is in the record before anyone holds it.
"""

from collections.abc import Iterator

from obud.authority.database import Database
from obud.authority.schema import (
    ACTIVE,
    PREFIX,
    PSEUDONYMS,
    REMOVED,
    VEHICLES,
    Issued,
    Registered,
)
from obud.base.errors import ObudError, SettingsError
from obud.pki.credentials import MAX_LIFETIME_S
from obud.pki.membership import NAME
from obud.pki.store import Damaged

FOREVER_S = 2**33
_ITS = "vehicle = ? AND generation = ?"


def checked_name(name: str) -> str:
    if not NAME.fullmatch(name):
        raise SettingsError(
            f"{name[:80]!r} is not a vehicle name; use up to 64 letters, digits, '.', '_' and '-'"
        )
    return name


class VehicleRecords:
    """The vehicles and their pseudonyms. No method but `all_of` reads a vehicle's history."""

    def __init__(self, database: Database) -> None:
        self._database = database

    def names(self) -> list[str]:
        """The names of the fleet's vehicles, in order."""
        names = self._database.column(VEHICLES, "name", "state IS NOT ? ORDER BY name", REMOVED)
        return [each for each in names if isinstance(each, str) and NAME.fullmatch(each)]

    def find(self, name: str) -> Registered | None:
        """One that was removed is found too."""
        return self._database.first(VEHICLES, "name = ?", checked_name(name))

    def get(self, name: str) -> Registered:
        vehicle = self.find(name)
        if vehicle is None or vehicle.state == REMOVED:
            folder = self._database.path.parent
            raise ObudError(f"no vehicle is named {name}; 'obud pki fleet {folder}' lists them")
        return vehicle

    def save(self, vehicle: Registered) -> None:
        self._database.put(VEHICLES, [vehicle])

    def add(self, issued: list[Issued]) -> None:
        self._database.put(PSEUDONYMS, issued)

    def between(self, vehicle: Registered, from_s: int, until_s: int = FOREVER_S) -> list[Issued]:
        """A vehicle's pseudonyms that are valid at any moment of that time, in order."""
        where = f"{_ITS} AND end_s > ? AND end_s < ? AND start_s < ? ORDER BY end_s"
        limits = from_s, until_s + MAX_LIFETIME_S, until_s
        return self._database.select(PSEUDONYMS, where, vehicle.name, vehicle.generation, *limits)

    def count(self, vehicle: Registered, from_s: int = 0) -> int:
        """How many of its pseudonyms end after this."""
        its = vehicle.name, vehicle.generation, from_s
        return int(self._database.column(PSEUDONYMS, "count(*)", f"{_ITS} AND end_s > ?", *its)[0])

    def end_of(self, vehicle: Registered, by_s: int = FOREVER_S) -> int:
        """The last moment up to `by_s` at which a pseudonym of it runs out; or 0."""
        where = f"{_ITS} AND end_s <= ? ORDER BY end_s DESC"
        last = self._database.first(PSEUDONYMS, where, vehicle.name, vehicle.generation, by_s)
        return last.end_s if last else 0

    def all_of(self, name: str, from_s: int = 0) -> tuple[list[Issued], Damaged | None]:
        """A vehicle's pseudonyms that end after `from_s`, under any of its keys.

        If a page is damaged, those on both sides of it are read.
        """
        where = "vehicle = ? AND end_s > ?"
        rows, damage = self._database.salvage(PSEUDONYMS, where, name, from_s)
        if damage:
            where += " ORDER BY generation DESC, end_s DESC"
            rows = sorted({*rows, *self._database.salvage(PSEUDONYMS, where, name, from_s)[0]})
        return rows, damage

    def revoked_pseudonyms(self, from_s: int) -> Iterator[Issued]:
        """The pseudonyms of revoked vehicles and of replaced keys that end after `from_s`."""
        for vehicle in self._database.salvage(VEHICLES, "state != ? OR generation", ACTIVE)[0]:
            for each in self.all_of(vehicle.name, from_s)[0]:
                if vehicle.state != ACTIVE or each.generation != vehicle.generation:
                    yield each

    def starting_with(self, prefix: bytes) -> list[Issued]:
        """Each pseudonym with these first `PREFIX` bytes."""
        return self._database.select(PSEUDONYMS, f"substr(pseudonym, 1, {PREFIX}) = ?", prefix)

    def owner_of(self, pseudonym: bytes) -> Issued | None:
        alike = self.starting_with(pseudonym[:PREFIX])
        return next((each for each in alike if each.pseudonym == pseudonym), None)

    def is_current(self, issued: Issued) -> bool:
        """False for a pseudonym of a vehicle that was revoked, and has joined again since."""
        vehicle = self.find(issued.vehicle)
        return vehicle is None or issued.generation == vehicle.generation

    def disown(self, issued: list[Issued]) -> None:
        """Free these periods for other keys. The pseudonyms can still be resolved."""
        for each in issued:
            self._database.delete(PSEUDONYMS, f"{_ITS} AND end_s = ?", *each[:3])
        self.add([each._replace(generation=-1 - each.generation) for each in issued])

    def forget_old(self, name: str, before_s: int, most: int) -> None:
        """Up to `most` of its pseudonyms that had run out by then."""
        old = f"{_ITS} AND end_s < ? AND NOT kept"
        for generation in self._generations(name):
            its = name, generation
            if rows := self._database.select(PSEUDONYMS, f"{old} LIMIT {most}", *its, before_s):
                self._database.delete(PSEUDONYMS, old, *its, max(e.end_s for e in rows) + 1)

    def _generations(self, name: str) -> list[int]:
        found, where = [-FOREVER_S], "vehicle = ? AND generation > ? ORDER BY generation"
        while later := self._database.first(PSEUDONYMS, where, name, found[-1]):
            found.append(max(later.generation, found[-1] + 1))
        return found[1:]

    def forget_all(self, name: str) -> None:
        self._database.delete(PSEUDONYMS, "vehicle = ?", name)
