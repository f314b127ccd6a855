"""What a substation's breakers are read to be, and how that differs from the site's description."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from metropace.railway.network import Substation, Switch
from metropace.railway.observations import PartReading, Quality, Quantity, Reading

ROUNDING = 1e-9  # of a resistance, as a share


class Outage(NamedTuple):
    """What a substation lacks, against the site's description."""

    is_out: bool = False  # no rectifier is left
    rectifiers: tuple[str, ...] = ()  # those that are open, unless a spare makes up for them
    feeders: tuple[str, ...] = ()


def as_read(
    site: Substation, last: Substation, readings: Mapping[Quantity, Reading], stale_s: float = math.inf
) -> Substation:
    """Return a substation as its breakers stand. One with no good and fresh reading stays as in `last`."""
    breaker = readings.get(Quantity.BREAKER)
    feeders = readings.get(Quantity.FEEDERS)
    switches = []
    if breaker and breaker.parts:
        for part in breaker.parts:
            if _is_known(part, stale_s):
                switches.append(Switch(site.name, closed=bool(part.value), rectifier=part.name))
    elif breaker and _is_known(breaker, stale_s):
        closed = bool(breaker.value)
        if closed and site.rectifiers and site.in_service:
            # One breaker for all does not say which of them run, so the site's word stands.
            switches += [Switch(site.name, each.closed, rectifier=each.name) for each in site.rectifiers]
        elif closed != last.in_service:
            switches.append(Switch(site.name, closed))
    for part in feeders.parts if feeders else ():
        if _is_known(part, stale_s):
            switches.append(Switch(site.name, closed=bool(part.value), feeder=part.name))
    return last.switched(switches)


def switches_from(site: Substation, actual: Substation) -> list[Switch]:
    """Return a switch for each listed rectifier and feeder that is not as the site has it."""
    rectifiers = [each for each in actual.rectifiers if each not in site.rectifiers]
    feeders = [each for each in actual.feeders if each not in site.feeders]
    return [
        *(Switch(site.name, each.closed, rectifier=each.name) for each in rectifiers),
        *(Switch(site.name, each.closed, feeder=each.name) for each in feeders),
    ]


def outage_of(site: Substation, readings: Mapping[Quantity, Reading]) -> Outage:
    """Return what the readings show to be open. Rectifiers take turns, so a spare may stand in for one."""
    actual = as_read(site, site, readings)
    opened = [each for each in switches_from(site, actual) if not each.closed]
    is_out = site.in_service and not actual.in_service
    is_weaker = is_out or actual.resistance_ohm > site.resistance_ohm * (1 + ROUNDING)
    return Outage(
        is_out=is_out,
        rectifiers=tuple(each.rectifier for each in opened if each.rectifier and is_weaker),
        feeders=tuple(each.feeder for each in opened if each.feeder),
    )


def _is_known(reading: Reading | PartReading, stale_s: float) -> bool:
    return reading.quality is Quality.GOOD and reading.age_s <= stale_s and 0 <= reading.value <= 1
