"""Forecasts when each train will reach and leave its next stops, for the console and for passengers."""

import heapq
import math
from typing import NamedTuple

from metropace.control.view import LineView, TrainView
from metropace.railway.commands import Command
from metropace.railway.timetable import Visit


class ForecastCall(NamedTuple):
    """A train is expected to make this visit at these times."""

    visit: Visit
    arrival_s: float
    departure_s: float


class _Arrival(NamedTuple):
    """Arrivals sort by time, so that a platform is taken in the order that trains reach it."""

    time_s: float
    train: str
    number: int


def forecasts(view: LineView) -> dict[str, list[ForecastCall]]:
    """Forecast each train to the end of its next trip.

    Only what is sent counts: in shadow mode there is no hold and no plan.
    """
    calls: dict[str, list[ForecastCall]] = {name: [] for name in view.trains}
    last_numbers = {name: _end_of_next_trip(train) for name, train in view.trains.items()}
    coming = [_Arrival(train.arrival_s, name, train.number) for name, train in view.trains.items()]
    heapq.heapify(coming)
    free_s: dict[str, float] = {}  # when each stop's last train leaves
    while coming:
        arrival = heapq.heappop(coming)
        train = view.trains[arrival.train]
        call = _call(view, train, arrival, free_s)
        calls[train.name].append(call)
        if arrival.number == len(train.duty.visits) - 1:  # it leaves the line, at a time that nobody knows
            continue
        free_s[call.visit.stop] = call.departure_s
        if arrival.number < last_numbers[train.name] and (
            onward := _onward(view, train, arrival.number, call)
        ):
            heapq.heappush(coming, onward)
    return calls


def _call(view: LineView, train: TrainView, arrival: _Arrival, free_s: dict[str, float]) -> ForecastCall:
    visit = train.duty.visits[arrival.number]
    arrival_s = arrival.time_s
    is_there = arrival.number == train.number and train.report.at_stop
    if view.railway.line.stops[visit.stop].berths == 1 and not is_there:
        arrival_s = max(arrival_s, free_s.get(visit.stop, -math.inf))

    if not view.levers.departure:
        allowed_s = visit.departure_s
    elif command := _command(view, train, arrival.number):
        allowed_s = command.earliest_departure_s
    elif _is_regulated(view, train, visit):
        allowed_s = view.schedule.departure_s(visit)
    else:
        allowed_s = visit.departure_s
    departure_s = max(allowed_s, view.predictor.usual_ready_s(visit, arrival_s), view.time_s)
    return ForecastCall(visit=visit, arrival_s=arrival_s, departure_s=departure_s)


def _onward(view: LineView, train: TrainView, number: int, call: ForecastCall) -> _Arrival | None:
    """Return the arrival that follows a call, or None if the site does not have that leg."""
    predictor = view.predictor
    following = train.duty.visits[number + 1]
    leg = (call.visit.stop, following.stop)
    if leg not in view.railway.line.legs:
        return None
    if not view.levers.level:
        level = predictor.ats_level(call.visit, following)
    elif command := _command(view, train, number):
        level = command.level
    elif _is_regulated(view, train, call.visit):
        level = predictor.level_within(leg, view.schedule.arrival_s(following) - call.departure_s)
    else:  # it keeps its usual level, however late it is
        level = predictor.level_within(leg, following.arrival_s - call.visit.departure_s)
    return _Arrival(predictor.later_arrival_s(leg, call.departure_s, level), train.name, number + 1)


def _command(view: LineView, train: TrainView, number: int) -> Command | None:
    """Return the command that the train will obey at this visit, if it has been sent already."""
    if number == train.number and train.in_force and train.in_force.expiry_s > view.time_s:
        return train.in_force
    return None


def _is_regulated(view: LineView, train: TrainView, visit: Visit) -> bool:
    return view.sending and not view.directives.taken_over.covers(train.name, visit.stop)


def _end_of_next_trip(train: TrainView) -> int:
    visits = train.duty.visits
    ends_passed = 0
    for number in range(train.number, len(visits)):
        if visits[number].arriving_trip != visits[number].leaving_trip:
            ends_passed += 1
            if ends_passed == 2:
                return number
    return len(visits) - 1
