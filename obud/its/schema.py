"""The standards' ASN.1, as pycrate has compiled it: EN 302 637-2 v1.4.1 and EN 302 637-3 v1.3.1."""

import threading
from functools import cache
from importlib import import_module
from typing import Any

from obud.errors import MissingExtra

VERSION = 2
MESSAGE_IDS = {"denm": 1, "cam": 2}
_KINDS = {bytes([VERSION, number]): kind for kind, number in MESSAGE_IDS.items()}
_in_use = threading.Lock()
"""A pycrate type holds its current value."""


def kind_of(payload: bytes | None) -> str | None:
    """What a payload's header claims that it is."""
    return _KINDS.get(payload[:2]) if payload else None


@cache
def type_of(kind: str) -> Any:
    try:
        import_module("pycrate_asn1rt.asnobj").ASN1Obj._SILENT = True
        if kind == "cam":
            return import_module("pycrate_asn1dir.ITS_CAM_2").CAM_PDU_Descriptions.CAM
        return import_module("pycrate_asn1dir.ITS_DENM_3").DENM_PDU_Descriptions.DENM
    except ImportError as error:
        raise MissingExtra("CAM and DENM", "its") from error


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


def from_uper(kind: str, payload: bytes) -> dict[str, Any] | None:
    """None unless all of the payload is one message."""
    message, bits = type_of(kind), _bit_reader()(payload)
    with _in_use:
        try:
            message.from_uper(bits)
        except Exception:  # On hostile bytes it raises more than its own errors.
            return None
        return None if bits.len_bit() >= 8 else dict(message.get_val())
