"""The latest values of one substation: its adapter writes them, and the cycle reads them."""

import math

from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.links import SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading

# A device can answer after its measuring has stopped. Under load, no traction supply is steady for this long.
STUCK_S = 30.0


class SubstationFeed:
    def __init__(self, link: SubstationLink, clock: PlantClock) -> None:
        self.link = link
        self.clock = clock
        self.status = LinkStatus(link.substation, link.protocol)
        self._latest: dict[Quantity, tuple[float, Quality, float | None, float]] = {}
        self._changed_s = clock.now_s()  # when any point last had a new value, quality or source time

    def put(self, quantity: Quantity, raw: float, quality: Quality, source_time_s: float | None) -> None:
        """Take a number as it came off the wire. A breaker is 1 closed, 0 open."""
        value = raw * self.link.points[quantity].factor
        if not math.isfinite(value) or (quantity is Quantity.BREAKER and value not in (0, 1)):
            quality = Quality.INVALID
        now_s, before = self.clock.now_s(), self._latest.get(quantity)
        same_value = before and (before[0] == value or (math.isnan(before[0]) and math.isnan(value)))
        if not (before and same_value and before[1:3] == (quality, source_time_s)):
            self._changed_s = now_s
        self._latest[quantity] = (value, quality, source_time_s, now_s)
        self.status.values_read += 1

    def readings(self) -> dict[Quantity, Reading]:
        """A stuck device confirms nothing, so its values are as old as their last change."""
        now_s = self.clock.now_s()
        stuck_since_s = self._changed_s if now_s - self._changed_s > STUCK_S and self._loaded() else now_s
        return {
            quantity: Reading(value, quality, source_time_s, now_s - min(received_s, stuck_since_s))
            for quantity, (value, quality, source_time_s, received_s) in self._latest.items()
        }

    def _loaded(self) -> bool:
        """An idle or tripped rectifier may rightly report the same all night."""
        loads = (self._latest.get(quantity) for quantity in (Quantity.CURRENT, Quantity.POWER))
        return any(load and abs(load[0]) > 0 for load in loads)
