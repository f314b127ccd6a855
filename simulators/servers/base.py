"""What the bench needs of a substation server, and what the servers share."""

import math
from collections.abc import Hashable
from typing import Protocol

from metropace.config.coding import Raw
from metropace.config.links import Point, SubstationLink
from metropace.railway.observations import Reading, SubstationReadings
from metropace.railway.parts import PointKey, by_point


class SubstationServer(Protocol):
    """Serves one or more substations on one port."""

    async def start(self) -> None:
        """Listen, or raise OSError or CredentialError. Until the first `publish`, every point is invalid."""

    async def publish(self, readings: SubstationReadings) -> None:
        """Take SI readings of the whole line, and serve those of its own substations."""

    async def stop(self) -> None:
        """Close the port and every connection."""


def link_readings(link: SubstationLink, readings: SubstationReadings) -> dict[PointKey, Reading]:
    """Return, out of the whole line's readings, those of a link's points."""
    points = by_point(readings.get(link.substation, {}))
    return {key: points[key] for key in link.points if key in points}


def raw_value(point: Point, value: float) -> Raw:
    """Return what a device gives at a point for a value in SI units. Raise ValueError if it cannot."""
    number = value / point.factor
    if point.wraps_at and math.isfinite(number):
        number = math.floor(number) % point.wraps_at
    return point.coding.encode(number)


class SharedWords:
    """It remembers the words whose bits belong to several points."""

    def __init__(self) -> None:
        self._words: dict[Hashable, int] = {}

    def raw_value(self, place: Hashable, point: Point, value: float) -> Raw:
        """Return a point's raw value, which is the whole word at `place` if the point is bits of it."""
        raw = raw_value(point, value)
        bits = point.coding.bits
        if bits is None or not isinstance(raw, int) or math.isnan(value):
            return raw
        self._words[place] = self._words.get(place, 0) & ~bits.mask | raw
        return self._words[place]
