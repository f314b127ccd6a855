"""Values that tell where they came from, so that one which lands on the wrong point can be caught.

Each point of each substation has a signature, a number of steps that no other point shares, whether in SI
units or on the wire. Its value wanders a little above that, so that it does not look stuck.
"""

from typing import NamedTuple

from metropace.config.site import Site
from metropace.railway.observations import Quantity, Traffic

WANDER = 50  # a point stays within this many steps of its signature
STEPS = {Quantity.VOLTAGE: 1.0, Quantity.CURRENT: 1.0, Quantity.POWER: 1000.0, Quantity.ENERGY: 3600.0}
CLOSED = 1.0  # every breaker


class Sighting(NamedTuple):
    """Enough of a train's report to tell it from any other."""

    time_s: float
    train: str
    trip: str
    stop: str
    position_m: float


def signed_value(site: Site, substation: str, quantity: Quantity, second: int) -> float:
    if quantity is Quantity.BREAKER:
        return CLOSED
    return (_signature(site, substation, quantity) + second % WANDER) * STEPS[quantity]


def belongs(site: Site, substation: str, quantity: Quantity, value: float) -> bool:
    """Say whether this point could have had this value."""
    if quantity is Quantity.BREAKER:
        return value == CLOSED
    return -0.01 < value / STEPS[quantity] - _signature(site, substation, quantity) < WANDER


def sightings(traffic: Traffic) -> list[Sighting]:
    return [
        Sighting(
            time_s=traffic.time_s,
            train=each.train,
            trip=each.trip,
            stop=each.stop,
            position_m=each.position_m,
        )
        for each in traffic.trains
    ]


def _signature(site: Site, substation: str, quantity: Quantity) -> int:
    number = [link.substation for link in site.links].index(substation)
    return 1000 + 500 * number + 100 * list(STEPS).index(quantity)
