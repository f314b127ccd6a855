"""Forecasts when each train makes its present run and the next few, and on which levels."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metropace.control.energy.costs import Stage
from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from metropace.control.tracking.tracker import Tracker, VisitKey
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning import search as tuning
from metropace.control.tuning.meters import HINDERED_M_S
from metropace.control.tuning.prices import tuning_for
from metropace.railway.line import LegKey, StopKind
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.physics.loadflow import place_origins
from metropace.railway.timetable import Visit


@dataclass(frozen=True, slots=True)
class _Prospect:
    """These are worked out for a train once in each run and each dwell, and not in every cycle."""

    first_row: int  # of the leg that it is on, or is about to start
    origin: float  # of that leg's track, on the axis of places
    low_m: float  # The leg lies between these chainages.
    high_m: float
    stages: list[Stage]
    later_runs: list[ExpectedRun]


class ExpectedRuns:
    """All runs, for one set of profiles and levers. A standing train's *present* run is its next."""

    def __init__(self, tracker: Tracker, profiles: Profiles) -> None:
        line = tracker.railway.line
        self._tracker = tracker
        self._profiles = profiles
        self._lead_s = tuning_for(tracker.railway).lead_s if tracker.levers.departure else 0.0
        self._levels = profiles.levels if tracker.levers.level else 1  # that a command can choose between
        self._origins = place_origins(line.tracks)
        self._platforms = {name for name, stop in line.stops.items() if stop.kind is StopKind.PLATFORM}
        self._delays_s: Mapping[VisitKey, float] = {}
        self._prospects: dict[TrackedTrain, _Prospect] = {}
        self.runs: dict[str, list[ExpectedRun]] = {}  # by train, the present one first
        # These are in the order of `runs`.
        self.places: Floats = np.empty(0)
        self._rows: Ints = np.empty(0, int)  # of the present runs
        self._seconds: Ints = np.empty(0, int)  # of those runs, that have just passed; negative before them

    def update(self, delays_s: Mapping[VisitKey, float]) -> None:
        """Follow the tracker into a new cycle. `delays_s` is what recovery adds to coming departures."""
        known = self._prospects
        if delays_s is not self._delays_s and (delays_s or self._delays_s):
            known = {}
        self._delays_s = delays_s
        self._prospects = {}
        self.runs = {}
        places = []
        present_runs = []
        for name, train in self._tracker.trains.items():
            prospect = known.get(train) or self._prospect(train)
            if prospect is None:
                continue
            present = self._present_run(train, prospect.first_row)
            self._prospects[train] = prospect
            self.runs[name] = [present, *prospect.later_runs]
            present_runs.append(present)
            places.append(
                prospect.origin + min(max(train.report.position_m, prospect.low_m), prospect.high_m)
            )
        self.places = np.array(places)
        self._rows = np.array([run.row for run in present_runs], int)
        middle_s = self._tracker.now_s - 0.5  # of the second that has just passed
        self._seconds = np.floor(middle_s - np.array([run.start_s for run in present_runs])).astype(int)

    def stages(self, train: TrackedTrain) -> list[Stage]:
        """Return the planned times of its coming visits, put back by what recovery asks."""
        return self._prospects[train].stages

    def traction_w(self) -> Floats:
        """Return what each train drew over the last second, which is what the meters show."""
        power_w = self._profiles.power_w
        seconds = np.minimum(np.maximum(self._seconds, 0), power_w.shape[1] - 1)
        return np.where(self._seconds >= 0, power_w[self._rows, seconds], 0.0)

    def hindered_share(self) -> float:
        """Return the share of trains far slower than their runs, as when they close up on another."""
        place = self._profiles.place
        seconds = np.minimum(np.maximum(self._seconds, 0), place.shape[1] - 2)
        usual_m_s = np.abs(place[self._rows, seconds + 1] - place[self._rows, seconds])
        hindered = [
            train
            for train, speed_m_s in zip(self._prospects, usual_m_s.tolist(), strict=True)
            if not train.report.at_stop and train.report.speed_m_s < speed_m_s - HINDERED_M_S
        ]
        return len(hindered) / max(len(self.runs), 1)

    def _prospect(self, train: TrackedTrain) -> _Prospect | None:
        key = _present_leg(train)
        if key is None:
            return None
        leg = self._tracker.railway.line.legs[key]
        first_row = self._profiles.first_row[key]
        stages = self._stages(train)
        return _Prospect(
            first_row=first_row,
            origin=self._origins[leg.track],
            low_m=min(leg.from_m, leg.to_m),
            high_m=max(leg.from_m, leg.to_m),
            stages=stages,
            later_runs=self._later_runs(train, self._present_run(train, first_row), stages),
        )

    def _present_run(self, train: TrackedTrain, first_row: int) -> ExpectedRun:
        tracker = self._tracker
        if not train.report.at_stop:
            progress = tracker.predictor.run_progress(train)
            return ExpectedRun(
                start_s=train.report.time_s - progress.elapsed_s, row=first_row + progress.level
            )
        if train.following is None:
            return ExpectedRun(start_s=tracker.now_s, row=NO_ROW)
        if train.in_force and tracker.levers.level:
            level = train.in_force.level
        else:
            level = self._fastest_level(train.visit, train.following)
        start_s = tracker.predictor.usual_departure_s(train, tracker.now_s)
        return ExpectedRun(start_s=start_s, row=first_row + level)

    def _later_runs(
        self, train: TrackedTrain, present: ExpectedRun, stages: list[Stage]
    ) -> list[ExpectedRun]:
        """Expect it to leave each stop when it aims to, if it can, on the slowest level that is on time."""
        profiles = self._profiles
        first = 1 if train.report.at_stop else 0  # the stage at which the present run ends
        runs = []
        run = present
        for number in range(first, min(first + tuning.LATER_RUNS, len(stages) - 1)):
            stage = stages[number]
            visit = train.duty.visits[train.number + number]
            ready_s = self._tracker.predictor.usual_ready_s(visit, profiles.end_s(run))
            due_s = stages[number + 1].arrival_s + tuning.FORECAST_TOLERANCE_S
            run = ExpectedRun(
                start_s=max(ready_s, stage.departure_s - self._lead_s),
                row=stage.first_row + self._levels - 1,
            )
            while run.row > stage.first_row and profiles.end_s(run) > due_s:
                run.row -= 1
            runs.append(run)
        return runs

    def _stages(self, train: TrackedTrain) -> list[Stage]:
        """List its coming visits, as far as the site knows the legs between them."""
        schedule = self._tracker.schedule
        dwells = self._tracker.dwells
        visits = train.duty.visits[train.number : train.number + tuning.VISITS_WEIGHED]
        stages = []
        for index, visit in enumerate(visits):
            following = visits[index + 1] if index + 1 < len(visits) else None
            delay_s = self._delays_s.get((train.duty.train, train.number + index), 0.0)
            first_row = NO_ROW
            if following and (leg := (visit.stop, following.stop)) in self._profiles.first_row:
                first_row = self._profiles.first_row[leg] + self._fastest_level(visit, following)
            stages.append(
                Stage(
                    arrival_s=schedule.arrival_s(visit) + delay_s,
                    departure_s=schedule.departure_s(visit) + delay_s,
                    least_dwell_s=dwells.least_s(visit),
                    extra_dwell_s=dwells.extra_s(visit),
                    urgency=tuning.LAST_STATION_URGENCY if self._ends_journey(visit, following) else 1.0,
                    first_row=first_row,
                )
            )
            if first_row == NO_ROW:
                break
        return stages

    def _fastest_level(self, visit: Visit, following: Visit) -> int:
        """Return the fastest level that a train can be given, which is the ATS's if levels have no effect."""
        return 0 if self._tracker.levers.level else self._tracker.predictor.ats_level(visit, following)

    def _ends_journey(self, visit: Visit, following: Visit | None) -> bool:
        if visit.stop not in self._platforms:
            return False
        changes_trip = visit.arriving_trip != visit.leaving_trip
        return following is None or changes_trip or following.stop not in self._platforms


def _present_leg(train: TrackedTrain) -> LegKey | None:
    """Return the leg that a train is on, is about to start, or has ended its duty on."""
    if train.report.at_stop and train.following:
        return train.visit.stop, train.following.stop
    if train.previous:
        return train.previous.stop, train.visit.stop
    return None
