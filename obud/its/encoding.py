"""From plain data to a payload. Either release's names are taken, and an error names its field."""

import difflib
import math
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from obud.its import compact, schema
from obud.its.styles import PLAIN, Style, named, release_2_name, type_name
from obud.its.units import FRACTION_SCALES

ITS_EPOCH = 1_072_915_200 - 5
"""2004 in Unix time. ITS time runs through leap seconds, of which there have been five since."""
_COORDINATES = ("Latitude", "Longitude")
_COORDINATE_KEYS = ("latitude", "longitude", "lat", "long")
_LEAST_RAW = 1000
"""A whole coordinate beyond this is in the standard's own unit, as early Vanetza-NAP wanted it."""
_OFTEN_RAW = ("VehicleWidth", "VehicleLengthValue", "TimestampIts")
"""Applications that moved on to degrees kept these in the standard's units."""
_WANTED = {
    "INTEGER": "a number",
    "BOOLEAN": "true or false",
    "SEQUENCE": "an object",
    "SEQUENCE OF": "a list",
    "BIT STRING": "an object",
    "OCTET STRING": "pairs of hex digits",
    "OPEN_TYPE": "no regional extension, as those are not carried",
}
_ZERO = ("StationType", "SubCauseCodeType")


class FieldError(ValueError):
    """A field of a message is wrong."""

    def __init__(self, path: str, fault: str) -> None:
        super().__init__(f"{path or 'the message'} {fault}")
        self.path, self.fault = path, fault


def station_id_of(pseudonym: str | None) -> int:
    return int((pseudonym or "0")[:8], 16)


def encode(message: Mapping[str, Any], station_id: int, now: float, style: Style = PLAIN) -> bytes:
    """Encode a message from plain data.

    `station_id` and `now`, in Unix seconds, stand in for what the message leaves out.
    """
    forms = [form for form in schema.KINDS.values() if form.body in message]
    if len(forms) != 1:
        bodies = ", ".join(f'"{form.body}"' for form in schema.KINDS.values())
        raise FieldError("", f"must have just one of {bodies}")
    [form], header = forms, message.get("header") or {}
    if not isinstance(header, Mapping):
        raise FieldError("header", "must be an object")
    kind, given_id = form.kind, header.get("stationID", header.get("stationId", station_id))
    if form.module is None:
        if type(given_id) is not int or not 0 <= given_id < 2**32:
            raise FieldError("header.stationID", f"must be a whole number below {2**32}")
        return compact.encode(form.message_id, given_id, message[form.body])
    header = {"protocolVersion": form.version, "messageID": form.message_id}
    whole = {**message, "header": header | {"stationID": given_id}}
    raw = style.numeric and any(map(_is_raw, _coordinates(message[form.body], depth=5)))
    encoder = _Encoder(kind, style, round((now - ITS_EPOCH) * 1000), raw, station_id)
    return schema.to_uper(kind, encoder.read(schema.type_of(kind), whole, ""))


def refuse_slips(given: Iterable[str], absent: Iterable[str], path: str, strict: bool) -> None:
    """Refuse an unknown key in `given` that looks like a misspelling.

    Others are ignored, as Vanetza-NAP does, unless `strict`.
    """
    for key in given:
        near = difflib.get_close_matches(str(key)[:80], list(absent), n=1, cutoff=0.85)
        if near or strict:
            advice = f"; did you mean {near[0]}?" if near else ""
            raise FieldError(f"{path}.{key!s:.80}".lstrip("."), f"is no field{advice}")


def _coordinates(value: Any, depth: int) -> Iterator[Any]:
    if depth and isinstance(value, list):
        for inner in value:
            yield from _coordinates(inner, depth - 1)
    if depth and isinstance(value, Mapping):
        for key, inner in value.items():
            yield from ([inner] if key in _COORDINATE_KEYS else _coordinates(inner, depth - 1))


def _is_raw(value: Any) -> bool:
    unavailable = (900_000_001, 1_800_000_001)
    return type(value) in (int, float) and abs(value) > _LEAST_RAW and value not in unavailable


