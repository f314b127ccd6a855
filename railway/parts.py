"""Readings of a substation's *parts*, which are its rectifiers and feeders, and the whole that they make.

Currents, powers and energies add up. The substation's breaker is closed while any rectifier's is, and its
feeders are closed while all are. A whole is as bad as its worst part, and as old as its oldest.
"""

import math
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

from metropace.railway.observations import PartReading, Quality, Quantity, Reading

BREAKERS = (Quantity.BREAKER, Quantity.FEEDERS)  # the quantities that are 1 for closed and 0 for open
UNREAD = Reading(value=math.nan, quality=Quality.INVALID, source_time_s=None, age_s=0.0)
_BEST_FIRST = list(Quality)


class PartQuantity(NamedTuple):
    """A quantity of one feeder, if it is `FEEDERS`, or else of one rectifier."""

    quantity: Quantity
    part: str

    def __str__(self) -> str:
        if self.quantity is Quantity.FEEDERS:
            return f"breaker of feeder {self.part}"
        return f"{self.quantity} of rectifier {self.part}"


PointKey = Quantity | PartQuantity  # what a point measures, at the whole substation or at a part


def quantity_of(key: PointKey) -> Quantity:
    return key.quantity if isinstance(key, PartQuantity) else key


def whole_of(quantity: Quantity, parts: Mapping[str, Reading]) -> Reading:
    """Return the substation's reading, which carries those of these parts."""
    values = [each.value for each in parts.values()]
    if any(math.isnan(value) for value in values):
        value = math.nan
    elif quantity is Quantity.BREAKER:
        value = max(values)
    elif quantity is Quantity.FEEDERS:
        value = min(values)
    else:
        value = sum(values)
    times_s = [each.source_time_s for each in parts.values() if each.source_time_s is not None]
    return Reading(
        value=value,
        quality=max((each.quality for each in parts.values()), key=_BEST_FIRST.index),
        source_time_s=min(times_s, default=None),
        age_s=max(each.age_s for each in parts.values()),
        parts=tuple(
            PartReading(
                name=name,
                value=each.value,
                quality=each.quality,
                source_time_s=each.source_time_s,
                age_s=each.age_s,
            )
            for name, each in parts.items()
        ),
    )


def parts_of(reading: Reading | None) -> dict[str, Reading]:
    """Return the readings that a whole is made of, by the part's name."""
    return {
        part.name: Reading(
            value=part.value, quality=part.quality, source_time_s=part.source_time_s, age_s=part.age_s
        )
        for part in (reading.parts if reading else ())
    }


def by_quantity(points: Mapping[PointKey, Reading]) -> dict[Quantity, Reading]:
    """Return a substation's readings from those of all its points. Give `UNREAD` for one that has none."""
    readings = {}
    parts: dict[Quantity, dict[str, Reading]] = defaultdict(dict)
    for key, reading in points.items():
        if isinstance(key, PartQuantity):
            parts[key.quantity][key.part] = reading
        else:
            readings[key] = reading
    return readings | {quantity: whole_of(quantity, own) for quantity, own in parts.items()}


def by_point(readings: Mapping[Quantity, Reading]) -> dict[PointKey, Reading]:
    """Return a reading for each point that a substation could have: of the whole, and of each part."""
    points: dict[PointKey, Reading] = {}
    for quantity, reading in readings.items():
        points[quantity] = reading
        for name, part in parts_of(reading).items():
            points[PartQuantity(quantity, name)] = part
    return points
