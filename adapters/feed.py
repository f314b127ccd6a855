"""The latest values of one substation: its adapter writes them, and the cycle reads them."""

import math
from typing import NamedTuple

from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.links import SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading


class Sample(NamedTuple):
    """One point, as it came off the wire."""

    raw: float
    quality: Quality
    source_time_s: float | None


class _Latest(NamedTuple):
    value: float  # in SI units
    quality: Quality
    source_time_s: float | None
    received_s: float  # on the plant clock

    def repeats(self, before: "_Latest") -> bool:
        same_value = self.value == before.value or (math.isnan(self.value) and math.isnan(before.value))
        return same_value and self.quality == before.quality and self.source_time_s == before.source_time_s


class SubstationFeed:
    """It keeps the last value of each point, and knows how old each is."""

    def __init__(self, link: SubstationLink, clock: PlantClock) -> None:
        self.link = link
        self.clock = clock
        self.status = LinkStatus(link.substation, link.protocol)
        self._latest: dict[Quantity, _Latest] = {}
        self._changed_s = clock.now_s()  # when any point last had a new value, quality or source time
        self._at_rest_s = 0.0  # how long the line has been at rest since then
        # The adapter names the points that it knows to move only when they cross a deadband.
        self.deadbanded: frozenset[Quantity] = frozenset()

    def put(self, quantity: Quantity, raw: float, quality: Quality, source_time_s: float | None) -> None:
        """Take a number as it came off the wire. A breaker is 1 closed, 0 open."""
        value = raw * self.link.points[quantity].factor
        if not math.isfinite(value) or (quantity is Quantity.BREAKER and value not in (0, 1)):
            quality = Quality.INVALID
        now_s = self.clock.now_s()
        latest = _Latest(value=value, quality=quality, source_time_s=source_time_s, received_s=now_s)
        before = self._latest.get(quantity)
        if before is None or not latest.repeats(before):
            self._changed_s = now_s
            self._at_rest_s = 0.0
        self._latest[quantity] = latest
        self.status.values_read += 1

    def allow_for_rest(self, duration_s: float) -> None:
        """Leave out of the time that makes a device stuck a while in which no train moved."""
        self._at_rest_s += duration_s

    def readings(self) -> dict[Quantity, Reading]:
        """A stuck device confirms nothing, so its values are as old as their last change."""
        now_s = self.clock.now_s()
        confirmed_s = self._changed_s if self._is_stuck(now_s) else now_s
        return {
            quantity: Reading(
                value=latest.value,
                quality=latest.quality,
                source_time_s=latest.source_time_s,
                age_s=now_s - min(latest.received_s, confirmed_s),
            )
            for quantity, latest in self._latest.items()
        }

    def _is_stuck(self, now_s: float) -> bool:
        """Steady values are a fault only if they should have moved.

        An idle or tripped rectifier may rightly report the same all night, and so may one that feeds only
        standing trains. A load with a deadband may do so at any time, unless the site says for how long.
        """
        loads = {Quantity.CURRENT, Quantity.POWER}
        stuck_s = self.link.stuck_s
        if stuck_s is None:
            stuck_s = self.clock.timeouts.stuck_s
            loads -= self.deadbanded
        steady_s = now_s - self._changed_s - self._at_rest_s
        return 0 < stuck_s < steady_s and any(
            abs(self._latest[each].value) > 0 for each in loads & self._latest.keys()
        )
