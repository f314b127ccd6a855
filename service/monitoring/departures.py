"""Departures as they happen. The console's punctuality and the metrics of each platform both start here."""

from operator import attrgetter
from typing import NamedTuple

from metropace.control.view import LineView
from metropace.railway.line import StopKind
from metropace.railway.timetable import Visit


class Departure(NamedTuple):
    train: str
    visit: Visit
    time_s: float
    due_s: float  # by the plan, or by the timetable while no train is given the plan

    @property
    def delay_s(self) -> float:
        return self.time_s - self.due_s

    @property
    def timetable_delay_s(self) -> float:
        return self.time_s - self.visit.departure_s


class DepartureWatch:
    """A train reports its last departure in every cycle. The watch picks out those that are news."""

    def __init__(self) -> None:
        self._last: dict[str, Departure] = {}  # by train

    def note(self, view: LineView) -> list[Departure]:
        """Return the new departures. A train seen for the first time brings the one that it last made."""
        news = []
        for name, train in view.trains.items():
            visit = train.previous
            left_s = train.report.departure_s
            if visit is None or left_s is None or not train.report.has_surely_left:
                continue
            last = self._last.get(name)
            if last and last.time_s == left_s and last.visit == visit:
                continue
            departure = Departure(train=name, visit=visit, time_s=left_s, due_s=view.due_departure_s(visit))
            self._last[name] = departure
            news.append(departure)
        for name in self._last.keys() - view.trains.keys() - view.doubts.keys():
            del self._last[name]
        return news


class PlatformDepartures:
    """The last two departures from each of the site's platforms, by stop."""

    def __init__(self) -> None:
        self.last: dict[str, Departure] = {}
        self.before: dict[str, Departure] = {}
        self._watch = DepartureWatch()

    def note(self, view: LineView) -> None:
        if not view.trains:  # a headway must not span a night, or an outage that hid departures
            self.last = {}
            self.before = {}
            self._watch = DepartureWatch()
        stops = view.railway.line.stops
        news = [
            departure
            for departure in self._watch.note(view)
            if stops[departure.visit.stop].kind is StopKind.PLATFORM and self._follows_the_last(departure)
        ]
        for departure in sorted(news, key=attrgetter("time_s", "due_s")):
            stop = departure.visit.stop
            if stop in self.last:
                self.before[stop] = self.last[stop]
            self.last[stop] = departure

    def _follows_the_last(self, departure: Departure) -> bool:
        """Say whether it is neither an older departure that is heard of late, nor the last one corrected."""
        last = self.last.get(departure.visit.stop)
        if last is None:
            return True
        return departure.time_s > last.time_s and departure.visit.leaving_trip != last.visit.leaving_trip
