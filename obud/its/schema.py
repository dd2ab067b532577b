"""The kinds of message, and their ASN.1 as pycrate has compiled it."""

import threading
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

from obud.base.errors import MissingExtra
from obud.its import compact

HEADER_SIZE = 6
"""A version, a message ID, and four bytes of station ID."""


class Form(NamedTuple):
    """One version of a kind of message. Without a module of pycrate's, it is `compact`."""

    kind: str
    body: str
    version: int
    message_id: int
    module: str | None


KINDS = {
    form.kind: form
    for form in (
        Form("denm", "denm", 2, 1, "ITS_DENM_3"),
        Form("cam", "cam", 2, 2, "ITS_CAM_2"),
        Form("spatem", "spat", 2, 4, "ITS_IS"),
        Form("mapem", "map", 2, 5, "ITS_IS"),
        Form("cpm", "cpm", compact.VERSION, 14, None),
        Form("vam", "vam", 1, 16, "ITS_VAM_3"),
    )
}
"""The form in which we send each."""
_OLDER = (Form("denm", "denm", 1, 1, "ITS"), Form("cam", "cam", 1, 2, "ITS"))
_FORMS = {bytes([each.version, each.message_id]): each for each in (*KINDS.values(), *_OLDER)}
_in_use = threading.Lock()
"""A pycrate type holds its current value, and its modules load through one global table."""


def form_of(payload: bytes | None) -> Form | None:
    """What a payload's header claims that it is."""
    return _FORMS.get(payload[:2]) if payload else None


def kind_of(payload: bytes | None) -> str | None:
    return form.kind if (form := form_of(payload)) else None


def require_all() -> None:
    """Raise unless all schemas are installed.

    None is loaded, since that takes long and much memory.
    """
    for module in sorted({each.module for each in _FORMS.values() if each.module}):
        if not (find_spec("pycrate_asn1dir") and find_spec(f"pycrate_asn1dir.{module}")):
            raise MissingExtra(f"ETSI's messages (pycrate's {module})", "its")


def type_of(kind: str) -> Any:
    return asn_of(KINDS[kind])


@cache
def asn_of(form: Form) -> Any:
    try:
        with _in_use:
            import_module("pycrate_asn1rt.asnobj").ASN1Obj._SILENT = True
            module = import_module(f"pycrate_asn1dir.{form.module}")
    except ImportError as error:
        raise MissingExtra("CAM and DENM", "its") from error
    name = form.kind.upper()
    return getattr(getattr(module, f"{name}_PDU_Descriptions"), name)


def to_uper(kind: str, value: dict[str, Any]) -> bytes:
    message = type_of(kind)
    with _in_use:
        try:
            return bytes(message.to_uper(value))
        except Exception as error:  # pycrate's errors have no common base that it exports.
            raise ValueError(f"{error!s:.200}") from error


@cache
def _bit_reader() -> Any:
    return import_module("pycrate_core.charpy").Charpy


def from_uper(form: Form, payload: bytes) -> dict[str, Any] | None:
    """Decode a message. None unless the whole payload is one."""
    message, bits = asn_of(form), _bit_reader()(payload)
    with _in_use:
        try:
            message.from_uper(bits)
        except Exception:  # On hostile bytes it raises more than its own errors.
            return None
        return None if bits.len_bit() >= 8 else dict(message.get_val())
