"""What applications may ask of the daemon. docs/socket.md describes each request."""

import asyncio
import time
from collections.abc import Awaitable, Callable
from typing import Any

from obud.api.events import neighbor_row
from obud.api.messages import MAX_BOOKED, Json
from obud.base import clock
from obud.base.units import SECOND
from obud.daemon.control.server import RequestError
from obud.daemon.node import Node
from obud.daemon.readings import readings
from obud.daemon.sending.outbox import Booking
from obud.protocol.constants import MAX_PAYLOAD
from obud.protocol.events import Checked
from obud.protocol.wire.status import RANGES, Status
from obud.settings.table import beacon_rate

VERIFY_TIMEOUT_S = 4
_SETTABLE = ("payload", "status", "motion", "fallback", "beacon_hz", "recorder")
_SEND_TERMS = ("repeat", "within_s", "replaces", "pack")


def _number(name: str, value: Any, low: float, high: float) -> float:
    if type(value) not in (int, float) or not low <= value <= high:
        raise RequestError(f"{name} must be a number from {low:g} to {high:g}")
    return float(value)


def _switch(name: str, request: Json) -> bool:
    if not isinstance(value := request.get(name, False), bool):
        raise RequestError(f"{name} must be true or false")
    return value


def _hex(name: str, value: Any) -> bytes:
    try:
        return bytes.fromhex(value)
    except (TypeError, ValueError) as error:
        raise RequestError(f"{name} must be a string of hex digits") from error


def _payload(value: Any) -> bytes | None:
    payload = None if value is None else _hex("payload", value)
    if len(payload or b"") > MAX_PAYLOAD:
        raise RequestError(f"a payload holds {MAX_PAYLOAD} bytes at most")
    return payload


def _rate(value: Any) -> float:
    try:
        return beacon_rate(str(_number("beacon_hz", value, 0, 10)))
    except ValueError as error:
        raise RequestError(f"beacon_hz: {error}") from error


def _status_fields(value: Any) -> dict[str, float | None]:
    if value is None:
        return {}
    if not isinstance(value, dict) or not value.keys() <= RANGES.keys():
        raise RequestError(f"status must be an object with some of {', '.join(RANGES)}")
    if ("lat" in value) != ("lon" in value):
        raise RequestError("give lat and lon together")
    return {
        name: None if number is None else _number(name, number, *RANGES[name])
        for name, number in value.items()
    }


def _measured_speed(value: Any) -> float:
    if not isinstance(value, dict) or value.keys() != {"speed_mps"}:
        raise RequestError("motion must be an object with speed_mps")
    return _number("speed_mps", value["speed_mps"], *RANGES["speed_mps"])


def _recorders_word(value: Any) -> tuple[int, str] | None:
    if value is None:
        return None
    if not isinstance(value, dict) or not isinstance(value.get("fault") or "", str):
        raise RequestError("recorder must be null, or an object with room_bytes and a fault")
    return int(_number("room_bytes", value.get("room_bytes"), 0, 2**63)), value.get("fault") or ""


def _status(node: Node, _: Json) -> Json:
    return {each.key: each.value for each in readings(node) if each.key}


def _neighbors(node: Node, _: Json) -> Json:
    now = clock.now()
    return {"neighbors": [neighbor_row(each, now) for each in node.receiver.sightings()]}


def _set(node: Node, request: Json) -> Json:
    """Carry out a `set` request. All of it is checked before any of it takes effect."""
    if not request or not request.keys() <= {*_SETTABLE}:
        raise RequestError(f"set takes one or more of {', '.join(_SETTABLE)}")
    beaconer = node.beaconer
    payload = _payload(request.get("payload"))
    fields = _status_fields(request.get("status"))
    fallback = Status(**_status_fields(request.get("fallback")))
    speed_mps = _measured_speed(request["motion"]) if "motion" in request else None
    word = _recorders_word(request.get("recorder"))
    if "beacon_hz" in request:
        beaconer.schedule.set_rate(_rate(request["beacon_hz"]))
    if "status" in request:
        node.own.overlay(fields)
    if "fallback" in request:
        node.own.fall_back_on(fallback)
    if "recorder" in request:
        node.recorder.hear(word, time.monotonic())
    if speed_mps is not None:
        node.own.measure("motion", speed_mps)
    standing = beaconer.payloads.standing
    if "payload" in request and payload != (standing and standing.payload):
        beaconer.payloads.set_standing(payload)
        node.alerting.standing_payload_changed()
    return {"beacon_hz": beaconer.schedule.rate_hz}


def _send(node: Node, request: Json) -> Json:
    if request.get("payload") is None or not request.keys() <= {"payload", *_SEND_TERMS}:
        raise RequestError(f"send takes a payload, and may take {', '.join(_SEND_TERMS)}")
    payload, repeat = _payload(request["payload"]) or b"", request.get("repeat", 1)
    if type(repeat) is not int or not 1 <= repeat <= MAX_BOOKED:
        raise RequestError(f"repeat must be a whole number from 1 to {MAX_BOOKED}")
    until = request.get("within_s")
    if until is not None:
        until = time.monotonic() + _number("within_s", until, 0, 86_400)
    replaces, pack = _switch("replaces", request), _switch("pack", request)
    booking = Booking(
        repeat, until, replaces, pack, etsi=bool(request.keys() & {"replaces", "pack"})
    )
    ahead = node.beaconer.payloads.outbox.booked
    if not node.beaconer.payloads.enqueue(payload, booking):
        raise RequestError(
            f"the send queue is full: {ahead} of its {MAX_BOOKED} beacons are booked"
        )
    node.alerting.message_booked()
    return {"ahead": ahead}


async def _verify(node: Node, request: Json) -> Json:
    pseudonym = _hex("pseudonym", request.get("pseudonym"))
    moment = round(_number("time", request.get("time"), 0, 2**32) * SECOND)
    answer: asyncio.Future[Checked] = asyncio.get_running_loop().create_future()
    try:
        node.dispatcher.demanded[answer] = pseudonym, node.receiver.demand(pseudonym, moment)
        node.pump.attend()
        async with asyncio.timeout(VERIFY_TIMEOUT_S):
            checked = await answer
    except LookupError as error:
        raise RequestError(str(error)) from error
    except TimeoutError as error:
        raise RequestError("the verifier did not get to it in time; ask again") from error
    finally:
        node.dispatcher.demanded.pop(answer, None)
    sealer = checked.sealer
    return {
        "valid": checked.valid,
        "verdict": "signed" if checked.valid else "relayed" if sealer else "false",
        "datagram": checked.beacon.raw.hex(),
        "sealer": sealer.raw.hex() if sealer else None,
    }


_HANDLERS: dict[str, Callable[[Node, Json], Json | Awaitable[Json]]] = {
    "status": _status,
    "neighbors": _neighbors,
    "set": _set,
    "send": _send,
    "verify": _verify,
}


def answer(node: Node, request: Json) -> Json | Awaitable[Json]:
    op = request.pop("op", None)
    if not isinstance(op, str) or op not in _HANDLERS:
        raise RequestError(f"op must be one of follow, {', '.join(_HANDLERS)}")
    return _HANDLERS[op](node, request)
