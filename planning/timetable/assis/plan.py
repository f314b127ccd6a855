"""Assis's three programmes on a site, where trains go round one cycle and the fleet is finite."""

from contextlib import suppress
from functools import partial

import numpy as np

from metropace.planning.timetable.assis.cycle import Cycle, Periods, departures_s, widest
from metropace.planning.timetable.assis.model import Binds, Flows, Train
from metropace.planning.timetable.assis.programmes import (
    SPARE_DWELL_S,
    TOLERANCE,
    constant_headway,
    variable_headway,
    whole_fleet,
)
from metropace.planning.timetable.chaining import chain
from metropace.planning.timetable.loads import loads_of
from metropace.planning.timetable.request import Infeasible, Planned, Request
from metropace.railway.physics.kernel import Floats

BATCH = 10
HORIZON = 2
BRIDGE = 3  # trains in which to join a steady period
BURSTS = 0, 0.25, 1  # in trains, tried in turn


def plan_constant(request: Request) -> Planned:
    """One headway, for the heaviest demand that any train meets at each stop."""
    cycle = Cycle(request)
    train, met = cycle.empty_train(), dict[bytes, Periods]()
    while True:  # What trains meet depends on when they run. It only grows, so this ends.
        starts_s = np.arange(request.start_s, request.end_s + TOLERANCE, train.dispatch_s)
        known = len(met)
        met |= {(periods := cycle.periods(start_s, train)).tobytes(): periods for start_s in starts_s}
        if len(met) == known:
            break
        flows = _heaviest([cycle.flows(periods) for periods in met.values()])
        try:
            best = constant_headway(cycle.problem, flows)
            train = whole_fleet(cycle.problem, flows, best)
        except Binds as binds:
            raise cycle.infeasible(binds, _busiest_start_s(cycle, starts_s, train, binds), train) from None
    figures = {"unrounded_headway_s": best.dispatch_s, "unrounded_trains": best.fleet}
    return _planned(request, cycle, [train] * len(starts_s), {"headway_s": train.dispatch_s, **figures})


def plan_variable(request: Request) -> Planned:
    """Batch by batch, each behind the last train of the one before."""
    day = _Day(request)
    while not day.over:
        for train in day.next_trains(BATCH):
            day.dispatch(train)
    return _planned(request, day.cycle, day.trains[:-1], {})


def plan_horizon(request: Request) -> Planned:
    """Train by train. Where demand is steady, a bridge leads to its constant headway."""
    day = _Day(request)
    bridges = 0
    left = BRIDGE
    while not day.over:
        if train := day.toward_steady(left):
            if left == 1:
                bridges += 1
            left = max(left - 1, 0)
        else:
            train = day.next_trains(HORIZON)[0]
            left = BRIDGE
        day.dispatch(train)
    return _planned(request, day.cycle, day.trains[:-1], {"bridges": bridges})