class _Encoder:
    """Walks a schema beside the plain data, and gives the value that pycrate encodes."""

    def __init__(self, kind: str, style: Style, now_ms: int, raw: bool, station_id: int) -> None:
        self._station_id = station_id
        self._kind, self._style, self._now_ms, self._raw = kind, style, now_ms, raw

    def read(self, asn: Any, value: Any, path: str, parent: str = "") -> Any:
        wanted = _WANTED.get(asn.TYPE, "text")
        match asn.TYPE, value:
            case "SEQUENCE", Mapping() | None:
                return self._sequence(asn, value or {}, path)
            case "CHOICE", Mapping() if len(value) == 1 and next(iter(value)) in asn._cont:
                [(name, inner)] = value.items()
                return name, self.read(asn._cont[name], inner, f"{path}.{name}")
            case "CHOICE", _:
                wanted = f"an object with one of {', '.join(asn._cont)}"
            case "SEQUENCE OF", list() | tuple() | None:
                items = enumerate(value or [])
                return [self.read(asn._cont, item, f"{path}[{at}]") for at, item in items]
            case "INTEGER", None | int() | float() if not isinstance(value, bool):
                scale = self._style.scale(asn, parent, path.rpartition(".")[2])
                return self._integer(asn, value, scale, path)
            case "ENUMERATED", _:
                said = str("unavailable" if value is None else value).lower()
                for name, number in named(asn).items():
                    if said in (name.lower(), str(number)):
                        return name
                wanted = f"one of {', '.join(named(asn))}, or its number"
            case "BIT STRING", Mapping() | None:
                return self._bits(asn, value or {}, path)
            case "BOOLEAN", int() if value in (0, 1):
                return bool(value)
            case "OCTET STRING", str() if re.fullmatch(r"([0-9a-fA-F]{2})*", value):
                return bytes.fromhex(value)
            case "IA5String" | "UTF8String" | "NumericString", str():
                return value
        raise FieldError(path, f"is {value!r:.60}; give {wanted}")

    def _sequence(self, asn: Any, given: Mapping[str, Any], path: str) -> dict[str, Any]:
        left, found, absent = dict(given), {}, []
        if "ccAndScc" in left and type_name(asn) == "CauseCode":
            left |= _cause(left.pop("ccAndScc"), f"{path}.ccAndScc")
        fields = {}
        for name in asn._cont:
            newer = release_2_name(self._kind, asn._name, name)
            key = newer if newer in left or (name not in left and self._style.release_2) else name
            absent += [] if key in left else [name, newer]
            fields[name] = key, key in left, left.pop(key, None)
        refuse_slips(left, absent, path, strict=not self._style.numeric)
        for name, (key, present, value) in fields.items():
            field, place = asn._cont[name], f"{path}.{key}".lstrip(".")
            if not present and type_name(field) in _COORDINATES:
                raise FieldError(place, "is missing; if it is unknown, give null")
            if value is not None or not (field._opt or field._def is not None):
                found[name] = self.read(field, value, place, asn._name)
            elif (
                present
                and field.TYPE in ("INTEGER", "ENUMERATED")
                and "unavailable" in named(field)
            ):
                found[name] = self.read(field, None, place)
        return found

    def _integer(self, asn: Any, value: float | None, scale: float, path: str) -> int:
        names, kind, low, high = named(asn), type_name(asn), asn._const_val.lb, asn._const_val.ub
        if value is None:
            now = {"TimestampIts": self._now_ms, "GenerationDeltaTime": self._now_ms % 65_536}
            ours = self._station_id if kind == "StationID" else None
            default = names.get("unavailable", now.get(kind, 0 if kind in _ZERO else ours))
            if default is None:
                raise FieldError(path, "is missing")
            return default
        unavailable, unconverted = names.get("unavailable"), self._style.unconverted(asn)
        if self._style.numeric and value in (unavailable, names.get("outOfRange"), *unconverted):
            return int(value)
        if scale == 1 and value % 1:  # No raw unit has fractions, so it is in metres or the like.
            scale = FRACTION_SCALES.get(kind, 1)
        if scale != 1 and (unconverted or not self._style.numeric):  # No measure is "unavailable".
            low, high = low + (low == unavailable), high - (high == unavailable)
        if abs(value) < 1e18 and not math.isnan(value):
            whole = value == int(value)
            if kind in _COORDINATES:
                raw = (self._raw and whole) or (self._style.numeric and _is_raw(value))
            else:
                raw = self._raw and whole and kind != "TimestampIts"
            scaled = round(value if raw else value * scale)
            if low <= scaled <= high and (whole or scale != 1):
                return scaled
            if self._style.numeric and kind in _OFTEN_RAW and whole and low <= value <= high:
                return int(value)
        number = "a number" if scale != 1 else "a whole number"
        raise FieldError(
            path, f"is {value!r:.60}; give {number} from {low / scale:.10g} to {high / scale:.10g}"
        )

    def _bits(self, asn: Any, given: Mapping[str, Any], path: str) -> tuple[int, int]:
        if not (names := named(asn)):
            try:
                data, length = bytes.fromhex(given["value"]), given["length"]
                return int.from_bytes(data) >> 8 * len(data) - length, length
            except (KeyError, TypeError, ValueError):
                raise FieldError(path, 'must be like {"value": "C0", "length": 3}') from None
        refuse_slips(
            given.keys() - names.keys(), names.keys() - given.keys(), path, not self._style.numeric
        )
        for name in names:
            if given.get(name) not in (True, False, None):
                raise FieldError(f"{path}.{name}", "must be true or false")
        length = asn._const_sz.ub
        return sum(1 << length - 1 - at for name, at in names.items() if given.get(name)), length


def _cause(choice: Any, path: str) -> dict[str, Any]:
    """Release 2 has one key, which ends in the cause's code."""
    if isinstance(choice, Mapping) and len(choice) == 1:
        [(name, sub_cause)] = choice.items()
        if code := re.search(r"[0-9]{1,3}$", name):
            return {"causeCode": int(code[0]), "subCauseCode": sub_cause}
    raise FieldError(path, 'must be like {"accident2": 0}')
