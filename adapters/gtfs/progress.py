"""When a trip reaches and leaves each of its stops, by what a feed last said."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from metropace.adapters.gtfs.matching import Matcher
from metropace.adapters.gtfs.messages import Event, StopUpdate, TripUpdate, Vehicle
from metropace.adapters.gtfs.timetabled import Working
from metropace.config.site import Site
from metropace.railway.timetable import Call

LONGEST_DETENTION_S = 300.0  # a train that is due later than this, and its run, may not have set out
STANDING_S = 10.0  # that a train seen at a platform is taken to stay
QUICKEST = 0.5  # of the site's fastest level, which may be a guess
FURTHEST_M = 1000.0  # from the straight line between two stations
DEGREE_M = 111_200.0


class Delay(NamedTuple):
    """At the first stop that the feed gives a time for."""

    stop: str
    delay_s: float | None  # after the published time; None if the trip has none
    stated_delay_s: float | None  # the feed's own figure


class Progress(NamedTuple):
    calls: tuple[Call, ...]
    passed: frozenset[int]  # the calls that it runs through
    delay: Delay


class _Seen(NamedTuple):
    """The call that a vehicle is at or running to."""

    number: int
    call: Call


class CallTimes:
    """It joins a trip's update and its vehicle's position into a time for every call."""

    def __init__(self, site: Site, matcher: Matcher) -> None:
        self._railway = site.railway
        self._coordinates = site.gtfs.coordinates
        self._matcher = matcher

    def progress(
        self, working: Working, update: TripUpdate, vehicle: Vehicle | None, now_s: float, old: Sequence[Call]
    ) -> Progress | None:
        """`old` is the last estimate for the same calls, if any. None if the feed says nothing of use."""
        planned = working.trip.calls
        pairs = dict(self._matcher.pair(working, update.stops))
        skipped = {number for number, stop in pairs.items() if stop.skipped}
        pairs = {number: stop for number, stop in pairs.items() if number not in skipped}
        passed = frozenset(skipped | (working.passed - pairs.keys()))
        stated = {
            n: call for n, stop in pairs.items() if (call := self._stated(working, n, stop, now_s, old))
        }
        seen = self._seen(working, vehicle, now_s) if vehicle else None
        if stated:
            first = min(stated)
            delay = self._delay(working, first, pairs[first])
            if seen and vehicle and vehicle.standing and seen.number >= first - 1:
                stated = _standing(stated, seen.number, seen.call, vehicle.time_s - self._matcher.origin_s)
        elif seen:
            stated = {seen.number: seen.call}
            delay = Delay(seen.call.stop, _late_s(working, seen.number, seen.call), update.delay_s)
        elif (late_s := update.delay_s) is not None and not working.added:
            stated = {n: _shifted(_published(working, n), late_s) for n in range(len(planned))}
            ahead = next((call for call in stated.values() if call.departure_s >= now_s), planned[-1])
            delay = Delay(ahead.stop, late_s, late_s)
        elif skipped and not working.added:
            stated = {0: _published(working, 0)}
            delay = Delay(planned[0].stop, None, None)
        else:
            return None
        return Progress(self._filled(planned, stated, passed, now_s, old), passed, delay)

    def _time_s(self, event: Event | None, published_s: float | None) -> float | None:
        """A time outranks a delay."""
        if event and event.time_s:
            return event.time_s - self._matcher.origin_s
        if event is None or event.delay_s is None or published_s is None:
            return None
        return published_s + event.delay_s

    def _stated(
        self, working: Working, number: int, update: StopUpdate, now_s: float, old: Sequence[Call]
    ) -> Call | None:
        published = _published(working, number)
        stop = published.stop
        arrival_s = self._time_s(update.arrival, None if working.added else published.arrival_s)
        departure_s = self._time_s(update.departure, None if working.added else published.departure_s)
        dwell_s = self._railway.line.stops[stop].min_dwell_s
        if departure_s is None or number == len(working.trip.calls) - 1:
            arrival_s = departure_s if arrival_s is None else arrival_s
            return (
                None
                if arrival_s is None
                else Call(stop=stop, arrival_s=arrival_s, departure_s=arrival_s + dwell_s)
            )
        if arrival_s is not None and arrival_s == departure_s <= now_s:  # still listed: it has just come in
            departure_s += dwell_s
        elif arrival_s is None or arrival_s >= departure_s:
            arrival_s = departure_s - dwell_s
            if old and old[number].arrival_s <= now_s < old[number].departure_s:  # it is standing there
                arrival_s = min(arrival_s, old[number].arrival_s)
        return Call(stop=stop, arrival_s=arrival_s, departure_s=departure_s)

    def _delay(self, working: Working, number: int, update: StopUpdate) -> Delay:
        published = _published(working, number)
        arriving = update.arrival and (not update.departure or number == len(working.trip.calls) - 1)
        event = update.arrival if arriving else update.departure
        published_s = published.arrival_s if arriving else published.departure_s
        time_s = None if working.added else self._time_s(event, published_s)
        delay_s = None if time_s is None else time_s - published_s
        return Delay(stop=published.stop, delay_s=delay_s, stated_delay_s=event.delay_s if event else None)

    def _seen(self, working: Working, vehicle: Vehicle, now_s: float) -> _Seen | None:
        planned = working.trip.calls
        seen_s = vehicle.time_s - self._matcher.origin_s
        number = self._matcher.find(working, vehicle.stop, vehicle.sequence)
        share = 0.5
        if not (vehicle.standing and number is not None) and vehicle.coordinates:
            legs = range(1, len(planned)) if number is None else range(max(number, 1), number + 1)
            number, share = self._nearest(planned, legs, vehicle.coordinates) or (number, share)
        elif number is not None and vehicle.standing:
            share = 1.0
        if number is None:
            return None
        call = planned[number]
        if number == 0 or (share == 1.0 and vehicle.standing):
            leave_s = max(seen_s, now_s) + STANDING_S
            if number == 0:
                leave_s = max(leave_s, _published(working, 0).departure_s)
            arrival_s = seen_s if vehicle.standing else leave_s - STANDING_S
            return _Seen(number, Call(stop=call.stop, arrival_s=arrival_s, departure_s=leave_s))
        due_s = seen_s + (1 - share) * (call.arrival_s - planned[number - 1].departure_s)
        leave_s = due_s + call.departure_s - call.arrival_s
        return _Seen(number, Call(stop=call.stop, arrival_s=due_s, departure_s=leave_s))

    def _nearest(
        self, calls: Sequence[Call], numbers: range, point: tuple[float, float]
    ) -> tuple[int, float] | None:
        """The call at the end of the nearest leg, and the share of that leg that lies behind."""
        east_m = DEGREE_M * math.cos(math.radians(point[0]))
        places = [self._coordinates.get(self._railway.line.stops[call.stop].station) for call in calls]
        offsets_m = [
            complex((place[1] - point[1]) * east_m, (place[0] - point[0]) * DEGREE_M) if place else None
            for place in places
        ]
        found = []
        for number in numbers:
            start = offsets_m[number - 1]
            end = offsets_m[number]
            if start is not None and end is not None and start != end:
                share = min(max((start / (start - end)).real, 0.0), 1.0)
                found.append((abs(start + share * (end - start)), number, share))
        return min(found)[1:] if found and min(found)[0] <= FURTHEST_M else None

    def _filled(
        self,
        planned: Sequence[Call],
        stated: Mapping[int, Call],
        passed: frozenset[int],
        now_s: float,
        old: Sequence[Call],
    ) -> tuple[Call, ...]:
        """A delay holds up to the next stated time, and the first one for the calls before it too."""
        first = min(stated)
        late_s = stated[first].arrival_s - planned[first].arrival_s
        calls = [_shifted(call, late_s) for call in planned[:first]]
        if calls and calls[-1].departure_s <= now_s + LONGEST_DETENTION_S:  # feeds drop the stops left behind
            left_s = old[first - 1].departure_s if old and old[first - 1].departure_s <= now_s else math.inf
            left_s = left_s if left_s < stated[first].arrival_s else min(calls[-1].departure_s, now_s)
            calls = [_shifted(call, left_s - calls[-1].departure_s) for call in calls]
        for number in range(first, len(planned)):
            call = stated.get(number) or _shifted(planned[number], late_s)
            arrival_s = call.arrival_s
            late_s = call.departure_s - planned[number].departure_s
            if number > first:
                least_s = QUICKEST * self._railway.level_times_s[planned[number - 1].stop, call.stop][0]
                arrival_s = max(arrival_s, calls[-1].departure_s + least_s)
            departure_s = arrival_s if number in passed else max(arrival_s, call.departure_s)
            calls.append(Call(stop=call.stop, arrival_s=arrival_s, departure_s=departure_s))
        return tuple(calls)


def _standing(stated: Mapping[int, Call], number: int, seen: Call, seen_s: float) -> dict[int, Call]:
    """A vehicle at a platform outranks a forecast that it has yet to come, or had left before."""
    forecast = stated.get(number, Call(stop=seen.stop, arrival_s=seen_s, departure_s=seen_s + STANDING_S))
    departure_s = forecast.departure_s if forecast.departure_s >= seen_s else seen.departure_s
    call = Call(stop=seen.stop, arrival_s=min(forecast.arrival_s, seen_s), departure_s=departure_s)
    return {number: call} | {later: each for later, each in stated.items() if later > number}


def _published(working: Working, number: int) -> Call:
    """The site keeps one published time for each call; the other is its own dwell away."""
    call = working.trip.calls[number]
    published_s = working.feed_calls[number].published_s
    own_s = call.arrival_s if number == len(working.trip.calls) - 1 else call.departure_s
    return call if published_s is None else _shifted(call, published_s - own_s)


def _late_s(working: Working, number: int, call: Call) -> float | None:
    published = _published(working, number)
    if working.added:
        return None
    last = number == len(working.trip.calls) - 1
    return call.arrival_s - published.arrival_s if last else call.departure_s - published.departure_s


def _shifted(call: Call, by_s: float) -> Call:
    return Call(stop=call.stop, arrival_s=call.arrival_s + by_s, departure_s=call.departure_s + by_s)
