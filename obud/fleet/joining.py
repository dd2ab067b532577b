"""`obud join`: a vehicle makes its one secret, and has the service accept it.

Invariant: the secret is on the disk before the first request, and never leaves. So a join that is
cut short at any moment can be repeated, with the same token or a new one.
"""

import secrets
from collections.abc import Callable
from contextlib import suppress
from itertools import count
from pathlib import Path

import cbor2

from obud.base import clock
from obud.base.errors import ObudError, SettingsError
from obud.base.text import Note
from obud.base.units import SECOND
from obud.fleet.session import Session
from obud.fleet.sync import Sync
from obud.fleet.uplink import address_of
from obud.pki import messages, store
from obud.pki.credentials import KEY_FILE, PSEUDONYMS_FILE, Credentials
from obud.pki.membership import MEMBERSHIP_FILE, Membership
from obud.pki.messages import Refusal, Token


def join(url: str, token: Token, folder: Path, tell: Note) -> None:
    """Join a fleet, and store the membership. `Sync` then fetches the list and the pseudonyms."""
    address_of(url)
    before = _membership_in(folder, token, tell)
    if before:
        # A new key gets nothing for the times that the old one has on record, so fetch those.
        with suppress(Refusal):
            Sync(folder, folder, tell, url).once(all_recorded=True)
    store.make_folder(folder)
    draft = folder / f".joining-{messages.digest_of(str(token).encode())[:8].hex()}"
    with store.locked(folder):
        try:
            me = Membership.read(draft)._replace(url=url)
        except store.StoreError:
            (me := Membership(url, token.name, token.authority, secrets.token_bytes(32))).write(
                draft
            )
        news = f"joined as {token.name}"
        try:
            _ask(me, token)
        except Refusal as refusal:
            if refusal.status != 403:
                raise
            draft.unlink()
            if not before or not _is_accepted(me := before._replace(url=url), token):
                raise
            news = f"{token.name} has joined already, and keeps its keys"
        me.write(folder / MEMBERSHIP_FILE)
        for each in folder.glob(".joining-*"):
            each.unlink()
    tell(news)


def _ask(me: Membership, token: Token) -> None:
    with Session(me, lambda: clock.now() // SECOND) as service:
        service.ask("join", cbor2.dumps([token.secret]))


def _is_accepted(me: Membership, token: Token) -> bool:
    try:
        _ask(me, token)
    except Refusal:
        return False
    return True


def _membership_in(folder: Path, token: Token, tell: Note) -> Membership | None:
    """The membership from an earlier join.

    Another vehicle's folder is refused, and damaged files are set aside.
    """
    if (folder / KEY_FILE).exists():
        raise SettingsError(f"{folder} holds an authority's private key; name another --out")
    readers: dict[str, Callable[[], Membership | Credentials]] = {
        MEMBERSHIP_FILE: lambda: Membership.read(folder / MEMBERSHIP_FILE),
        PSEUDONYMS_FILE: lambda: Credentials.load(folder),
    }
    held, damaged = None, []
    for name, read in readers.items():
        if held is None and (folder / name).exists():
            try:
                held = read()
            except store.Damaged:
                damaged.append(name)
    if held and (held.name, held.authority) != (token.name, token.authority):
        raise ObudError(
            f"{folder} belongs to another vehicle or authority, and was kept; name a new folder"
        )
    for name in damaged:
        asides = (folder / f"{name}.damaged-{number}" for number in count(1))
        (folder / name).rename(aside := next(each for each in asides if not each.exists()))
        tell(f"{name} is damaged, and was moved to {aside}")
    return held if isinstance(held, Membership) else None
