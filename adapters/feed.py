"""The latest values of one substation: its adapter writes them, and the cycle reads them."""

import math

from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.links import SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading


class SubstationFeed:
    def __init__(self, link: SubstationLink, clock: PlantClock) -> None:
        self.link = link
        self.clock = clock
        self.status = LinkStatus(link.substation, link.protocol)
        self._latest: dict[Quantity, tuple[float, Quality, float | None, float]] = {}

    def put(self, quantity: Quantity, raw: float, quality: Quality, source_time_s: float | None) -> None:
        """Take a number as it came off the wire. A breaker is 1 closed, 0 open."""
        value = raw * self.link.points[quantity].factor
        if not math.isfinite(value) or (quantity is Quantity.BREAKER and value not in (0, 1)):
            quality = Quality.INVALID
        self._latest[quantity] = (value, quality, source_time_s, self.clock.now_s())
        self.status.values_read += 1

    def readings(self) -> dict[Quantity, Reading]:
        now_s = self.clock.now_s()
        return {
            quantity: Reading(value, quality, source_time_s, now_s - received_s)
            for quantity, (value, quality, source_time_s, received_s) in self._latest.items()
        }
