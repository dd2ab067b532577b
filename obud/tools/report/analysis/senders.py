"""Who is behind each pseudonym: a vehicle whose record has it, or whom the authority names."""

import re

from obud.authority.issuer import Authority
from obud.base.cache import Cache

MOST_SENDERS = 2000
"""The most senders of one receiver. The rest count as `OTHERS`."""
OTHERS = "others"
MOST_PSEUDONYMS = 200_000
"""The most pseudonyms that are remembered. The oldest is forgotten."""
_PSEUDONYM = re.compile("[0-9a-f]{32}").fullmatch


class Senders:
    """Gives each sender a number. The vehicles that have a record come first."""

    def __init__(self, vehicles: list[str], authority: Authority | None) -> None:
        self.vehicles, self._authority = vehicles, authority
        self.names = list(vehicles)
        self._numbers = {name: number for number, name in enumerate(vehicles)}
        self._owners: Cache[str, str] = Cache(MOST_PSEUDONYMS)
        self._heard: list[set[str]] = [set() for _ in vehicles]
        """For each receiver, the senders that have no record."""
        self.aliases: dict[int, int] = {}
        """From a pseudonym that stood for itself, to the vehicle whose record showed it later."""

    def note_sent(self, vehicle: int, pseudonym: str) -> int:
        self._owners.put(pseudonym, self.vehicles[vehicle])
        if (number := self._numbers.get(pseudonym, 0)) >= len(self.vehicles):
            self.aliases[number] = vehicle
        return vehicle

    def number_of(self, receiver: int, pseudonym: str) -> int:
        name, heard = self._owner_of(pseudonym), self._heard[receiver]
        if self._numbers.get(name, len(self.vehicles)) >= len(self.vehicles) and name not in heard:
            name = name if len(heard) + len(self.vehicles) <= MOST_SENDERS else OTHERS
            heard.add(name)
        if name not in self._numbers:
            self._numbers[name] = len(self.names)
            self.names.append(name)
        return self._numbers[name]

    def name_of(self, number: int) -> str:
        return self.names[self.aliases.get(number, number)]

    def _owner_of(self, pseudonym: str) -> str:
        """One that nobody owns stands for itself."""
        if pseudonym not in self._owners and self._authority and _PSEUDONYM(pseudonym):
            [answer] = self._authority.resolve_all([pseudonym])
            self._owners.put(pseudonym, answer if isinstance(answer, str) else pseudonym)
        return self._owners.get(pseudonym, pseudonym)
