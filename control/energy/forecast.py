"""When each train is expected to make its present run and the next few, and on which levels."""

import itertools

import numpy as np

from metropace.control.energy.outlook import Runs, Stage
from metropace.control.energy.profiles import Profiles
from metropace.control.recovery.predictive import Key
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.prices import tuning_for
from metropace.railway.line import Leg, StopKind
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.physics.loadflow import place_origins
from metropace.railway.timetable import Visit

STAGES = 6  # visits that a decision looks at
LATER_RUNS = 2
HINDERED_M_S = 5.0  # more than a wrong mass or a weak motor explains
LAST_STATION_URGENCY = 4.0  # lateness there lengthens the journey, and no later stop makes it costly


class Forecast:
    def __init__(self, tracker: Tracker, profiles: Profiles) -> None:
        self._tracker, self._line, self.profiles = tracker, tracker.railway.line, profiles
        self._lead_s = tuning_for(tracker.railway).lead_s
        self._origins = place_origins(self._line.tracks)
        self._later: dict[TrackedTrain, Runs] = {}  # worked out once between an arrival and a departure
        self.delays_s: dict[Key, float] = {}  # that recovery gives to coming departures
        self.runs: dict[str, Runs] = {}
        self.places: Floats = np.empty(0)  # in the order of `runs`

    def set_delays(self, delays_s: dict[Key, float]) -> None:
        if delays_s or self.delays_s:
            self._later = {}
        self.delays_s = delays_s

    def update(self) -> None:
        known, self._later, self.runs, places = self._later, {}, {}, []
        for name, train in self._tracker.trains.items():
            if train.previous or train.following:
                leg, start_s, row = self._present_run(train)
                self._later[train] = known[train] if train in known else self._later_runs(train, start_s, row)
                self.runs[name] = [(start_s, row), *self._later[train]]
                low_m, high_m = sorted((leg.from_m, leg.to_m))
                places.append(self._origins[leg.track] + min(max(train.report.position_m, low_m), high_m))
        self.places = np.array(places)

    def traction_w(self) -> Floats:
        """What each train drew over the last second, which is what the meters show."""
        power_w = self.profiles.power_w
        rows, seconds = self._progress()
        return np.where(seconds >= 0, power_w[rows, seconds.clip(0, power_w.shape[1] - 1)], 0.0)

    def hindered_share(self) -> float:
        """Of the trains: those far slower than their runs, as when they close up on the one ahead."""
        place, trains = self.profiles.place, self._tracker.trains
        rows, seconds = self._progress()
        seconds = seconds.clip(0, place.shape[1] - 2)
        usual_m_s = np.abs(place[rows, seconds + 1] - place[rows, seconds])
        reports = (trains[name].report for name in self.runs)
        speeds_m_s = np.array([np.inf if report.at_stop else report.speed_m_s for report in reports])
        return np.count_nonzero(speeds_m_s < usual_m_s - HINDERED_M_S) / max(len(rows), 1)

    def _progress(self) -> tuple[Ints, Ints]:
        """Each train's present profile, and the second of it that has just passed."""
        starts_s, rows = np.array([runs[0] for runs in self.runs.values()]).reshape(-1, 2).T
        return rows.astype(int), np.floor(self._tracker.now_s - 0.5 - starts_s).astype(int)

    def stages(self, train: TrackedTrain) -> list[Stage]:
        """The planned times of its coming visits, put back by what recovery asks."""
        schedule, dwells = self._tracker.schedule, self._tracker.dwells
        stages: list[Stage] = []
        visits = train.duty.visits[train.number : train.number + STAGES]
        for visit, following in zip(visits, [*visits[1:], None], strict=True):
            delay_s = self.delays_s.get((train.duty.train, train.number + len(stages)), 0.0)
            times_s = (schedule.arrival_s(visit) + delay_s, schedule.departure_s(visit) + delay_s)
            row = self.profiles.first_row.get((visit.stop, following.stop), -1) if following else -1
            urgency = LAST_STATION_URGENCY if self._ends_journey(visit, following) else 1.0
            stages.append(Stage(*times_s, dwells.least_s(visit), dwells.extra_s(visit), urgency, row))
            if row < 0:
                break
        return stages

    def _is_platform(self, visit: Visit) -> bool:
        stop = self._line.stops.get(visit.stop)
        return stop is not None and stop.kind is StopKind.PLATFORM

    def _ends_journey(self, visit: Visit, following: Visit | None) -> bool:
        goes_on = following and visit.arriving_trip == visit.leaving_trip and self._is_platform(following)
        return self._is_platform(visit) and not goes_on

    def _present_run(self, train: TrackedTrain) -> tuple[Leg, float, int]:
        """The one that it is on or is about to start: its leg, start and profile."""
        tracker, report, visit = self._tracker, train.report, train.visit
        if not report.at_stop:
            progress = tracker.predictor.run_progress(train)
            leg = progress.run.course.leg
            row = self.profiles.first_row[leg.from_stop, leg.to_stop] + progress.level
            return leg, report.time_s - progress.elapsed_s, row
        following, command = train.following, train.in_force
        if following is None:
            return self._line.legs[train.duty.visits[-2].stop, visit.stop], tracker.now_s, -1
        start_s = tracker.predictor.usual_departure_s(train, tracker.now_s)
        key = (visit.stop, following.stop)
        return self._line.legs[key], start_s, self.profiles.first_row[key] + (command.level if command else 0)

    def _later_runs(self, train: TrackedTrain, start_s: float, row: int) -> Runs:
        run_s, runs = self.profiles.run_s, []
        for stage, following in itertools.pairwise(
            self.stages(train)[train.report.at_stop :][: LATER_RUNS + 1]
        ):
            ready_s = start_s + run_s[row] + stage.least_dwell_s + stage.extra_dwell_s
            start_s = max(ready_s, stage.departure_s - self._lead_s)
            row = stage.row + self.profiles.levels - 1
            while row > stage.row and start_s + run_s[row] > following.arrival_s + 0.5:
                row -= 1
            runs.append((float(start_s), row))
        return runs
