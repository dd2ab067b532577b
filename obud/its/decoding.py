"""From a payload to plain data."""

from collections.abc import Callable
from functools import cache
from typing import Any

from obud.its import schema
from obud.its.styles import PLAIN, Style, named, release_2_cause, release_2_name, type_name

Convert = Callable[[Any], Any]


def decode(payload: bytes | None, style: Style = PLAIN) -> dict[str, Any] | None:
    """`{"header": ..., "cam": ...}`, the same with "denm", or None for any other bytes."""
    kind = schema.kind_of(payload)
    value = schema.from_uper(kind, payload) if kind and payload else None
    return None if kind is None or value is None else dict(_converter(kind, style)(value))


@cache
def _converter(kind: str, style: Style) -> Convert:
    """The schema is walked once, and leaves a function for each field."""

    def of(asn: Any) -> Convert:
        if asn.TYPE == "SEQUENCE OF":
            item = of(asn._cont)
            return lambda values: list(map(item, values))
        if asn.TYPE not in ("SEQUENCE", "CHOICE"):
            return _leaf(asn, style)
        if style.release_2 and type_name(asn) == "CauseCode":
            codes = asn._cont["causeCode"]
            return lambda v: {
                "ccAndScc": {release_2_cause(codes, v["causeCode"]): v["subCauseCode"]}
            }
        fields = {
            name: (release_2_name(kind, asn._name, name) if style.release_2 else name, of(field))
            for name, field in asn._cont.items()
        }

        def members(value: Any) -> dict[str, Any]:
            """Extensions from later versions of the standard are left out."""
            items = [value] if isinstance(value, tuple) else value.items()
            return {fields[name][0]: fields[name][1](v) for name, v in items if name in fields}

        return members

    return of(schema.type_of(kind))


def _leaf(asn: Any, style: Style) -> Convert:
    if asn.TYPE == "OCTET STRING":
        return bytes.hex
    if asn.TYPE not in ("INTEGER", "ENUMERATED", "BIT STRING"):
        return lambda value: value
    names = named(asn)
    if asn.TYPE == "ENUMERATED":
        known = names if style.numeric else {name: name for name in names if name != "unavailable"}
        return known.get
    if asn.TYPE == "BIT STRING":
        return lambda value: _bits(names, *value)
    scale = style.scales.get(type_name(asn))
    special: dict[int, int | None] = {}
    if style.numeric:
        special = {
            names[name]: names[name] for name in ("unavailable", "outOfRange") if name in names
        }
    elif "unavailable" in names:
        special = {names["unavailable"]: None}
    return lambda value: special.get(value, value / scale if scale else value)


def _bits(names: dict[str, int], bits: int, length: int) -> dict[str, Any]:
    if not names:
        padded = (bits << -length % 8).to_bytes((length + 7) // 8)
        return {"value": padded.hex().upper(), "length": length}
    return {name: at < length and bool(bits >> length - 1 - at & 1) for name, at in names.items()}
