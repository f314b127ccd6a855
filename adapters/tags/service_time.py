"""Keeps the time of the service day, by the ATS's clock if it has one, and else by this machine's."""

import time
from collections.abc import Callable
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from metropace.adapters.gtfs.days import DAY_S, day_start_s
from metropace.adapters.link import PlantClock
from metropace.adapters.tags.port import TagFault
from metropace.adapters.tags.reading import Reading
from metropace.config.ats_tags import UNIX_UNITS, Signal, Tag, TagLink, TimeUnit
from metropace.config.coding import Raw

# A clock outside these has a wrong unit. They are the years 2001 and 2286, and two days.
EARLIEST_UNIX_S = 1e9
LATEST_UNIX_S = 1e10
LATEST_DAY_S = 2 * DAY_S


class ServiceTime:
    """The time counts on past midnight, and steps back by a day when the site's service day turns."""

    def __init__(self, link: TagLink, clock: PlantClock, unix_s: Callable[[], float] = time.time) -> None:
        self._clock = clock
        self._unix_s = unix_s
        self._started_unix_s = unix_s()
        self._zone = ZoneInfo(link.timezone)
        self._turns_s = link.day_turns_s
        self._stale_s = link.stale_s
        self._clock_tag = link.first(Signal.CLOCK)
        self._heartbeat_tag = link.first(Signal.HEARTBEAT)
        self._heartbeat: Raw | None = None
        self.origin_s: float | None = None  # the Unix time of the day's start, unless the clock has no date
        self.time_s: float | None = None  # when the ATS was last seen to be alive
        self.received_s = 0.0  # the same moment, on the plant clock

    def advance(self, reading: Reading) -> bool:
        """Take the time from a poll, and tell whether the ATS has moved on since the last that did."""
        try:
            heartbeat = reading.raw(self._heartbeat_tag) if self._heartbeat_tag else None
            time_s = self._read(self._clock_tag, reading) if self._clock_tag else self._own_time_s()
        except TagFault as fault:
            reading.note(fault)
            return False
        if time_s == self.time_s or (self._heartbeat_tag and heartbeat == self._heartbeat):
            return False
        self._heartbeat = heartbeat
        self.time_s = time_s
        self.received_s = self._clock.now_s()
        return True

    def now_s(self) -> float | None:
        """Return the time, carried on from the ATS's last, or None if that is stale."""
        age_s = self._clock.now_s() - self.received_s
        if self.time_s is None or age_s > self._stale_s:
            return None
        return self.time_s + age_s

    def in_unit(self, time_s: float, unit: str) -> float:
        """Return a time of the service day in the seconds that a departure's tag counts."""
        if unit == TimeUnit.SERVICE_S:
            return time_s
        if self.origin_s is None:
            return time_s % DAY_S
        unix_s = self.origin_s + time_s
        if unit in UNIX_UNITS:
            return unix_s
        local = datetime.fromtimestamp(unix_s, self._zone)  # the clocks may change during the day
        return (local - local.replace(hour=0, minute=0, second=0, microsecond=0)).total_seconds()

    def _own_time_s(self) -> float:
        elapsed_s = (self._unix_s() - self._started_unix_s) * self._clock.speed
        return self._from_unix(self._started_unix_s + elapsed_s)

    def _read(self, tag: Tag, reading: Reading) -> float:
        seconds = reading.number(tag) or 0.0
        if tag.unit in UNIX_UNITS and EARLIEST_UNIX_S < seconds < LATEST_UNIX_S:
            return self._from_unix(seconds)
        if tag.unit not in UNIX_UNITS and 0 <= seconds <= LATEST_DAY_S:
            of_day_s = seconds % DAY_S
            return of_day_s + DAY_S if of_day_s < self._turns_s else of_day_s
        raise TagFault(tag, f"{seconds:.0f} s is not a time in the unit {tag.unit}")

    def _from_unix(self, unix_s: float) -> float:
        """A day starts at noon less twelve hours, so that its time does not jump when the clocks change."""
        today = datetime.fromtimestamp(unix_s, self._zone).date()
        starts_s = [day_start_s(today + timedelta(days), self._zone) for days in (-2, -1, 0, 1)]
        self.origin_s = max(start_s for start_s in starts_s if start_s + self._turns_s <= unix_s)
        return unix_s - self.origin_s
