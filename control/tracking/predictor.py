"""The one place that says when a train will arrive, be ready and leave.

A running train is assumed to finish the modelled run of its level from its reported position. When it will
be ready depends on the question, and each has a method here:

    earliest    arrival + the least dwell       It cannot leave sooner, so a level is chosen for this.
    usual       arrival + the mean dwell        Forecasts of passengers' times and of power use this.
    cautious    usual, but an overstay goes on  Recovery plans for this, so that it holds trains in time.
"""

from dataclasses import dataclass
from typing import NamedTuple

from metropace.control.tracking.dwells import Dwells
from metropace.control.tracking.level_choices import ats_level
from metropace.control.tracking.restrictions import RunningLevels
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.tracking import USUAL_INCIDENT_S
from metropace.railway.ats import Levers
from metropace.railway.line import LegKey
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.physics.runs import Run
from metropace.railway.timetable import Visit


class RunProgress(NamedTuple):
    """A moving train has come this far along the modelled run of its level."""

    run: Run
    level: int
    elapsed_s: float


@dataclass(frozen=True, slots=True, eq=False)
class Predictor:
    """It holds no state. The tracker makes a new one when the timetable, restrictions or levers change."""

    railway: Railway
    dwells: Dwells
    running: RunningLevels
    levers: Levers

    def level_within(self, leg: LegKey, allowed_s: float) -> int:
        """Return the slowest level that runs the leg in this time, or the fastest if none does."""
        tolerance_s = self.railway.settings.levels.arrival_tolerance_s
        return slowest_level_within(self.running.run_times_s[leg], allowed_s + tolerance_s)

    def ats_level(self, visit: Visit, following: Visit) -> int:
        """Return the level on which the ATS sends a train from one visit to the next by itself."""
        return ats_level(self.railway, (visit.stop, following.stop), following.arrival_s - visit.departure_s)

    def level_for(self, visit: Visit, following: Visit, allowed_s: float) -> int:
        """Return the level that a train will drive if it is asked to take no longer than this."""
        if not self.levers.level:
            return self.ats_level(visit, following)
        return self.level_within((visit.stop, following.stop), allowed_s)

    def possible_runs_s(self, visit: Visit, following: Visit) -> tuple[float, ...]:
        """Return the running times that a command can choose between, fastest first."""
        times_s = self.running.run_times_s[visit.stop, following.stop]
        return times_s if self.levers.level else (times_s[self.ats_level(visit, following)],)

    def run_progress(self, train: TrackedTrain) -> RunProgress:
        """Place a moving train on its run. With no command, it drives the level that its timetable needs."""
        previous = train.previous
        assert previous, "a train is tracked only from its first stop"
        key = (previous.stop, train.visit.stop)
        if train.left_on and self.levers.level:
            level = train.left_on.level
        else:
            level = self.level_for(previous, train.visit, train.visit.arrival_s - previous.departure_s)
        run = self.running.runs[key][level]
        leg = run.course.leg
        distance_m = (train.report.position_m - leg.from_m) * leg.direction
        return RunProgress(run=run, level=level, elapsed_s=run.time_at_s(distance_m))

    def arrival_s(self, train: TrackedTrain) -> float:
        """Return when it reached the stop that it is at, or will reach the one that it is running to."""
        report = train.report
        if report.at_stop:
            return train.since_s if report.arrival_s is None else report.arrival_s
        if report.due_s is not None:
            return report.due_s
        progress = self.run_progress(train)
        return report.time_s + progress.run.run_s - progress.elapsed_s

    def ats_departure_s(self, train: TrackedTrain) -> float:
        """Return when the ATS would let it go by itself: by its timetable, or else after the usual dwell."""
        if self.railway.ats.gives_timetable:
            return train.visit.departure_s
        return self.arrival_s(train) + self.railway.line.stops[train.visit.stop].dwell_s

    def later_arrival_s(self, leg: LegKey, departure_s: float, level: int) -> float:
        """Return when a train will arrive from a run that it has not begun."""
        return departure_s + self.running.run_times_s[leg][level]

    def earliest_ready_s(self, train: TrackedTrain) -> float:
        """Return the soonest that it could leave."""
        report = train.report
        passengers_are_done = report.at_stop and report.ready
        if passengers_are_done or self.railway.demand is None:
            return self.arrival_s(train) + self.railway.line.stops[report.stop].min_dwell_s
        return self.boarded_s(train)

    def boarded_s(self, train: TrackedTrain) -> float:
        """Return the soonest that the passengers expected at this visit could all have boarded."""
        return self.arrival_s(train) + self.dwells.least_s(train.visit)

    def usual_ready_s(self, visit: Visit, arrival_s: float) -> float:
        """Return when a train that arrives then is ready, on average."""
        return arrival_s + self.dwells.needed_s(visit)

    def overstay_s(self, train: TrackedTrain, now_s: float) -> float:
        """Return how much longer than usual it has stood. It is negative until then."""
        return now_s - self.arrival_s(train) - self.dwells.needed_s(train.visit)

    def cautious_ready_s(self, train: TrackedTrain, now_s: float, due_s: float) -> float:
        """Return when it will be free to leave, if whatever keeps it lasts as long again as it has so far.

        `due_s` is its planned departure, from which an operator's hold is counted.
        """
        ready_s = self.usual_ready_s(train.visit, self.arrival_s(train))
        if train.report.at_stop and not train.report.ready:
            unexplained_s = max(now_s - ready_s - USUAL_INCIDENT_S, 0)
            ready_s = max(ready_s, now_s + unexplained_s)
        if self.levers.departure and (hold := train.hold(now_s)):
            held_s = now_s - due_s
            ready_s = max(ready_s, hold.earliest_departure_s, now_s + held_s)
        return max(ready_s, now_s)

    def earliest_departure_s(self, train: TrackedTrain, now_s: float) -> float:
        """Return the soonest that it will leave under its command, or its timetable if it has none."""
        return max(self.earliest_ready_s(train), self._allowed_out_s(train), now_s)

    def usual_departure_s(self, train: TrackedTrain, now_s: float) -> float:
        """Return when a standing train will leave. If it is not ready yet, it needs a little longer."""
        soonest_s = now_s
        if not train.report.ready:
            soonest_s += self.railway.settings.full.extra_dwell_s
        ready_s = self.usual_ready_s(train.visit, self.arrival_s(train))
        return max(self._allowed_out_s(train), ready_s, soonest_s)

    def _allowed_out_s(self, train: TrackedTrain) -> float:
        if train.in_force and self.levers.departure:
            return train.in_force.earliest_departure_s
        return train.visit.departure_s
