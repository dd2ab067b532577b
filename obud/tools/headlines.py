from collections.abc import Mapping
from typing import Any

from obud.base.errors import MissingExtra
from obud.base.text import Note
from obud.its import schema
from obud.its.decoding import decode_all, foremost
from obud.its.styles import named


class Decoder:
    """Shows ETSI messages to people."""

    def __init__(self, warn: Note) -> None:
        self._warn: Note | None = warn

    def extend(self, record: Mapping[str, Any]) -> Mapping[str, Any]:
        """Add `messages`, and the `message` that matters most, to what has a `payload` in hex."""
        if self._warn is not None and record.get("payload"):
            try:
                messages = decode_all(bytes.fromhex(record["payload"]))
                if message := foremost(messages):
                    record = {**record, "message": message}
                if messages and messages != [message]:
                    record = {**record, "messages": messages}
            except MissingExtra as error:
                self._warn(f"payloads stay bytes; {error}")
                self._warn = None
        return record


def headline(record: Mapping[str, Any]) -> str:
    """A few words on each message of an extended record."""
    messages = record.get("messages", [record["message"]] if "message" in record else [])
    return ", ".join(map(_named, messages))


def _named(message: dict[str, Any]) -> str:
    [kind] = [form.kind for form in schema.KINDS.values() if form.body in message]
    if kind != "denm":
        return f"{kind.upper()} {message['header']['stationID']}"
    if (situation := message["denm"].get("situation")) is None:
        return "DENM"
    codes = schema.type_of("denm").get_at(["denm", "situation", "eventType", "causeCode"])
    code = situation["eventType"]["causeCode"]
    return f"DENM {next((name for name, n in named(codes).items() if n == code), code)}"
