"""The latest values of one link: its adapter writes them, and the cycle reads them."""

import math
from typing import NamedTuple

from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.coding import Raw, Undecodable
from metropace.config.links import SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.parts import BREAKERS, PointKey, quantity_of


class Sample(NamedTuple):
    """One point, as it came off the wire."""

    raw: Raw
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


class _Counter:
    """It follows a counter that wraps, which is taken to move less than half-way round between readings."""

    def __init__(self, wraps_at: float) -> None:
        self._wraps_at = wraps_at
        self._last: float | None = None
        self._turns = 0

    def follow(self, number: float) -> None:
        if self._last is not None:
            self._turns += round((self._last - number) / self._wraps_at)
        self._last = number

    def total(self, number: float) -> float:
        return number + self._turns * self._wraps_at


class SubstationFeed:
    """It keeps the last value of each point, and knows how old each is."""

    def __init__(self, link: SubstationLink, clock: PlantClock) -> None:
        self.link = link
        self.clock = clock
        self.status = LinkStatus(link.name, link.protocol)
        self._latest: dict[PointKey, _Latest] = {}
        self._changed_s = clock.now_s()  # when any point last had a new value, quality or source time
        self._at_rest_s = 0.0  # how long the line has been at rest since then
        # The adapter names the points that it knows to move only when they cross a deadband.
        self.deadbanded: frozenset[PointKey] = frozenset()
        self.misfits: dict[PointKey, str] = {}  # why a point's last value does not fit the site's description
        self._third_values: dict[PointKey, float] = {}  # of each breaker that has given more than 0 and 1
        self._counters = {
            key: _Counter(point.wraps_at) for key, point in link.points.items() if point.wraps_at
        }

    def put(
        self,
        key: PointKey,
        raw: Raw,
        quality: Quality,
        source_time_s: float | None,
        *,
        received_s: float | None = None,
    ) -> None:
        """Take a value as it came off the wire, just now or at `received_s`, and decode it."""
        number = self._number(key, raw)
        if counter := self._counters.get(key):
            if quality is Quality.GOOD and math.isfinite(number):
                counter.follow(number)
            number = counter.total(number)
        value = number * self.link.points[key].factor
        if not math.isfinite(value):
            quality = Quality.INVALID
        elif quantity_of(key) in BREAKERS and (doubt := self._doubt_of_breaker(key, value, quality)):
            quality = Quality.INVALID
            self.misfits[key] = f"{doubt}, so it needs bit or values"
        now_s = self.clock.now_s()
        received_s = now_s if received_s is None else received_s
        latest = _Latest(value=value, quality=quality, source_time_s=source_time_s, received_s=received_s)
        before = self._latest.get(key)
        if before is None or not latest.repeats(before):
            self._changed_s = now_s
            self._at_rest_s = 0.0
        self._latest[key] = latest
        self.status.values_read += 1

    def _number(self, key: PointKey, raw: Raw) -> float:
        """Return the decoded number, which is NaN if there is none."""
        self.misfits.pop(key, None)
        point = self.link.points[key]
        try:
            number = point.coding.decode(raw)
            if point.wraps_at and abs(number) > point.wraps_at:
                raise Undecodable(f"{number:.0f} is beyond wraps_at")
        except Undecodable as failure:
            self.misfits[key] = str(failure)
            return math.nan
        return number

    def _doubt_of_breaker(self, key: PointKey, value: float, quality: Quality) -> str:
        """Return why a breaker's value cannot be used, or nothing if it can.

        A point that gives a third value may be a double point, whose 1 means open. So it is never again taken
        to be closed. A value that the device itself disowns shows nothing of the point's kind.
        """
        if value not in (0, 1):
            if quality is Quality.GOOD:
                self._third_values[key] = value
            return f"{value:g} is neither 0 nor 1"
        if value == 1 and key in self._third_values:
            return f"it has also given {self._third_values[key]:g} and may be open"
        return ""

    def allow_for_rest(self, duration_s: float) -> None:
        """Leave out of the time that makes a device stuck a while in which no train moved."""
        self._at_rest_s += duration_s

    def readings(self) -> dict[PointKey, Reading]:
        """A stuck device confirms nothing, so its values are as old as their last change."""
        now_s = self.clock.now_s()
        confirmed_s = self._changed_s if self._is_stuck(now_s) else now_s
        return {
            key: Reading(
                value=latest.value,
                quality=latest.quality,
                source_time_s=latest.source_time_s,
                age_s=now_s - min(latest.received_s, confirmed_s),
            )
            for key, latest in self._latest.items()
        }

    def _is_stuck(self, now_s: float) -> bool:
        """Steady values are a fault only if they should have moved.

        An idle or tripped rectifier may rightly report the same all night, and so may one that feeds only
        standing trains. A load with a deadband may do so at any time, unless the site says for how long.
        """
        loads = {key for key in self._latest if quantity_of(key) in (Quantity.CURRENT, Quantity.POWER)}
        stuck_s = self.link.stuck_s
        if stuck_s is None:
            stuck_s = self.clock.timeouts.stuck_s
            loads -= self.deadbanded
        steady_s = now_s - self._changed_s - self._at_rest_s
        return 0 < stuck_s < steady_s and any(abs(self._latest[each].value) > 0 for each in loads)
