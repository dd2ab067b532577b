"""Reads canonical CBOR of a known shape.

A general decoder builds whatever the bytes describe, and a few megabytes can describe gigabytes.
This one follows the shape, and stops at the first item that departs from it.

In a shape, `int`, `bytes` and `str` stand for themselves, a number for that many bytes, a tuple for
an array of those items, and a one-item list for an array of any length.
"""

from typing import Any

_UNSIGNED, _BYTES, _TEXT, _ARRAY = 0, 2, 3, 4
_LEAST = (24, 1 << 8, 1 << 16, 1 << 32)
"""For each width of a head, the least value that needs it."""
MAX_ITEMS = 1_200_000
"""In one array."""


def loads(data: bytes, shape: object) -> Any:
    """The value, or a ValueError that says what is wrong."""
    value, end = _item(data, 0, shape)
    if end != len(data):
        raise ValueError("its layout is wrong")
    return value


def _head(data: bytes, at: int, major: int) -> tuple[int, int]:
    """The number in an item's head, and where the head ends."""
    if at >= len(data):
        raise ValueError("it is cut off")
    number = data[at] - (major << 5)
    if 0 <= number < 24:
        return number, at + 1
    if not 24 <= number < 28:
        raise ValueError("its layout is wrong")
    end = at + 1 + (1 << number - 24)
    if end > len(data):
        raise ValueError("it is cut off")
    value = int.from_bytes(data[at + 1 : end])
    if value < _LEAST[number - 24]:
        raise ValueError("its layout is wrong")
    return value, end


def _item(data: bytes, at: int, shape: object) -> tuple[Any, int]:
    if shape is int:
        return _head(data, at, _UNSIGNED)
    if isinstance(shape, tuple | list):
        count, at = _head(data, at, _ARRAY)
        if count != len(shape) if isinstance(shape, tuple) else count > MAX_ITEMS:
            raise ValueError("its layout is wrong")
        items = []
        for part in shape if isinstance(shape, tuple) else shape * count:
            item, at = _item(data, at, part)
            items.append(item)
        return items, at
    length, at = _head(data, at, _TEXT if shape is str else _BYTES)
    if isinstance(shape, int) and length != shape:
        raise ValueError("its layout is wrong")
    if at + length > len(data):
        raise ValueError("it is cut off")
    content = data[at : at + length]
    try:
        return content.decode() if shape is str else content, at + length
    except UnicodeDecodeError:
        raise ValueError("its text is not UTF-8") from None
