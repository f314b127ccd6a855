"""GTFS's service days."""

import datetime
from zoneinfo import ZoneInfo

DAY_S = 86_400


def day_start_s(date: datetime.date, zone: ZoneInfo) -> float:
    """In Unix time: noon less twelve hours, which is not midnight on a day when the clocks change."""
    return datetime.datetime.combine(date, datetime.time(12), zone).timestamp() - DAY_S / 2


def days_around(unix_s: float, zone: ZoneInfo) -> list[datetime.date]:
    """Yesterday, today and tomorrow."""
    today = datetime.datetime.fromtimestamp(unix_s, zone).date()
    return [today + datetime.timedelta(days) for days in (-1, 0, 1)]
