"""A whole day that can be run: a pattern for each half hour, then train by train against the real limits.

It uses Assis's costs, but departs from the thesis in four ways.

- Trains are tracked round a closed cycle. The thesis's line is open, with a spare train always at hand.
- Waiting costs the true parabola, and whole fleets are searched. One unknown needs no linear programme, and
  no rounding afterwards.
- Loads follow each train through demand that changes. The thesis gives a train one matrix for its whole trip.
- Running times are the train's own, the fastest level's plus the margin, so that the plant can keep them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from metropace.planning.timetable.chaining import Pick, Terminus, chain, cycle_stops
from metropace.planning.timetable.journeys import Journeys, least_dwells_s
from metropace.planning.timetable.loads import loads_of
from metropace.planning.timetable.request import Infeasible, Planned, Request
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.timetabling import CLEARANCE_S
from metropace.railway.timetable import clock_text

PATTERN_S = 1800
SAMPLED_S = 300


class _Pattern(NamedTuple):
    headway_s: float
    dwells_s: Floats


class _Lap(NamedTuple):
    dwells_s: Floats
    leaves_s: Floats
    returns_s: float


def plan_day(request: Request) -> Planned:
    """The first train leaves a cycle early, so that every platform has a service from the start."""
    day = _Day(request)
    laps = list(day.laps())
    departures_s, dwells_s = (
        [float(lap.leaves_s[0]) for lap in laps],
        np.array([lap.dwells_s for lap in laps]),
    )
    timetable, _ = chain(request, departures_s, dwells_s, np.tile(day.runs_s, (len(laps), 1)))
    unserved = day.journeys.unserved
    notes = []
    if unserved >= 1:
        notes.append(f"{unserved:.0f} passengers are left out: no one route takes them all the way")
    return Planned(timetable, loads_of(request, timetable), {}, notes)


class _Day:
    def __init__(self, request: Request) -> None:
        railway, self._request = request.railway, request
        self._limits, self.journeys, self._terminus = (
            railway.timetabling,
            Journeys(request),
            Terminus(request),
        )
        self._names = names = cycle_stops(request)
        stops = [railway.line.stops[name] for name in names]
        legs = zip(names, [*names[1:], names[0]], strict=True)
        self.runs_s = np.ceil([railway.level_times_s[key][0] * (1 + request.running_margin) for key in legs])
        least_s, self._through = least_dwells_s(request)
        self._least_s = np.ceil(least_s)
        self._berths = np.array([stop.berths for stop in stops])
        self._patterns: dict[int, _Pattern] = {}

    def laps(self) -> Iterator[_Lap]:
        request = self._request
        first_s = max(math.floor(request.start_s - self._cycle_s(self._least_s)), self._least_s[0])
        before_s = self._leaves_s(first_s, self._least_s) - self._limits.max_headway_s
        aim_s = first_s
        while before_s[0] < request.end_s or aim_s == first_s:
            lap, pick = self._next_lap(before_s, aim_s)
            self._terminus.dispatch(lap.leaves_s[0], pick, lap.returns_s)
            yield lap
            before_s = lap.leaves_s
            # The fraction of a second is kept, so that rounding does not add up over a cycle.
            aim_s = aim_s if round(aim_s) == before_s[0] else before_s[0]
            aim_s += self._pattern(before_s[0]).headway_s

    def _next_lap(self, before_s: Floats, aim_s: float) -> tuple[_Lap, Pick]:
        """The departure nearest the aim that has a train, a berth and room for everyone."""
        limits, last_s = self._limits, before_s[0]
        earliest_s, latest_s = (
            math.ceil(last_s + limits.min_headway_s),
            math.floor(last_s + limits.max_headway_s),
        )
        crowding, lack = "timetabling.min_headway_s: no whole second lies between it and max_headway_s", ""
        for departure_s in sorted(range(earliest_s, latest_s + 1), key=lambda at_s: abs(at_s - aim_s)):
            if departure_s > latest_s:
                continue
            lap, cause = self._lap(before_s, departure_s)
            if cause:
                latest_s = departure_s - 1  # a later train would fare worse
                crowding = f"{cause}, even at timetabling.min_headway_s"
            elif (pick := self._terminus.pick(departure_s)) is None:
                lack = lack or f"service.trains: all {self._request.fleet} are out when the next must leave"
            elif not pick.fits:
                lack = lack or f"stops.csv: berths: {self._names[0]} cannot turn trains so often"
            else:
                return lap, pick
        raise Infeasible(f"at {clock_text(aim_s)}, {lack or crowding}")

    def _lap(self, before_s: Floats, departure_s: float) -> tuple[_Lap, str]:
        """With the limit that it breaks, if any."""
        limits, dwells_s = self._limits, self._pattern(departure_s).dwells_s
        while True:  # longer dwells gather more passengers, but far less than they let through
            leaves_s = self._leaves_s(departure_s, dwells_s)
            leaves_s += np.maximum.accumulate(
                np.maximum(np.ceil(before_s + limits.min_headway_s) - leaves_s, 0)
            )
            dwells_s = np.append(dwells_s[0], np.diff(leaves_s) - self.runs_s[:-1])
            boarding, alighting, loads = self.journeys.between(before_s, leaves_s)
            needed_s = np.maximum(dwells_s, self._needed_s(boarding + alighting))
            too_long = self._through & (needed_s > limits.max_dwell_s)
            if (needed_s[1:] == dwells_s[1:]).all() or too_long.any() or loads.max() > limits.capacity:
                break
            dwells_s = needed_s
        lap = _Lap(dwells_s, leaves_s, float(leaves_s[-1] + self.runs_s[-1]))
        if loads.max() > limits.capacity:
            stop = self._names[loads.argmax()]
            return lap, f"timetabling.capacity: a train would leave {stop} with {loads.max():.0f}"
        if too_long.any():
            stop = self._names[too_long.argmax()]
            return lap, f"timetabling.max_dwell_s: passengers need {needed_s[too_long][0]:.0f} s at {stop}"
        if (blocked := (dwells_s + CLEARANCE_S > self._berths * (leaves_s - before_s))[1:]).any():
            stop = self._names[1 + blocked.argmax()]
            raise Infeasible(
                f"at {clock_text(departure_s)}, stops.csv: berths: {stop} cannot take trains so often"
            )
        return lap, ""

    def _pattern(self, departure_s: float) -> _Pattern:
        number = int(departure_s // PATTERN_S)
        if number not in self._patterns:
            self._patterns[number] = self._best_pattern(number * PATTERN_S)
        return self._patterns[number]

    def _best_pattern(self, from_s: float) -> _Pattern:
        """Assis's constant headway for the half hour's heaviest flows, tried for each whole fleet."""
        limits = self._limits
        passes_s = (
            self._leaves_s(at_s, self._least_s) for at_s in from_s + np.arange(0, PATTERN_S + 1, SAMPLED_S)
        )
        boarding, alighting, loads = (
            np.max([self.journeys.between(each - SAMPLED_S, each) for each in passes_s], axis=0) / SAMPLED_S
        )
        comfortable, desired = (
            limits.capacity * percent / 100
            for percent in (limits.comfortable_percent, limits.desired_percent)
        )
        options = []
        for trains in range(1, self._request.fleet + 1):
            dwells_s = self._least_s
            for _ in range(4):
                headway_s = max(self._cycle_s(dwells_s) / trains, limits.min_headway_s)
                dwells_s = self._needed_s((boarding + alighting) * min(headway_s, limits.max_headway_s))
                dwells_s = np.where(self._through, np.minimum(dwells_s, limits.max_dwell_s), dwells_s)
            headway_s = max(self._cycle_s(dwells_s) / trains, limits.min_headway_s)
            cost = (
                limits.waiting_weight * boarding.sum() * headway_s**2 / 2
                + limits.trip_time_weight * dwells_s.sum()
                + limits.load_weight * np.abs(loads * headway_s - desired).sum()
            )
            excess = max(headway_s - limits.max_headway_s, 0), max(loads.max() * headway_s - comfortable, 0)
            options.append(((*excess, cost, trains), _Pattern(headway_s, dwells_s)))
        return min(options, key=lambda option: option[0])[1]

    def _needed_s(self, exchanged: Floats) -> Floats:
        limits = self._limits
        passengers_s = np.ceil(exchanged / limits.door_rate_per_s + limits.control_margin_s)
        needed_s: Floats = np.maximum(self._least_s, np.where(exchanged > 0, passengers_s, 0))
        return needed_s

    def _leaves_s(self, departure_s: float, dwells_s: Floats) -> Floats:
        leaves_s: Floats = departure_s + np.append(0.0, np.cumsum(self.runs_s[:-1] + dwells_s[1:]))
        return leaves_s

    def _cycle_s(self, dwells_s: Floats) -> float:
        return float(self.runs_s.sum() + dwells_s.sum())
