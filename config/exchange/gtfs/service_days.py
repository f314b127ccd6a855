"""The dates on which a feed's services run."""

from collections.abc import Collection, Iterator
from datetime import date
from typing import NamedTuple

from metropace.config.exchange.gtfs.archive import Archive

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
RANGES_LISTED = 12
DAYS_SEARCHED = 3660  # either way. Calendars may run to the year 9999


class Period(NamedTuple):
    first: date
    last: date
    weekdays: frozenset[int]


class ServiceDays:
    """The calendar of some services, from calendar.txt and calendar_dates.txt."""

    def __init__(self, archive: Archive, services: Collection[str]) -> None:
        self._periods: dict[str, set[Period]] = {}
        self._exceptions: dict[str, dict[date, bool]] = {}
        for row in archive.rows(
            "calendar", ("service_id", *WEEKDAYS, "start_date", "end_date"), only=services
        ):
            for name in WEEKDAYS:
                if row.cells[name] and row.whole(name) > 1:
                    raise row.fault(name, "must be 0 or 1")
            weekdays = frozenset(n for n, name in enumerate(WEEKDAYS) if row.cells[name] and row.whole(name))
            period = Period(first=row.day("start_date"), last=row.day("end_date"), weekdays=weekdays)
            self._periods.setdefault(row.cells["service_id"], set()).add(period)
        for row in archive.rows("calendar_dates", ("service_id", "date", "exception_type"), only=services):
            if (kind := row.whole("exception_type")) not in (1, 2):
                raise row.fault("exception_type", "must be 1 or 2")
            self._exceptions.setdefault(row.cells["service_id"], {})[row.day("date")] = kind == 1

    def knows(self, service: str) -> bool:
        return service in self._periods or service in self._exceptions

    def runs(self, service: str, day: date) -> bool:
        if (added := self._exceptions.get(service, {}).get(day)) is not None:
            return added
        periods = self._periods.get(service, ())
        return any(each.first <= day <= each.last and day.weekday() in each.weekdays for each in periods)

    def describe(self, services: Collection[str], near: date) -> str:
        """Give the valid dates as ranges. If they are many, give the ranges nearest to a date."""
        ranges: list[list[int]] = []
        for day in sorted({day for service in services for day in self._days(service, near)}):
            if ranges and ranges[-1][1] == day - 1:
                ranges[-1][1] = day
            else:
                ranges.append([day, day])
        if not ranges:
            return "the calendar gives no valid date"
        nearest = sorted(ranges, key=lambda ends: min(abs(end - near.toordinal()) for end in ends))
        text = ", ".join(_range_text(first, last) for first, last in sorted(nearest[:RANGES_LISTED]))
        if others := len(nearest[RANGES_LISTED:]):
            text += f", and {others} more ranges within {_range_text(ranges[0][0], ranges[-1][1])}"
        return f"valid dates are {text}"

    def _days(self, service: str, near: date) -> Iterator[int]:
        days = set(self._exceptions.get(service, ()))
        for period in self._periods.get(service, ()):
            first = period.first.toordinal()
            last = period.last.toordinal()
            middle = min(max(near.toordinal(), first), last)
            searched = range(max(first, middle - DAYS_SEARCHED), min(last, middle + DAYS_SEARCHED) + 1)
            days.update(map(date.fromordinal, searched))
        return (day.toordinal() for day in days if self.runs(service, day))


def _range_text(first: int, last: int) -> str:
    return " to ".join(str(date.fromordinal(day)) for day in sorted({first, last}))
