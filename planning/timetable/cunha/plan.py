"""Cunha's timetable for a request, batch by batch."""

import itertools
from collections.abc import Callable

from metropace.planning.timetable.cunha.bill import bill_of, metered_kwh
from metropace.planning.timetable.cunha.circuit import Circuit
from metropace.planning.timetable.cunha.decomposition import solve_decomposed
from metropace.planning.timetable.cunha.model import Batch, loads
from metropace.planning.timetable.cunha.pattern import LOAD_RESERVE, Journey, Kind, Pattern, lay_out
from metropace.planning.timetable.cunha.programme import Programme, Unsolved, solve_whole
from metropace.planning.timetable.request import Infeasible, Planned, Request
from metropace.railway.physics.kernel import Floats
from metropace.railway.settings.cunha import Cunha
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Call, Timetable, Trip, clock_text

Solver = Callable[[Programme], tuple[Floats, int]]
MOST_REFRESHES = 8


def plan_whole(request: Request, settings: Cunha) -> Planned:
    """Each batch is one cone programme. Raises Infeasible."""
    return _plan(Circuit(request, settings), solve_whole)


def plan_decomposed(request: Request, settings: Cunha) -> Planned:
    """Each batch is solved platform by platform. Raises Infeasible."""
    return _plan(Circuit(request, settings), solve_decomposed)


def _plan(circuit: Circuit, solve: Solver) -> Planned:
    settings, pattern = circuit.settings, lay_out(circuit)
    count, iterations = len(pattern.journeys), 0
    for first in range(0, count, settings.batch_trips):
        numbers = range(first, min(first + settings.batch_trips + settings.overlap_trips, count))
        iterations += _settle(circuit, pattern, numbers, solve)
        if numbers.stop == count:
            break
    cost = Batch(circuit, pattern, range(count)).programme.cost
    timetable, carried = _timetable(circuit, pattern)
    figures = {"cost": float(cost), "iterations": float(iterations)}
    for kind in Kind:
        figures[f"{kind.value}_trips"] = float(sum(1 for journey in pattern.journeys if journey.kind is kind))
    figures |= bill_of(settings, metered_kwh(circuit.request.railway, timetable))
    notes = [f"The first trains start at {circuit.names[0]}, and the last finish there."]
    if not figures["bill"]:
        notes.append("[cunha] gives no prices, so the plan ignores energy.")
    return Planned(timetable, carried, figures, notes)


def _settle(circuit: Circuit, pattern: Pattern, numbers: range, solve: Solver) -> int:
    """Solve, and read the demand again at the new times, until the loads are as the solver saw them."""
    iterations, allowed = 0, circuit.limits.capacity * LOAD_RESERVE
    for _ in range(MOST_REFRESHES):
        batch = Batch(circuit, pattern, numbers)
        steps, taken = solve(batch.programme)
        batch.move(steps)
        iterations += taken
        true = {journey: loads(circuit, pattern, journey) for journey in batch.journeys}
        errors = (true[journey][point] - load.at(steps) for (journey, point), load in batch.loads.items())
        if all(abs(error) <= allowed for error in errors):
            return iterations
    if all(each.max() <= circuit.limits.capacity for each in true.values()):
        return iterations
    near = clock_text(batch.journeys[0].reference_s[0])
    raise Unsolved(f"the loads of the trips after {near} did not settle within timetabling.capacity")


def _timetable(circuit: Circuit, pattern: Pattern) -> tuple[Timetable, dict[tuple[str, str], float]]:
    """A train that has been put away is used again before a new one."""
    following = {arriving: leaving for arriving, leaving in pattern.turns if arriving and leaving}
    for arriving, leaving in following.items():
        arriving.departures_s[-1], leaving.arrivals_s[0] = leaving.departures_s[0], arriving.arrivals_s[-1]
    spells = []
    for first in (journey for journey in pattern.journeys if journey not in following.values()):
        journeys = [first]
        while journeys[-1] in following:
            journeys.append(following[journeys[-1]])
        spells.append([trip for journey in journeys for trip in _trips(circuit, pattern, journey)])
    trains: list[list[Trip]] = []
    carried: dict[tuple[str, str], float] = {}
    for spell in sorted(spells, key=lambda spell: spell[0][1][0].departure_s):
        start = spell[0][1][0]
        ends = ((each[-1].calls[-1], each) for each in trains)
        idle = (each for end, each in ends if end.stop == start.stop and end.arrival_s <= start.arrival_s)
        if (worked := next(idle, None)) is None:
            trains.append(worked := [])
        if len(trains) > circuit.request.fleet:
            raise Infeasible(
                f"the fleet of {circuit.request.fleet} (service.trains) has no train "
                f"to leave {start.stop} at {clock_text(start.departure_s)}"
            )
        train = f"{trains.index(worked) + 1:02}"
        for route, calls, aboard in spell:
            worked.append(Trip(f"{train}-{len(worked) + 1:03}", route, train, calls))
            carried |= {(worked[-1].id, call.stop): aboard.get(call.stop, 0.0) for call in calls}
    return Timetable(tuple(itertools.chain.from_iterable(trains))), carried


def _trips(
    circuit: Circuit, pattern: Pattern, journey: Journey
) -> list[tuple[str, tuple[Call, ...], dict[str, float]]]:
    """Route, calls and loads of each of the site's trips that make up a journey."""
    aboard, depot, trips = loads(circuit, pattern, journey), circuit.settings.depot, []
    for route, (start, end) in zip(
        circuit.request.routes, itertools.pairwise(circuit.route_ends), strict=True
    ):
        points = [point for point in journey.points if start <= point <= end]
        if len(points) < 2:
            continue
        calls = [
            Call(circuit.names[point], float(journey.arrivals_s[point]), float(journey.departures_s[point]))
            for point in points
        ]
        stay_s = circuit.request.railway.line.stops[depot].min_dwell_s if depot else 0.0
        if depot and journey.kind is Kind.INSERTED and points[0] == journey.points[0]:
            leave_s = calls[0].arrival_s - circuit.nominal_run_s(depot, calls[0].stop)
            calls.insert(0, Call(depot, leave_s - stay_s, leave_s))
        if depot and journey.kind is Kind.WITHDRAWN and points[-1] == journey.points[-1]:
            arrive_s = calls[-1].departure_s + circuit.nominal_run_s(calls[-1].stop, depot)
            calls.append(Call(depot, arrive_s, arrive_s + stay_s))
        name = EMPTY_ROUTE if journey.kind is Kind.WITHDRAWN else route
        trips.append((name, tuple(calls), {circuit.names[at]: float(aboard[at]) for at in points[:-1]}))
    return trips
