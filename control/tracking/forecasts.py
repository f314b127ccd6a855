"""When each train will reach and leave its next stops, as the controller sees the line."""

import heapq
import math

from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import TrackedTrain, Tracker
from metropace.railway.timetable import Visit

Forecast = list[tuple[Visit, float, float]]  # each visit, with its arrival and departure


def forecasts(tracker: Tracker, snapshot: Snapshot) -> dict[str, Forecast]:
    """To the end of each train's next trip. Only what is sent counts: in shadow mode, no hold and no plan."""
    railway, now_s = tracker.railway, tracker.now_s
    found: dict[str, Forecast] = {name: [] for name in tracker.trains}
    last = {name: _last_number(train) for name, train in tracker.trains.items()}
    due = [(tracker.arrival_s(train), name, train.number) for name, train in tracker.trains.items()]
    heapq.heapify(due)
    free_s: dict[str, float] = {}  # when each stop's last train leaves
    while due:
        arrival_s, name, number = heapq.heappop(due)
        train = tracker.trains[name]
        visit, first = train.duty.visits[number], number == train.number
        stop = railway.line.stops[visit.stop]
        if stop.berths == 1 and not (first and train.report.at_stop):
            arrival_s = max(arrival_s, free_s.get(stop.id, -math.inf))
        planned = snapshot.sending and not snapshot.directives.taken_over.covers(name, stop.id)
        command = train.in_force if first and train.in_force and train.in_force.expiry_s > now_s else None
        allowed_s = tracker.schedule.departure_s(visit) if planned else visit.departure_s
        allowed_s = command.earliest_departure_s if command else allowed_s
        departure_s = max(allowed_s, arrival_s + tracker.dwells.needed_s(visit), now_s)
        found[name].append((visit, arrival_s, departure_s))
        if number == len(train.duty.visits) - 1:  # it leaves the line, at a time that nobody knows
            continue
        free_s[stop.id] = departure_s
        following = train.duty.visits[number + 1]
        if number < last[name] and (key := (stop.id, following.stop)) in tracker.run_times_s:
            aim_s = tracker.schedule.arrival_s(following) if planned else following.arrival_s
            left_s = departure_s if planned else visit.departure_s  # uncommanded, it keeps its usual level
            level = command.level if command else tracker.level_within(key, aim_s - left_s)
            heapq.heappush(due, (departure_s + tracker.run_times_s[key][level], name, number + 1))
    return found


def _last_number(train: TrackedTrain) -> int:
    visits = train.duty.visits
    ends = (n for n in range(train.number, len(visits)) if visits[n].arriving_trip != visits[n].leaving_trip)
    next(ends, None)
    return next(ends, len(visits) - 1)
