"""Shows CAMs and DENMs to people."""

from collections.abc import Callable
from typing import Any

from obud.errors import MissingExtra
from obud.its import schema
from obud.its.decoding import decode
from obud.its.styles import named


class Decoder:
    def __init__(self, warn: Callable[[str], None]) -> None:
        self._warn: Callable[[str], None] | None = warn

    def extend(self, record: dict[str, Any]) -> dict[str, Any]:
        """Add `message` to what has a `payload` in hex, if that decodes."""
        if self._warn is not None and record.get("payload"):
            try:
                if message := decode(bytes.fromhex(record["payload"])):
                    return {**record, "message": message}
            except MissingExtra as error:
                self._warn(f"payloads stay bytes; {error}")
                self._warn = None
        return record


def headline(message: dict[str, Any]) -> str:
    if "cam" in message:
        return f"CAM {message['header']['stationID']}"
    if (situation := message["denm"].get("situation")) is None:
        return "DENM"
    codes = schema.type_of("denm").get_at(["denm", "situation", "eventType", "causeCode"])
    code = situation["eventType"]["causeCode"]
    return f"DENM {next((name for name, n in named(codes).items() if n == code), code)}"
