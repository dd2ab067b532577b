"""A whole authority in one ZIP file, and back."""

import os
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import IO

from nacl.signing import SigningKey

from obud.authority import upgrade
from obud.authority.database import DATABASE_FILE, Database
from obud.authority.issuer import EVIDENCE_FOLDER, PRIVATE_KEY, Authority
from obud.base.errors import ObudError, cause_of
from obud.base.text import Note
from obud.pki import store
from obud.pki.credentials import (
    KEY_FILE,
    PSEUDONYMS_FILE,
    PUBLIC_KEY,
    PUBLIC_KEY_FILE,
    read_authority_key,
)
from obud.pki.revocation import LIST_FILE, RevocationList

COMMENT = b"obud authority backup 1"
_MEMBERS = re.compile(
    "|".join(map(re.escape, (KEY_FILE, PUBLIC_KEY_FILE, LIST_FILE, DATABASE_FILE)))
    + rf"|{EVIDENCE_FOLDER}/\w[\w.-]*/\w[\w.-]*\.evidence"
)
_BROKEN = (zipfile.BadZipFile, zlib.error, EOFError, KeyError, NotImplementedError, RuntimeError)


@contextmanager
def _scratch_in(folder: Path, target: Path) -> Iterator[Path]:
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".new-") as scratch:
            yield Path(scratch)
    except OSError as error:
        raise store.cannot_write(target, error) from error


@contextmanager
def _opened(file: Path) -> Iterator[zipfile.ZipFile]:
    try:
        archive = zipfile.ZipFile(file)
    except OSError as error:
        raise store.StoreError(f"cannot read {file}: {cause_of(error)}") from error
    except (*_BROKEN, ValueError) as error:
        raise store.Damaged(f"{file} is not a complete backup from 'obud pki backup'") from error
    try:
        with archive:
            if archive.comment != COMMENT:
                raise store.Damaged(f"{file} is not a backup that this obud can read")
            yield archive
    except _BROKEN as error:
        raise store.Damaged(f"{file} is damaged ({error!s:.80}); use an earlier backup") from error


def _member(archive: zipfile.ZipFile, name: str) -> IO[bytes]:
    try:
        return archive.open(name)
    except (OSError, ValueError) as error:  # A damaged directory points outside the file.
        raise zipfile.BadZipFile(f"{name} cannot be found") from error


def authority_in(file: Path) -> bytes:
    """The public key of the authority in a backup."""
    with _opened(file) as archive, _member(archive, PUBLIC_KEY_FILE) as member:
        key: bytes = PUBLIC_KEY.decode(member.read(1024), file)
    return key


def back_up(authority: Authority, file: Path) -> None:
    """Write a backup.

    It replaces only a backup of the same authority, and only once it is whole.
    """
    if file.exists() and not _may_replace(file, authority.public_key):
        raise ObudError(
            f"{file} is not a backup of this authority, and was kept; name another file"
        )
    with _scratch_in(file.parent, file) as scratch:
        authority.database.copy_to(scratch / DATABASE_FILE)
        try:
            Database(scratch / DATABASE_FILE).check()
        except store.Damaged as error:
            fault = f"{authority.database.path} is damaged, so no backup was made"
            raise store.Damaged(f"{fault}; restore the last one") from error
        store.write_bytes(draft := scratch / "draft", b"", 0o600, replace=False)
        with zipfile.ZipFile(draft, "w") as archive:
            archive.comment = COMMENT
            _add(archive, DATABASE_FILE, scratch / DATABASE_FILE)
            archive.writestr(_entry(KEY_FILE), PRIVATE_KEY.encode(bytes(authority.key)))
            archive.writestr(_entry(PUBLIC_KEY_FILE), PUBLIC_KEY.encode(authority.public_key))
            for path in (authority.lists.path, *authority.folder.glob(f"{EVIDENCE_FOLDER}/*/*")):
                if _MEMBERS.fullmatch(name := str(path.relative_to(authority.folder))):
                    with suppress(FileNotFoundError):
                        _add(archive, name, path)
        store.flush(draft)
        draft.replace(file)
        store.flush(file.parent)


