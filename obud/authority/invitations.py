"""One-time tokens, with which vehicles join. The authority keeps only their hashes."""

import secrets
from contextlib import suppress
from pathlib import Path

from obud.authority.issuer import Authority
from obud.authority.records import checked_name
from obud.base.text import utc
from obud.base.units import SECOND
from obud.pki import store
from obud.pki.messages import Refusal, Token, digest_of

INVITATION = store.Format("invitation", (str, int, bytes), "invite it again", private=True)
"""The vehicle's name, when the token expires, and the key that has used it."""
KEPT_S = 30 * 86_400
"""How long an expired invitation is kept, so that its refusal can name the cause."""
_AGAIN = "get a new one from 'obud pki invite'"


def _path(authority: Authority, secret: bytes) -> Path:
    return authority.folder / "invitations" / digest_of(secret)[:16].hex()


def invite(authority: Authority, name: str, now: int, hours: float) -> Token:
    token = Token(authority.public_key, secrets.token_bytes(16), checked_name(name))
    path = _path(authority, token.secret)
    store.make_folder(path.parent)
    INVITATION.write(path, [name, round(now / SECOND + hours * 3600), b""])
    return token


def forget_old(authority: Authority, now: int) -> None:
    for path in (authority.folder / "invitations").glob("[!.]*"):
        with suppress(store.StoreError):
            if INVITATION.read(path)[1] + KEPT_S < now // SECOND:
                path.unlink(missing_ok=True)


def withdraw(authority: Authority, name: str, now: int) -> None:
    """Let all of a vehicle's tokens expire now."""
    for path in (authority.folder / "invitations").glob("[!.]*"):
        with suppress(store.StoreError):
            invited, expires_s, key = INVITATION.read(path)
            if invited == name and expires_s > now // SECOND:
                INVITATION.write(path, [name, now // SECOND, key], replace=True)


def redeem(authority: Authority, secret: bytes, name: str, key: bytes, now: int) -> None:
    """Tie an invitation to a key, or refuse. Until it expires, the same key may repeat this."""
    path = _path(authority, secret)
    if not path.exists():
        raise Refusal(403, f"this authority does not know the token; {_AGAIN}")
    invited, expires_s, used_by = INVITATION.read(path)
    if used_by not in (b"", key):
        raise Refusal(403, f"the token has been used already; {_AGAIN}")
    if invited != name:
        raise Refusal(403, f"the token is for another vehicle than {name}; {_AGAIN}")
    if now // SECOND >= expires_s:
        raise Refusal(403, f"the token expired at {utc(expires_s * SECOND)}; {_AGAIN}")
    INVITATION.write(path, [name, expires_s, key], replace=True)
