"""A site's cycle and demand, in the terms of Assis's model. Its yard is the cycle's last stop."""

import numpy as np
from numpy.typing import NDArray

from metropace.planning.timetable.assis.model import Binds, Flows, Limit, Problem, Train
from metropace.planning.timetable.chaining import cycle_stops
from metropace.planning.timetable.journeys import Journeys, least_dwells_s
from metropace.planning.timetable.request import Infeasible, Request
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.timetabling import CLEARANCE_S
from metropace.railway.timetable import clock_text

# At each stop, the first and the last period in which a train's passengers come. 0 is before all demand.
Periods = NDArray[np.intp]


def widest(one: Periods, other: Periods) -> Periods:
    return np.array([np.minimum(one[0], other[0]), np.maximum(one[1], other[1])])


def departures_s(start_s: float, train: Train) -> Floats:
    return np.cumsum(np.append(start_s, (train.runs_s + train.dwells_s)[1:]))


class Cycle:
    def __init__(self, request: Request) -> None:
        self._request, self._names = request, cycle_stops(request)
        self.problem = _problem(request, self._names)
        journeys = Journeys(request)
        self._rates = np.pad(journeys.rates[..., :-1], ((1, 1), (0, 0), (0, 0)))  # with none before and after
        self._rates[1:-1, :, 0] += journeys.rates[..., -1]
        self.unserved = journeys.unserved

    def empty_train(self) -> Train:
        problem = self.problem
        headways_s = np.full(len(self._names), problem.min_headway_s)
        return Train(problem.min_headway_s, headways_s, problem.min_dwells_s, problem.min_runs_s)

    def periods(self, start_s: float, train: Train, behind_s: float | None = None) -> Periods:
        """For a train that leaves the first stop then. `behind_s` replaces its headways."""
        edges_s, leaves_s = self._request.demand.edges_s, departures_s(start_s, train)
        since_s = leaves_s - (train.headways_s if behind_s is None else behind_s)
        first = np.searchsorted(edges_s, since_s, side="right")
        return np.array([first, np.maximum(first, np.searchsorted(edges_s, leaves_s))])

    def flows(self, periods: Periods) -> Flows:
        """The highest rates in those periods, so that no load is underestimated."""
        first, last = periods
        stops = np.arange(len(first))
        each = [self._rates[np.minimum(first + on, last), stops] for on in range((last - first).max() + 1)]
        alighting = np.max(each, axis=0)
        return Flows(alighting.sum(axis=1), alighting)

    def infeasible(self, binds: Binds, start_s: float, train: Train) -> Infeasible:
        problem, fleet = self.problem, self._request.fleet
        if binds.limit is Limit.FLEET:
            return Infeasible(
                f"at {clock_text(start_s)}, service.trains: {fleet} cannot run as often as the passengers "
                "and timetabling.max_headway_s demand"
            )
        stop, when = self._names[binds.stop % len(self._names)], departures_s(start_s, train)
        least = f"even at timetabling.min_headway_s ({problem.min_headway_s:.0f} s)"
        if binds.limit is Limit.CAPACITY:
            cause = (
                f"timetabling.capacity: a train would leave {stop} with over {problem.capacity:.0f}, {least}"
            )
        elif binds.limit is Limit.MAX_DWELL:
            most_s = problem.max_dwells_s[binds.stop]
            by_berths = most_s != self._request.railway.timetabling.max_dwell_s
            key = "stops.csv: berths" if by_berths else "timetabling.max_dwell_s"
            cause = f"{key}: trains would have to stand over {most_s:.0f} s at {stop}, {least}"
        else:
            cause = f"timetabling.max_headway_s: the gap at {stop} would be longer"
        return Infeasible(f"at {clock_text(when[binds.stop % len(when)])}, {cause}")


def _problem(request: Request, names: list[str]) -> Problem:
    railway, limits = request.railway, request.railway.timetabling
    stops = [railway.line.stops[name] for name in names]
    legs = zip([names[-1], *names[:-1]], names, strict=True)
    runs_s = np.array([railway.level_times_s[key][0] for key in legs]) * (1 + request.running_margin)
    least_s, through = least_dwells_s(request)
    berths = np.array([stop.berths for stop in stops])
    clear_s = (least_s + CLEARANCE_S) / berths
    if clear_s.max() > limits.max_headway_s:
        raise Infeasible(
            f"stops.csv: berths: {names[clear_s.argmax()]} cannot take a train in each "
            "timetabling.max_headway_s"
        )
    min_headway_s = max(limits.min_headway_s, float(clear_s.max()))
    most_s = np.minimum(berths * min_headway_s - CLEARANCE_S, np.where(through, limits.max_dwell_s, np.inf))
    return Problem(
        min_runs_s=runs_s,
        max_runs_s=runs_s,
        min_dwells_s=least_s,
        max_dwells_s=np.maximum(least_s, most_s),
        min_headway_s=min_headway_s,
        max_headway_s=limits.max_headway_s,
        desired=limits.capacity * limits.desired_percent / 100,
        comfortable=limits.capacity * limits.comfortable_percent / 100,
        capacity=limits.capacity,
        door_rate_per_s=limits.door_rate_per_s,
        waiting_weight=limits.waiting_weight,
        trip_time_weight=limits.trip_time_weight,
        load_weight=limits.load_weight,
        margin_s=limits.control_margin_s,
        fleet=request.fleet,
    )