def _may_replace(file: Path, authority: bytes) -> bool:
    with suppress(store.StoreError):
        return file.is_file() and (not file.stat().st_size or authority_in(file) == authority)
    return False


def _entry(name: str) -> zipfile.ZipInfo:
    """An entry for the ZIP file.

    It has no date, since ZIP cannot hold what a wrong clock may read.
    """
    entry = zipfile.ZipInfo(name)
    entry.external_attr = 0o600 << 16
    return entry


def _add(archive: zipfile.ZipFile, name: str, path: Path) -> None:
    with path.open("rb") as source, archive.open(_entry(name), "w", force_zip64=True) as member:
        shutil.copyfileobj(source, member, 1 << 20)


def restore(file: Path, folder: Path, now: int, tell: Note, replace: bool = False) -> Authority:
    """Into a new folder. With `replace`, over the same authority, whose revocations still hold."""
    key = authority_in(file)
    _check_destination(folder, key, replace)
    store.make_folder(folder)
    with store.locked(folder), _scratch_in(folder, folder) as scratch:
        names = _unpack(file, scratch, folder)
        with suppress(store.StoreError):
            RevocationList.read(folder / LIST_FILE, key)
            names.discard(LIST_FILE)  # What this one names is taken back below.
        _keep_database(folder, tell)
        # The public key says whose folder it is. The private one makes it an authority, once whole.
        for name in sorted(names, key=lambda each: (each != PUBLIC_KEY_FILE, each == KEY_FILE)):
            for parent in reversed(Path(name).parents):
                store.make_folder(folder / parent)
            (scratch / name).replace(folder / name)
        upgrade.mark(folder)
    authority = Authority(folder, tell)
    authority.publish(authority.time.verdict(now), tell)
    return authority


def _check_destination(folder: Path, key: bytes, replace: bool) -> None:
    if not any(folder.glob("[!.]*")):
        return
    ours = False
    with suppress(store.StoreError):
        ours = read_authority_key(folder) == key and not (folder / PSEUDONYMS_FILE).exists()
    with suppress(store.StoreError):
        ours = bytes(SigningKey(PRIVATE_KEY.read(folder / KEY_FILE)).verify_key) == key
    if not ours:
        raise ObudError(f"{folder} holds something else, which was kept; name a new folder")
    if not replace:
        raise ObudError(
            f"{folder} already holds this authority; add --replace, or name a new folder"
        )


def _unpack(file: Path, scratch: Path, folder: Path) -> set[str]:
    """The names of its files. ZIP's checksum of each is checked on the way."""
    with _opened(file) as archive:
        names = {KEY_FILE, DATABASE_FILE, *filter(_MEMBERS.fullmatch, archive.namelist())}
        if sum(archive.getinfo(name).file_size for name in names) > file.stat().st_size:
            raise zipfile.BadZipFile("it holds more than its own size")
        for name in names:
            (path := scratch / name).parent.mkdir(parents=True, exist_ok=True)
            with _member(archive, name) as member, path.open("wb") as copy:
                os.fchmod(copy.fileno(), 0o644 if name in (PUBLIC_KEY_FILE, LIST_FILE) else 0o600)
                store.give_to_owner_of(folder, copy.fileno())
                shutil.copyfileobj(member, copy, 1 << 20)
            store.flush(path)
    return names


def _keep_database(folder: Path, tell: Note) -> None:
    """Under another name, with the journal that a crash may have left."""
    if (path := folder / DATABASE_FILE).exists():
        names = (folder / f"{DATABASE_FILE}.replaced-{number}" for number in count(1))
        os.link(path, kept := next(each for each in names if not each.exists()))
        with suppress(FileNotFoundError):
            os.rename(f"{path}-journal", f"{kept}-journal")
        tell(f"the records that are replaced stay in {kept}")
