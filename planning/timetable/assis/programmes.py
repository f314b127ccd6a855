"""Assis's three linear programmes. Numbers in brackets are the equations of the thesis."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from metropace.planning.timetable.assis.linear import Columns, Programme, Term
from metropace.planning.timetable.assis.model import Binds, Flows, Limit, Problem, Train
from metropace.railway.physics.kernel import Floats

TOLERANCE = 1e-6  # ten times that of HiGHS
SPARE_DWELL_S = 1.0  # over that of a constant headway, for changing from one headway to another


class _Unknown(NamedTuple):
    """The columns of a train."""

    dispatch: Columns
    headways: Columns
    dwells: Columns
    runs: Columns

    def solved(self, solution: Floats) -> Train:
        return Train(
            dispatch_s=float(solution[self.dispatch[0]]),
            headways_s=solution[self.headways],
            dwells_s=solution[self.dwells],
            runs_s=solution[self.runs],
        )

    def cycle(self) -> Term:
        return _total(np.append(self.dwells, self.runs))


def constant_headway(problem: Problem, flows: Flows) -> Train:
    """The train that stands for a whole period [2.63]. Its fleet is not a whole number."""
    programme = Programme()
    headway = programme.variables(1, least=problem.min_headway_s)
    headways = headway.repeat(len(problem.min_runs_s))
    train = _add_train(programme, problem, flows, headway, headways)
    _pace(programme, problem, train)
    return train.solved(programme.solve())


def whole_fleet(problem: Problem, flows: Flows, train: Train) -> Train:
    """The first of the thesis's four moves that makes the fleet whole and keeps every limit."""
    if abs(train.fleet - round(train.fleet)) < TOLERANCE:
        return train
    fewer, more = math.floor(train.fleet), math.ceil(train.fleet)

    def at(headway_s: float) -> Train:
        headways_s = np.full_like(train.headways_s, headway_s)
        return Train(headway_s, headways_s, problem.least_dwells_s(flows, headways_s), train.runs_s)

    def with_fleet(fleet: int, bound_s: float) -> Train | None:
        if (at(bound_s).fleet - fleet) * (at(train.dispatch_s).fleet - fleet) > 0:
            return None
        return at(brentq(lambda headway_s: at(headway_s).fleet - fleet, train.dispatch_s, bound_s))

    if (
        (longer := with_fleet(fewer, problem.max_headway_s))
        and flows.loads(longer.headways_s).max() <= problem.comfortable + TOLERANCE
        and (longer.dwells_s <= problem.max_dwells_s + TOLERANCE).all()
    ):
        return longer
    runs_s = train.runs_s * (fewer * train.dispatch_s - train.dwells_s.sum()) / train.runs_s.sum()
    if (runs_s >= problem.min_runs_s).all():
        return train._replace(runs_s=runs_s)
    if shorter := with_fleet(more, problem.min_headway_s):
        return shorter
    room_s = problem.max_dwells_s - train.dwells_s
    spare_s = more * train.dispatch_s - train.cycle_s
    if spare_s > room_s.sum():
        raise Binds(Limit.MAX_DWELL)
    return train._replace(dwells_s=train.dwells_s + room_s * spare_s / room_s.sum())


def variable_headway(
    problem: Problem,
    forecast: Sequence[Flows],
    leader: Train | None = None,
    *,
    last: Train | None = None,
    band_s: tuple[float, float] | None = None,
    max_dwells_s: Sequence[Floats] = (),
    returns_s: Sequence[float] = (),
    burst: float = 0,
) -> list[Train]:
    """One train for each forecast, behind `leader`, or behind whichever suits them best [2.55].

    `last` follows the batch. `band_s` narrows the headways, and `max_dwells_s` the dwells of each train.
    `returns_s` is when the leader and those before it are back at the yard, from the leader's dispatch.
    Trains follow as closely as the fleet could keep up, had it `burst` more. Closer, a gap would follow.
    """
    programme = Programme()
    stops = len(problem.min_runs_s)
    jumps = np.concatenate([programme.variables(1, weight) for weight in problem.jump_weights])
    programme.at_most([(1, jumps)], np.array(problem.max_jumps_s), Limit.JUMPS)
    trains = [_known(programme, leader) if leader else _any(programme, problem)]
    for number, flows in enumerate(forecast):
        headways = programme.variables(1 + stops, least=problem.min_headway_s)
        train = _add_train(programme, problem, flows, headways[:1], headways[1:], number)
        if band_s:
            programme.at_most([(-1, headways)], -band_s[0], Limit.HEADWAY_BAND, number)
            programme.at_most([(1, headways)], band_s[1], Limit.HEADWAY_BAND, number)
        if max_dwells_s:
            programme.at_most([(1, train.dwells)], max_dwells_s[number], Limit.MAX_DWELL, number)
        _pace(programme, problem, train, number, burst)
        _follow(programme, problem, trains[-1], train, jumps)
        trains.append(train)
    if last:
        _follow(programme, problem, trains[-1], _known(programme, last), jumps)
    if problem.fleet:
        _conserve(programme, problem.fleet, trains[1:], returns_s)
    solution = programme.solve()
    return [train.solved(solution) for train in trains[1:]]


def moving_horizon(
    problem: Problem, leader: Train, forecast: Sequence[Flows], horizon: int = 2
) -> Iterator[Train]:
    """Plan `horizon` trains, keep the first, and repeat [3.5]. A horizon of one train can trap itself."""
    for number in range(len(forecast)):
        leader = variable_headway(problem, forecast[number : number + horizon], leader)[0]
        yield leader


