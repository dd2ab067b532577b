"""The lab's series for Prometheus. Their labels are the names in the scenario."""

from collections.abc import Iterator

from prometheus_client.core import Metric

from obud.base.metrics import metric
from obud.base.units import SECOND
from obud.lab.scenario.director import Director

_WHOSE = "vehicle group phase"


def metrics(director: Director) -> Iterator[Metric]:
    """The metrics of the phase that is running."""
    act, members = director.acts[-1], director.referee.members
    keys = {each: (member.name, member.group.name, act.name) for each, member in members.items()}
    meters = {key: act.sheets[key[1]].meters[key[0]] for key in keys.values()}
    glances = {key: director.cast.glance(each) for each, key in keys.items()}
    for name, help, values in (
        ("received_total", "Genuine beacons heard.", {k: m.received for k, m in meters.items()}),
        ("accepted_total", "Those accepted.", {k: m.accepted for k, m in meters.items()}),
        ("wait_seconds_total", "Their waits.", {k: m.waited / SECOND for k, m in meters.items()}),
        ("queue_length", "Beacons waiting.", {k: g.queued for k, g in glances.items()}),
        ("neighbors", "Pseudonyms accepted lately.", {k: g.neighbors for k, g in glances.items()}),
    ):
        yield metric(f"lab_{name}", help, values, _WHOSE)
    offensive = act.offensive
    attack = act.name, offensive.attack if offensive.attackers else "none"
    rate = {attack: offensive.attackers * offensive.rate}
    yield metric("lab_attack_rate", "All attackers' datagrams a second.", rate, "phase attack")
    slow = {act.name: director.too_slow(act)}
    yield metric("lab_too_slow", "1 if the host has not kept up.", slow, "phase")
