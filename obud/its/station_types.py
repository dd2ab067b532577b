"""ETSI's kinds of station, by the names that settings use."""

STATION_TYPES = {
    "unknown": 0,
    "pedestrian": 1,
    "cyclist": 2,
    "moped": 3,
    "motorcycle": 4,
    "passengerCar": 5,
    "bus": 6,
    "lightTruck": 7,
    "heavyTruck": 8,
    "trailer": 9,
    "specialVehicles": 10,
    "tram": 11,
    "roadSideUnit": 15,
}
PASSENGER_CAR, ROADSIDE_UNIT = STATION_TYPES["passengerCar"], STATION_TYPES["roadSideUnit"]


def parse(text: str) -> str:
    """The standard's name, from that in any case and with any hyphens, or from its number."""
    plain = text.strip().lower().replace("-", "").replace("_", "")
    plain = {"rsu": "roadsideunit", "car": "passengercar"}.get(plain, plain)
    for name, number in STATION_TYPES.items():
        if plain in (name.lower(), str(number)):
            return name
    raise ValueError(f"give one of {', '.join(STATION_TYPES)}")
