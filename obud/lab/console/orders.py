"""What the console may ask for. Each order is checked whole before it takes effect."""

from collections.abc import Callable
from pathlib import Path

from obud.api.messages import Json
from obud.base.errors import ObudError
from obud.lab.attacks import ATTACKS
from obud.lab.scenario.director import Director
from obud.lab.scenario.plan import Offensive
from obud.lab.sim.vehicle import Vehicle
from obud.settings.table import specs
from obud.settings.toml_files import parsed_table


def attacks(director: Director) -> list[str]:
    """Ours, and the user's own that the scenario names. An order imports no other code."""
    return [
        *dict.fromkeys([*ATTACKS, *(each.offensive.attack for each in director.scenario.phases)])
    ]


def vehicle(director: Director, which: object) -> Vehicle:
    """The vehicle with this number or name."""
    for each in director.world.vehicles:
        if type(which) in (int, str) and which in (each.number, director.name_of(each)):
            return each
    raise ObudError(f"there is no car {which!r:.60} on the road")


def _attack(director: Director, terms: Json) -> None:
    def offered(text: str) -> str:
        if text not in attacks(director):
            raise ValueError(f"choose from {', '.join(attacks(director))}")
        return text

    known = specs(Offensive)
    known["attack"] = known["attack"]._replace(parse=offered)
    offensive = Offensive(**parsed_table(terms, known, "the attack", Path()))
    if fault := offensive.fault() if "attackers" in terms else "say how many attackers there are":
        raise ObudError(fault)
    director.attack(offensive)


def _brake(director: Director, terms: Json) -> None:
    director.brake(vehicle(director, terms.get("car")))


def _link(director: Director, terms: Json) -> None:
    a, b = (vehicle(director, terms.get(end)) for end in "ab")
    if a is b or not isinstance(terms.get("cut"), bool):
        raise ObudError("give two cars as a and b, and true or false as cut")
    director.set_cut(a, b, terms["cut"])


ORDERS: dict[str, Callable[[Director, Json], None]] = {
    "/attack": _attack,
    "/brake": _brake,
    "/link": _link,
}
