"""The way that a train is expected to go, with the line's usual running times and dwells."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

from metropace.railway.line import Leg, Line, StopKind
from metropace.railway.model import Railway
from metropace.railway.timetable import Call, Trip, Visit


@dataclass(slots=True, eq=False)
class Path:
    """These are one train's visits, from a few stops back to well ahead."""

    train: str
    visits: list[Visit]
    number: int  # of the visit that it is at or running to
    laid_s: float  # since when it has waited for its times
    seen_s: float
    is_timed: bool = False  # until then its times are a guess, and it is not regulated
    is_laying_over: bool = False  # at or near a turn-back from which the ATS is left to send it off

    def shift(self, by_s: float) -> None:
        self.visits = [
            Visit(
                each.stop,
                each.arrival_s + by_s,
                each.departure_s + by_s,
                each.arriving_trip,
                each.leaving_trip,
            )
            for each in self.visits
        ]

    def trips(self) -> Iterator[Trip]:
        """Yield the visits as trips. A visit at which the trip changes is a call of both."""
        calls: list[Call] = []
        for visit in self.visits:
            call = Call(visit.stop, visit.arrival_s, visit.departure_s)
            if calls and visit.arriving_trip != visit.leaving_trip:
                yield Trip(id=visit.arriving_trip, route="", train=self.train, calls=(*calls, call))
                calls = []
            calls.append(call)
        yield Trip(id=self.visits[-1].leaving_trip, route="", train=self.train, calls=tuple(calls))


class Ways:
    """Lays paths. Where the line divides, a train is expected to go the way that it went last time."""

    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        line = railway.line
        self._onward: dict[str, str] = {}  # by stop: the way of the first route, or else of the first leg
        for stop, following in itertools.chain(*map(itertools.pairwise, line.routes.values()), line.legs):
            self._onward.setdefault(stop, following)
        self._taken: dict[str, dict[str, str]] = {}  # the same for each train, where it went another way
        steps = {step for stops in line.routes.values() for step in itertools.pairwise(stops)} or line.legs
        self._routes_divide = any(self._onward[stop] != following for stop, following in steps)
        self._turn_backs = _turn_backs(line)
        self._trips_begun = 0

    @property
    def divide(self) -> bool:
        """Tell whether the routes take different ways, or a train in service has left the usual one."""
        return self._routes_divide or bool(self._taken)

    def turn(self, path: Path, *, after: int, stop: str) -> None:
        """Send a path to another stop than was expected after one of its visits, and remember that."""
        junction = path.visits[after].stop
        self._taken.setdefault(path.train, {})[junction] = stop
        if stop == self._onward[junction]:
            del self._taken[path.train][junction]
        if not self._taken[path.train]:
            self.forget(path.train)
        del path.visits[after + 1 :]
        self._append(path, stop)
        path.number = after + 1

    def forget(self, train: str) -> None:
        self._taken.pop(train, None)

    def begin(self, train: str, *, previous: str | None, stop: str, now_s: float) -> Path:
        """Return the path of a train that reaches this stop now."""
        first = previous or stop
        trip = self._new_trip(train)
        dwell_s = self._railway.line.stops[first].dwell_s
        visit = Visit(first, now_s, now_s + dwell_s, arriving_trip=trip, leaving_trip=trip)
        path = Path(train, [visit], number=0, laid_s=now_s, seen_s=now_s)
        if previous:
            self._append(path, stop)
            path.number = 1
            path.shift(now_s - path.visits[1].arrival_s)
        return path

    def extend(self, path: Path, visits_ahead: int) -> None:
        while len(path.visits) - path.number <= visits_ahead and (stop := self.following(path)):
            self._append(path, stop)

    def following(self, path: Path) -> str | None:
        """Return the stop after a path's last one, or None at a dead end."""
        return self._way(path.train, path.visits[-1].stop)

    def _way(self, train: str, stop: str) -> str | None:
        return self._taken.get(train, {}).get(stop, self._onward.get(stop))

    def _new_trip(self, train: str) -> str:
        """Return a name that no trip has had, even one of a train that has left service and come back."""
        self._trips_begun += 1
        return f"{train}/{self._trips_begun}"

    def _append(self, path: Path, stop: str) -> None:
        railway = self._railway
        last = path.visits[-1]
        arrival_s = last.departure_s + railway.usual_run_s((last.stop, stop))
        leaving_trip = last.leaving_trip
        # A trip calls at a stop once, so one that goes round a ring ends before it is back.
        stops_so_far = {visit.stop for visit in path.visits if visit.leaving_trip == leaving_trip}
        onward = self._way(path.train, stop)
        if onward and (stop in self._turn_backs or onward in stops_so_far - self._turn_backs):
            leaving_trip = self._new_trip(path.train)
        departure_s = arrival_s + railway.line.stops[stop].dwell_s
        path.visits.append(Visit(stop, arrival_s, departure_s, last.leaving_trip, leaving_trip))


def _turn_backs(line: Line) -> set[str]:
    """Return the stops at which every trip ends."""
    passed = {stop for stops in line.routes.values() for stop in stops[1:-1]}
    turn_backs = {stops[-1] for stops in line.routes.values()} - passed
    for name, stop in line.stops.items():
        pairs = list(itertools.product(line.legs_into(name), line.legs_out_of(name)))
        reverses = bool(pairs) and all(_goes_back(line, into, out_of) for into, out_of in pairs)
        if stop.kind is not StopKind.PLATFORM or (reverses and name not in passed):
            turn_backs.add(name)
    # A ring has none, so its trips end where there is most time to spare.
    return turn_backs or {max(line.stops.values(), key=lambda stop: stop.dwell_s - stop.min_dwell_s).id}


def _goes_back(line: Line, into: Leg, out_of: Leg) -> bool:
    """Tell whether a leg leads back to the station before, or back along the same chainage."""
    same_station = line.stops[into.from_stop].station == line.stops[out_of.to_stop].station
    return same_station or (into.to_m == out_of.from_m and into.direction != out_of.direction)
