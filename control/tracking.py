"""Where each train is in its duty, and how late."""

import math
from dataclasses import dataclass

from metropace.control.memory import Memory
from metropace.control.schedule import Schedule
from metropace.railway.commands import Command
from metropace.railway.line import LegKey, Restriction, StopKind
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.runs import Run
from metropace.railway.snapshot import Snapshot
from metropace.railway.timetable import Duty, Timetable, Visit


@dataclass(slots=True, eq=False)
class TrackedTrain:
    """Replaced at each arrival and departure."""

    report: TrainReport
    whereabouts: tuple[str, str, bool]  # the report's trip, stop and whether it stands there
    duty: Duty
    number: int  # of the visit that it is at or running to
    left_on: Command | None = None  # the one in force when it began its last run
    command: Command | None = None  # the last one for this visit
    review_s: float = -math.inf  # when it next needs a decision

    @property
    def visit(self) -> Visit:
        return self.duty.visits[self.number]

    @property
    def previous(self) -> Visit | None:
        return self.duty.visits[self.number - 1] if self.number else None

    @property
    def following(self) -> Visit | None:
        visits = self.duty.visits
        return visits[self.number + 1] if self.number + 1 < len(visits) else None


class Tracker:
    """The line as the controller believes it to be."""

    def __init__(self, railway: Railway, memory: Memory = Memory()) -> None:
        self.railway = railway
        self.schedule = Schedule(memory)
        self.timetable = Timetable(())
        self.now_s = 0.0
        self.trains: dict[
            str, TrackedTrain
        ] = {}  # only those with fresh, good reports that fit the timetable
        self.last_departures: dict[str, tuple[str, float]] = {}  # by stop: the trip, and when
        self.restrictions: tuple[Restriction, ...] = ()
        self.levels = railway.levels
        self.run_times_s = railway.level_times_s

    def update(self, snapshot: Snapshot) -> None:
        self.now_s = snapshot.time_s
        changed = self._adopt(snapshot)
        oldest_s, good = self.now_s - self.railway.settings.limits.stale_s, Quality.GOOD
        known = self.trains
        tracked = self.trains = {}
        for report in snapshot.traffic.trains:
            name, trip, stop, at_stop, _, _, _, _, _, _, time_s, quality = report
            if quality is not good or not time_s >= oldest_s:
                continue
            train = known.get(name)
            if train and train.whereabouts == (trip, stop, at_stop) and not changed:
                train.report = report
            elif (train := self._locate(report, train)) is None:
                continue
            tracked[name] = train

    def _adopt(self, snapshot: Snapshot) -> bool:
        changed = snapshot.timetable is not self.timetable
        self.timetable = snapshot.timetable
        if snapshot.plan and snapshot.plan is not self.schedule.plan and snapshot.plan != self.schedule.plan:
            self.schedule.adopt(snapshot.plan, self.now_s)
            changed = True
        if snapshot.traffic.restrictions != self.restrictions:
            self.levels = self.railway.levels_under(snapshot.traffic.restrictions)
            self.restrictions = snapshot.traffic.restrictions
            self.run_times_s = {key: tuple(run.run_s for run in runs) for key, runs in self.levels.items()}
            changed = True
        return changed

    def _locate(self, report: TrainReport, before: TrackedTrain | None) -> TrackedTrain | None:
        duty = self.timetable.duties.get(report.train)
        number = duty.find(report.trip, report.stop, report.at_stop) if duty else None
        if duty is None or number is None or not (number or report.at_stop):
            return None
        train = TrackedTrain(report, (report.trip, report.stop, report.at_stop), duty, number)
        stops = [visit.stop for visit in (train.previous, train.visit, train.following) if visit]
        if any(key not in self.run_times_s for key in zip(stops, stops[1:], strict=False)):  # noqa: RUF007
            return None
        if before and before.report.stop == report.stop:
            train.left_on, train.command = before.left_on, before.command
        elif before and before.command and train.previous and before.report.stop == train.previous.stop:
            train.left_on = before.command
        if train.previous and report.departure_s is not None:
            stop = train.previous.stop
            if report.departure_s >= self.last_departures.get(stop, ("", -math.inf))[1]:
                self.last_departures[stop] = (train.previous.leaving_trip, report.departure_s)
        return train

    def turns_back(self, visit: Visit) -> bool:
        kind = self.railway.line.stops[visit.stop].kind
        return kind is not StopKind.PLATFORM or visit.arriving_trip != visit.leaving_trip

    def level_within(self, key: LegKey, allowed_s: float) -> int:
        return slowest_level_within(
            self.run_times_s[key], allowed_s + self.railway.settings.levels.arrival_tolerance_s
        )

    def current_run(self, train: TrackedTrain) -> tuple[Run, float]:
        """The run that a moving train is on, and how far into it its position is, in seconds."""
        previous, visit = train.duty.visits[train.number - 1], train.visit
        key = (previous.stop, visit.stop)
        timetabled_s = visit.arrival_s - previous.departure_s
        level = train.left_on.level if train.left_on else self.level_within(key, timetabled_s)
        run = self.levels[key][level]
        leg = run.course.leg
        distance_m = (train.report.position_m - leg.from_m) * leg.direction
        return run, run.time_at_s(distance_m)

    def arrival_s(self, train: TrackedTrain) -> float:
        """At the stop that it is at, or as forecast for the one that it is running to."""
        report = train.report
        if report.at_stop:
            return report.time_s if report.arrival_s is None else report.arrival_s
        run, elapsed_s = self.current_run(train)
        return report.time_s + run.run_s - elapsed_s

    def delay_s(self, train: TrackedTrain) -> float:
        if not train.report.at_stop:
            return self.arrival_s(train) - self.schedule.arrival_s(train.visit)
        ready_s = self.arrival_s(train) + self.railway.line.stops[train.visit.stop].min_dwell_s
        leave_s = train.command.earliest_departure_s if train.command else train.visit.departure_s
        return max(ready_s, leave_s, self.now_s) - self.schedule.departure_s(train.visit)

    def leader_delay_s(self, train: TrackedTrain, number: int) -> float:
        """Of the train ahead, on leaving the stop of this train's visit `number`; forecast if it has not."""
        ahead = self.timetable.train_ahead.get((train.duty.train, number))
        if ahead is None:
            return 0.0
        visit = self.timetable.duties[ahead[0]].visits[ahead[1]]
        planned_s = self.schedule.departure_s(visit)
        trip, departure_s = self.last_departures.get(visit.stop, ("", 0.0))
        if trip == visit.leaving_trip:
            return departure_s - planned_s
        leader = self.trains.get(ahead[0])
        if leader is None or leader.number > ahead[1]:
            return 0.0
        return max(0.0, self.delay_s(leader), self.now_s - planned_s)
