"""The types say what a real daemon sends."""

import types
from typing import Literal, Union, get_args, get_origin, get_type_hints

from obud.api import events, messages
from obud.lab.attacks.base import DENM
from obud.protocol.events import Distrusted, Lost, Retracted
from obud.protocol.reasons import Lie, Route
from tests.support.air import Car
from tests.support.live import Recorder, until


def fits(value, kind):
    origin, parts = get_origin(kind), get_args(kind)
    if origin in (Union, types.UnionType):
        return any(fits(value, each) for each in parts)
    if origin is Literal:
        return value in parts
    if origin is dict:
        return all(fits(k, parts[0]) and fits(v, parts[1]) for k, v in value.items())
    return isinstance(value, (int, float) if kind is float else kind)


def assert_is(message, kind, exactly=True):
    hints = get_type_hints(kind)
    assert kind.__required_keys__ <= message.keys()
    assert not exactly or message.keys() <= hints.keys()
    assert [key for key in hints if key in message and not fits(message[key], hints[key])] == []


def test_each_event_and_reply_has_its_type(fleet):
    me = fleet.vehicle("me", "--position", "59,18")
    seen = Recorder(me)
    fleet.vehicle("other")
    with me.connect() as daemon:
        daemon.request("send", payload="00", within_s=0)
        until(lambda: all(map(seen.of, ("beacon", "sent", "unsent", "neighbor"))))
        daemon.request("send", payload=DENM.hex())
        until(lambda: seen.of("alerted"))
        assert_is(daemon.status(), messages.StatusReply, exactly=False)
        assert_is(daemon.request("neighbors")["neighbors"][0], messages.NeighborRow)
    beacon = Car("a").beacon(0)
    rare = Lost(b"p", 0), Retracted(beacon, Route.MAC, 0), Distrusted(b"p", Lie.FALSE_HINT, None, 0)
    found = [*seen.events, *(events.of_event(each, 0) for each in rare), events.sent(beacon, b"x")]
    kinds = {get_args(get_type_hints(k)["event"])[0]: k for k in get_args(messages.AnyEvent)}
    assert kinds.keys() - {event["event"] for event in found} == {"missed"}
    for event in found:
        assert_is(event, kinds[event["event"]])
