"""One-time tokens, with which vehicles join. The authority keeps only their hashes."""

import secrets

from obud.authority.database import Database
from obud.authority.records import checked_name
from obud.authority.schema import INVITATIONS, Invitation
from obud.authority.timekeeping import Verdict
from obud.base.errors import ObudError
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki.messages import Refusal, Token, digest_of

_AGAIN = "get a new one from 'obud pki invite'"


def _digest(secret: bytes) -> bytes:
    return digest_of(secret)[:16]


class Invitations:
    """The tokens of one authority."""

    def __init__(self, database: Database, authority: bytes) -> None:
        self._database, self._authority = database, authority

    def invite(self, names: list[str], time: Verdict, hours: float) -> list[Token]:
        if not time.latest_s:
            raise ObudError(str(time.doubt))
        tokens = [Token(self._authority, secrets.token_bytes(16), checked_name(n)) for n in names]
        life_s = round(hours * 3600)
        terms = time.latest_s + life_s, life_s
        self._database.put(
            INVITATIONS, [Invitation(_digest(t.secret), t.name, *terms) for t in tokens]
        )
        return tokens

    def withdraw(self, name: str) -> None:
        """End all of a vehicle's tokens, whatever the time is."""
        its, _ = self._database.salvage(INVITATIONS, "name = ?", name)
        self._database.put(INVITATIONS, [each._replace(expires_s=0) for each in its])

    def valid(self, secret: bytes, name: str, key: bytes, now_s: int) -> Invitation:
        """The invitation, if this key may join by it. The key that has used it may repeat that."""
        found = self._database.first(INVITATIONS, "digest = ?", _digest(secret))
        if found is None:
            raise Refusal(403, f"this authority does not know the token; {_AGAIN}")
        if found.key not in (b"", key):
            raise Refusal(403, f"the token has been used already; {_AGAIN}")
        if found.name != name:
            raise Refusal(403, f"the token is for another vehicle than {name}; {_AGAIN}")
        if not found.expires_s:
            raise Refusal(403, f"the token expired when {name} was revoked; {_AGAIN}")
        if not found.key and now_s >= found.expires_s:
            raise Refusal(403, f"the token expired at {utc(found.expires_s * SECOND)}; {_AGAIN}")
        return found

    def use(self, invitation: Invitation, key: bytes) -> None:
        self._database.put(INVITATIONS, [invitation._replace(key=key)])

    def tidy(self, now_s: int, forget_before_s: int) -> None:
        """Forget old tokens, and cut short those that were made by a clock that was ahead."""
        long, _ = self._database.salvage(INVITATIONS, "expires_s - life_s > ?", now_s)
        self._database.put(INVITATIONS, [e._replace(expires_s=now_s + e.life_s) for e in long])
        self._database.delete(INVITATIONS, "expires_s < ?", forget_before_s)
