"""What the metrics must remember between scrapes, in bounded space."""

from collections.abc import Iterable
from typing import NamedTuple

from metropace.control.tracking.tracker import Tracker
from metropace.railway.line import StopKind
from metropace.railway.timetable import Visit

MOST_STRANGERS = 200
# No substation comes near this, so a faster rise is a meter that was changed or misread.
IMPOSSIBLE_POWER_W, METER_LAG_S = 50e6, 60.0


def due_departure_s(tracker: Tracker, visit: Visit) -> float:
    """By the plan, or by the timetable while no train is given the plan."""
    return tracker.schedule.departure_s(visit) if tracker.sending else visit.departure_s


class Departure(NamedTuple):
    time_s: float
    planned_s: float
    timetabled_s: float
    trip: str


class Departures:
    """The last two that were seen at each of the site's platforms."""

    def __init__(self) -> None:
        self.last: dict[str, Departure] = {}
        self.before: dict[str, Departure] = {}

    def note(self, tracker: Tracker) -> None:
        if not tracker.trains:  # a headway must not span a night, or an outage that hid departures
            self.last, self.before = {}, {}
        stops, news = tracker.railway.line.stops, []
        for train in tracker.trains.values():
            visit, left_s = train.previous, train.report.departure_s
            if visit is None or left_s is None or stops[visit.stop].kind is not StopKind.PLATFORM:
                continue
            last = self.last.get(visit.stop)
            if last is None or (left_s > last.time_s and visit.leaving_trip != last.trip):
                planned_s = due_departure_s(tracker, visit)
                news.append((Departure(left_s, planned_s, visit.departure_s, visit.leaving_trip), visit.stop))
        for departure, stop in sorted(news):
            if stop in self.last:
                self.before[stop] = self.last[stop]
            self.last[stop] = departure


class Energy:
    """The sum of each meter's rises, which never falls, though a meter may be reset or roll over."""

    def __init__(self) -> None:
        self._last: dict[str, tuple[float, float, float]] = {}

    def total_j(self, substation: str, meter_j: float, now_s: float) -> float:
        total_j, last_j, last_s = self._last.get(substation, (0.0, meter_j, now_s))
        if 0 < meter_j - last_j < IMPOSSIBLE_POWER_W * (now_s - last_s + METER_LAG_S):
            total_j += meter_j - last_j
        self._last[substation] = total_j, meter_j, now_s
        return total_j


class TrainLabels:
    """The site's own trains, and the first few others: a feed may make up a name for every trip."""

    def __init__(self, own: Iterable[str]) -> None:
        self._names = set(own)
        self._most = len(self._names) + MOST_STRANGERS

    def admits(self, train: str) -> bool:
        if len(self._names) < self._most:
            self._names.add(train)
        return train in self._names