class _Day:
    """The trains so far, and the programmes for the next."""

    def __init__(self, request: Request) -> None:
        self.request, self.cycle = request, Cycle(request)
        self.trains: list[Train] = []
        self.starts_s: list[float] = []
        self._steady: dict[bytes, Train] = {}
        self.dispatch(self._first_train())

    @property
    def over(self) -> bool:
        """The last train is then one too many."""
        return self.starts_s[-1] > self.request.end_s + TOLERANCE

    def dispatch(self, train: Train) -> None:
        if not self.trains:
            self.starts_s.append(self.request.start_s)
        elif self.over:
            return
        else:
            self.starts_s.append(self.starts_s[-1] + float(train.headways_s[0]))
        self.trains.append(train)

    def next_trains(self, count: int) -> list[Train]:
        # Guess when they run, then widen the forecast until it covers the times that result.
        guess: list[Train] = []
        start_s, train = self.starts_s[-1], self.trains[-1]
        while len(guess) < count and start_s <= self.request.end_s + TOLERANCE:
            soonest = self.cycle.periods(start_s + self.cycle.problem.min_headway_s, train, behind_s=0)
            train = self.steady(soonest, start_s)
            guess.append(train)
            start_s += train.dispatch_s
        forecast = self._met(guess)
        while True:
            trains = self._solve(forecast)
            met = [
                widest(expected, found) for expected, found in zip(forecast, self._met(trains), strict=True)
            ]
            if np.array_equal(met, forecast):
                return trains
            forecast = met

    def toward_steady(self, free: int) -> Train | None:
        """The first of `free` trains that end at the constant headway [3.8], if demand stays as it is."""
        periods = self.cycle.periods(self.starts_s[-1], self.trains[-1])
        steady = self.steady(periods, self.starts_s[-1])
        if not self._all_meet(periods, [steady] * (free + HORIZON)):
            return None
        if not free:
            returns_s, fleet = self._returns_s(), self.request.fleet
            back = len(returns_s) < fleet or returns_s[-fleet] <= steady.dispatch_s + TOLERANCE
            same = np.allclose(steady.dwells_s, self.trains[-1].dwells_s, rtol=0, atol=TOLERANCE)
            return steady if back and same else None
        forecast = [self.cycle.flows(periods)] * free
        try:
            trains = variable_headway(
                self.cycle.problem,
                forecast,
                self.trains[-1],
                last=steady,
                max_dwells_s=[steady.dwells_s + SPARE_DWELL_S] * free,
                returns_s=self._returns_s(),
            )
        except Binds:
            return None
        return trains[0] if self._all_meet(periods, trains) else None

    def steady(self, periods: Periods, start_s: float) -> Train:
        """What would run if this demand lasted."""
        flows = self.cycle.flows(periods)
        key = flows.alighting.tobytes()
        if key not in self._steady:
            try:
                self._steady[key] = constant_headway(self.cycle.problem, flows)
            except Binds as binds:
                raise self.cycle.infeasible(binds, start_s, self.cycle.empty_train()) from None
        return self._steady[key]

    def _first_train(self) -> Train:
        start_s = self.request.start_s
        periods = self.cycle.periods(start_s, self.cycle.empty_train())
        while True:
            train = self.steady(periods, start_s)
            met = widest(periods, self.cycle.periods(start_s, train))
            if np.array_equal(met, periods):
                return train
            periods = met

    def _solve(self, forecast: list[Periods]) -> list[Train]:
        problem, leader, returns_s = self.cycle.problem, self.trains[-1], self._returns_s()
        flows = [self.cycle.flows(periods) for periods in forecast]
        # Left free, dwells are padded to fill trains where they are light, which takes more trains.
        usual_s = [self.steady(periods, self.starts_s[-1]).dwells_s + SPARE_DWELL_S for periods in forecast]
        solve = partial(variable_headway, problem, flows, leader, returns_s=returns_s)
        for burst in BURSTS:
            with suppress(Binds):
                return solve(max_dwells_s=usual_s, burst=burst)
        try:
            return solve(burst=self.request.fleet)
        except Binds as binds:
            start_s = self.starts_s[-1] + (binds.train + 1) * leader.dispatch_s
            cause = self.cycle.infeasible(binds, start_s, leader)
            raise Infeasible(f"{cause}, behind the trains planned so far") from None

    def _met(self, trains: list[Train]) -> list[Periods]:
        starts_s = self.starts_s[-1] + np.cumsum([train.headways_s[0] for train in trains])
        return [self.cycle.periods(start_s, train) for start_s, train in zip(starts_s, trains, strict=True)]

    def _all_meet(self, periods: Periods, trains: list[Train]) -> bool:
        rates = self.cycle.flows(periods).alighting
        return all(np.array_equal(rates, self.cycle.flows(met).alighting) for met in self._met(trains))

    def _returns_s(self) -> list[float]:
        fleet, leader = self.request.fleet, self.trains[-1]
        dispatched_s = self.starts_s[-1] - leader.dwells_s[0] - leader.runs_s[0]
        recent = zip(self.starts_s[-fleet:], self.trains[-fleet:], strict=True)
        return [float(departures_s(start_s, train)[-1] - dispatched_s) for start_s, train in recent]


def _heaviest(met: list[Flows]) -> Flows:
    """Flows that give, at a constant headway, the greatest load and the greatest exchange at each stop."""
    second = np.ones_like(met[0].boarding)
    gain = np.diff(np.max([flows.loads(second) for flows in met], axis=0), prepend=0)
    exchange = np.max([flows.exchange @ second for flows in met], axis=0)
    return Flows((exchange + gain) / 2, np.diag(exchange - gain) / 2)


def _busiest_start_s(cycle: Cycle, starts_s: Floats, train: Train, binds: Binds) -> float:
    def load(start_s: float) -> float:
        loads = cycle.flows(cycle.periods(start_s, train)).loads(train.headways_s)
        return float(loads[binds.stop] or loads.max())

    return float(max(starts_s, key=load))


def _planned(request: Request, cycle: Cycle, trains: list[Train], figures: dict[str, float]) -> Planned:
    starts_s = request.start_s + np.cumsum([0.0, *(train.headways_s[0] for train in trains[1:])])
    dwells_s = np.array([train.dwells_s for train in trains])
    runs_s = np.roll([train.runs_s for train in trains], -1, axis=1)
    timetable, _ = chain(request, starts_s.tolist(), dwells_s, runs_s)
    left_out = f"{cycle.unserved:.0f} passengers are left out: no one route takes them all the way"
    figures = {"round_trips": len(trains), **figures}
    notes = [left_out] if cycle.unserved >= 1 else []
    return Planned(timetable, loads_of(request, timetable), figures, notes)