def bridge(
    problem: Problem, before: tuple[Train, Flows], after: tuple[Train, Flows], ramp: int, closing: int
) -> Iterator[Train]:
    """The `ramp + closing - 2` trains between two periods of constant headway [3.6 to 3.8]."""
    (leader, old), (last, new) = before, after
    band_s = min(leader.dispatch_s, last.dispatch_s), max(leader.dispatch_s, last.dispatch_s)
    # The other variables keep near those of the two periods, or the ramp pads more than the closing can shed.
    near = replace(
        problem,
        max_dwells_s=np.minimum(
            np.maximum(leader.dwells_s, last.dwells_s) + SPARE_DWELL_S, problem.max_dwells_s
        ),
        max_runs_s=np.maximum(leader.runs_s, last.runs_s),
    )
    forecast = [old.blend(new, step / ramp) for step in range(1, ramp + 1)] + [new]
    for step in range(ramp):
        leader = variable_headway(near, forecast[step : step + 2], leader, band_s=band_s)[0]
        yield leader
    # No band here: a dwell is shed only by coming closer to the train ahead than the new headway.
    for free in range(closing - 2, 0, -1):
        leader = variable_headway(near, [new] * free, leader, last=last)[0]
        yield leader


def _total(columns: Columns, factor: float = 1) -> Term:
    return np.full((1, len(columns)), factor), columns


def _known(programme: Programme, train: Train) -> _Unknown:
    def fixed(value: Floats | float) -> Columns:
        return programme.variables(np.size(value), 0, value, value)

    return _Unknown(
        dispatch=fixed(train.dispatch_s),
        headways=fixed(train.headways_s),
        dwells=fixed(train.dwells_s),
        runs=fixed(train.runs_s),
    )


def _any(programme: Programme, problem: Problem) -> _Unknown:
    stops = len(problem.min_runs_s)
    headways = programme.variables(1 + stops, 0, problem.min_headway_s, problem.max_headway_s)
    dwells = programme.variables(stops, 0, problem.min_dwells_s, problem.max_dwells_s)
    runs = programme.variables(stops, 0, problem.min_runs_s, problem.max_runs_s)
    return _Unknown(headways[:1], headways[1:], dwells, runs)


def _add_train(
    programme: Programme,
    problem: Problem,
    flows: Flows,
    dispatch: Columns,
    headways: Columns,
    number: int = 0,
) -> _Unknown:
    """Its own limits and costs."""
    stops = len(headways)
    dwells = programme.variables(stops, problem.trip_time_weight, problem.min_dwells_s)
    runs = programme.variables(stops, problem.trip_time_weight, problem.min_runs_s, problem.max_runs_s)
    loads = programme.variables(stops, least=-math.inf)
    waiting = programme.variables(stops, problem.waiting_weight)
    off_desired = programme.variables(stops, problem.load_weight)
    train = _Unknown(dispatch, headways, dwells, runs)

    programme.equal([(np.eye(stops) - np.eye(stops, k=-1), loads), (-flows.gain, headways)])  # [2.10]
    per_headway, fixed_s = problem.dwell_rule(flows)
    programme.at_most([(per_headway, headways), (-1, dwells)], -fixed_s)
    for slope, offset in problem.waiting_cuts():
        programme.at_most([(slope * flows.boarding, headways), (-1, waiting)], -offset * flows.boarding)
    steep = problem.crowding_factor
    crowded = problem.desired + (steep - 1) * problem.comfortable
    for slope, offset in (-1, -problem.desired), (1, problem.desired), (steep, crowded):  # [2.48]
        programme.at_most([(slope, loads), (-1, off_desired)], offset)

    programme.at_most([(1, np.append(headways, dispatch))], problem.max_headway_s, Limit.MAX_HEADWAY, number)
    programme.at_most([(1, dwells)], problem.max_dwells_s, Limit.MAX_DWELL, number)
    programme.at_most([(1, loads)], problem.capacity, Limit.CAPACITY, number)
    return train


def _follow(programme: Programme, problem: Problem, ahead: _Unknown, train: _Unknown, jumps: Columns) -> None:
    """How headways carry along the line [2.5], and the jumps from the train ahead [2.51, 2.54]."""

    def within(jump: int, first: Columns, second: Columns) -> None:
        for sign in 1, -1:
            programme.at_most([(sign, first), (-sign, second), (-1, jumps[[jump] * len(first)])], 0)

    before = np.append(train.dispatch, train.headways[:-1])
    if problem.terminal is not None:
        turned = programme.variables(1, 0, problem.min_headway_s, problem.max_headway_s)
        within(1, turned, before[[problem.terminal]])
        before[problem.terminal] = turned[0]
    gained: list[Term] = [(-1, train.dwells), (1, ahead.dwells), (-1, train.runs), (1, ahead.runs)]
    programme.equal([(1, train.headways), (-1, before), *gained])
    within(0, train.dispatch, ahead.headways[-1:])
    within(2, train.dwells, ahead.dwells)
    within(3, train.runs, ahead.runs)


def _pace(programme: Programme, problem: Problem, train: _Unknown, number: int = 0, burst: float = 0) -> None:
    """The fleet would do if all trains ran like this one [2.52]."""
    if problem.fleet:
        programme.at_most([train.cycle(), (-problem.fleet - burst, train.dispatch)], 0, Limit.FLEET, number)


def _conserve(programme: Programme, fleet: int, trains: list[_Unknown], returns_s: Sequence[float]) -> None:
    """No train is dispatched before the one a whole fleet ahead of it is back."""
    dispatches = np.concatenate([train.dispatch for train in trains])
    for number in range(len(trains)):
        same = number - fleet
        if same >= 0:
            since = _total(dispatches[same + 1 : number + 1], -1)
            programme.at_most([trains[same].cycle(), since], 0, Limit.FLEET, number)
        elif -same <= len(returns_s):
            programme.at_most([_total(dispatches[: number + 1], -1)], -returns_s[same], Limit.FLEET, number)
