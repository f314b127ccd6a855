"""Joins the parts: read the meters, recover from large delays, then leave when it costs least."""

import math

import numpy as np

from metropace.control.full.meters import Meters
from metropace.control.full.outlook import RUNS_AHEAD, Choice, Outlook, Stage
from metropace.control.full.profiles import Profiles
from metropace.control.full.recovery import Key, Problem, Recovery
from metropace.control.full.tuning import tuning_for
from metropace.control.regulators import Law, Order, lateness_text
from metropace.control.tracking import TrackedTrain, Tracker
from metropace.railway.kernel import Floats
from metropace.railway.line import StopKind
from metropace.railway.loadflow import place_origins
from metropace.railway.settings import Aim
from metropace.railway.snapshot import PowerLimit, Snapshot
from metropace.railway.timetable import Visit

ALARMS = ("power-data", "model-mismatch", "recovery-failed")
STAGES = 6  # visits that a decision looks at
LAST_STATION_URGENCY = 4.0  # lateness there lengthens the journey, and no later stop makes it costly
RECOVERY_PERIOD_S = 5.0
REVIEW_S = 3.0  # of a held train
BLOCKED_HOLD_S = 6.0  # renewed at each review, so that it outlasts a late report
RECOVERED_S = 20.0  # recovery ends when no delay is larger


class FullRegulator(Law):
    """It falls back on the real-time law, on the same plan, when its own inputs or solver fail."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        railway = tracker.railway
        self._full, self._lead_s = railway.settings.full, tuning_for(railway).lead_s
        self._origins = place_origins(railway.line.tracks)
        self.meters = Meters(railway, railway.network) if railway.network else None
        self._recovery = Recovery(tracker)
        self._recovery_s, self._recovered_timetable = -math.inf, tracker.timetable
        self._problem: Problem | None = None
        self._delays_s: dict[Key, float] = {}  # that recovery gives to coming departures
        self._outlook = Outlook(railway)
        self._modelled: tuple[object, ...] = ()
        self._limits: tuple[PowerLimit, ...] | None = None
        self._runs: dict[str, list[tuple[float, int]]] = {}
        self._later_runs: dict[str, tuple[TrackedTrain, list[tuple[float, int]]]] = {}
        self._places: Floats = np.empty(0)
        self._outlook_is_current = False
        self._update_model(())
        self._outlook.warm_up(railway.network)
        if self.meters:
            self.meters.warm_up()

    def observe(self, snapshot: Snapshot) -> None:
        if self.meters:
            self.meters.read(snapshot.substations)
            self.tripped = self.meters.tripped
        self._update_model(snapshot.power_limits)
        self._recover()
        self._forecast()
        if self.meters:
            if len(self._runs) == len(snapshot.traffic.trains):  # an unseen train would pass for auxiliaries
                self.meters.compare(self._places, self._traction_w())
            faulty = ", ".join(self.meters.faulty)
            self._alarm("power-data", faulty and f"bad or stale readings from {faulty}; not saving energy")
            self._alarm("model-mismatch", self.meters.lasting_mismatch)

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        saving = "power-data" not in self.alarms
        if "recovery-failed" in self.alarms or not (saving or self._delays_s):
            return super().decide(train, following)
        tracker, stages, at_stop = self.tracker, self._stages(train), train.report.at_stop
        limits, planned_s = tracker.railway.settings.limits, tracker.schedule.departure_s(train.visit)
        arrival_s = tracker.arrival_s(train)
        latest_s = (max(planned_s, arrival_s) if at_stop else planned_s) + limits.max_hold_s
        allowed_s = min(stages[0].departure_s - limits.early_departure_s * saving, latest_s)
        held_s = allowed_s - max(planned_s, arrival_s + stages[0].least_dwell_s)
        reason = f"held {held_s:.0f} s to even out a gap" if held_s >= 1 else ""
        blocker = self._recovery.blocker(train) if at_stop else None
        if blocker and allowed_s < (waited_s := min(tracker.now_s + BLOCKED_HOLD_S, latest_s)):
            allowed_s, reason = waited_s, f"held while train {blocker} is detained at {following.stop}"

        earliest_s = self.expected_departure_s(train, allowed_s)
        if not saving:
            key = (train.visit.stop, following.stop)
            choice = Choice(earliest_s, tracker.level_within(key, stages[1].arrival_s - earliest_s))
        elif at_stop:
            choice = self._current_outlook().choose(train.duty.train, stages, earliest_s, latest_s)
        else:  # it is chosen anew on arrival, so this need only be sound
            choice = Choice(earliest_s, self._outlook.level_alone(stages, earliest_s))
        review_s = min(earliest_s - 1, tracker.now_s + REVIEW_S) if at_stop else math.inf
        reason = reason or _reason(choice, choice.departure_s - planned_s)
        return Order(
            choice.departure_s if choice.wait_s else allowed_s, choice.level, reason, review_s=review_s
        )

    def _alarm(self, name: str, cause: str) -> None:
        if cause:
            self.alarms[name] = cause
        else:
            self.alarms.pop(name, None)

    def _update_model(self, limits: tuple[PowerLimit, ...]) -> None:
        tracker, network = self.tracker, self.meters.network if self.meters else None
        state = (tracker.restrictions, [each.in_service for each in network.substations] if network else None)
        if state != self._modelled:
            same_levels = self._modelled and self._modelled[0] == state[0]
            profiles = (
                self._outlook.profiles
                if same_levels
                else Profiles(tracker.levels, tracker.railway.line.tracks)
            )
            self._outlook.set_model(profiles, network)
            self._modelled, self._limits = state, None
        if limits != self._limits:
            standing = [*self._full.substation_limits_kw.items(), (None, self._full.line_limit_kw)]
            own = [PowerLimit(name, limit_kw * 1e3) for name, limit_kw in standing if limit_kw]
            self._outlook.set_limits([*own, *limits])
            self._limits = limits

    def _recover(self) -> None:
        """The problem is posed in one cycle and solved in the next, so that neither is long."""
        tracker = self.tracker
        if tracker.timetable is not self._recovered_timetable:  # its visits may be numbered otherwise
            self._recovered_timetable, self._problem, self._recovery_s = tracker.timetable, None, -math.inf
            self._delays_s = {}
        if self._problem:
            self._adopt_delays(self._problem.solve(self._full.solver_iterations))
            self._problem = None
        elif abs(tracker.now_s - self._recovery_s) >= RECOVERY_PERIOD_S:
            self._recovery_s = tracker.now_s
            worst_s = max(map(self._recovery.least_delay_s, tracker.trains.values()), default=0.0)
            large_s = min(self._full.large_delay_s, RECOVERED_S if self._delays_s else math.inf)
            self._problem = (
                self._recovery.pose() if self._full.aim is Aim.HEADWAY or worst_s > large_s else None
            )
            if self._problem is None:
                self._adopt_delays({})

    def _adopt_delays(self, delays_s: dict[Key, float] | None) -> None:
        self._alarm("recovery-failed", "no solution in time; using the real-time law" * (delays_s is None))
        if delays_s or self._delays_s:
            self._later_runs.clear()
        self._delays_s = delays_s or {}

    def _stages(self, train: TrackedTrain) -> list[Stage]:
        """The planned times of its coming visits, put back by what recovery asks."""
        tracker, first_row = self.tracker, self._outlook.profiles.first_row
        visits = train.duty.visits[train.number : train.number + STAGES]
        stops, stages = tracker.railway.line.stops, []
        for number, (visit, following) in enumerate(
            zip(visits, [*visits[1:], None], strict=True), train.number
        ):
            stop, delay_s = stops[visit.stop], self._delays_s.get((train.duty.train, number), 0.0)
            arrival_s = tracker.schedule.arrival_s(visit) + delay_s
            departure_s = tracker.schedule.departure_s(visit) + delay_s
            extra_s = self._full.extra_dwell_s * (stop.kind is StopKind.PLATFORM)
            row = first_row.get((visit.stop, following.stop), -1) if following else -1
            ends_journey = stop.kind is StopKind.PLATFORM and (
                following is None
                or visit.arriving_trip != visit.leaving_trip
                or stops[following.stop].kind is not StopKind.PLATFORM
            )
            urgency = LAST_STATION_URGENCY if ends_journey else 1.0
            stages.append(Stage(arrival_s, departure_s, stop.min_dwell_s, extra_s, urgency, row))
            if row < 0:
                break
        return stages

    def _forecast(self) -> None:
        """Each train's present run, or the one that it is about to start, and the next ones."""
        tracker, first_row = self.tracker, self._outlook.profiles.first_row
        self._runs, self._outlook_is_current, places = {}, False, []
        for name, train in tracker.trains.items():
            report, visit = train.report, train.visit
            if report.at_stop:
                following, command = train.following, train.command
                start_s = max(
                    command.earliest_departure_s if command else visit.departure_s,
                    tracker.arrival_s(train) + self._recovery.needed_dwells_s[visit.stop],
                    tracker.now_s + self._full.extra_dwell_s * (not report.ready),
                )
                key = (visit.stop, following.stop if following else "")
                row = first_row[key] + (command.level if command else 0) if following else -1
                leg = tracker.railway.line.legs[
                    key if following else (train.duty.visits[-2].stop, visit.stop)
                ]
            else:
                run, elapsed_s = tracker.current_run(train)
                start_s, leg = report.time_s - elapsed_s, run.course.leg
                key = (leg.from_stop, leg.to_stop)
                row = first_row[key] + tracker.levels[key].index(run)
            cached = self._later_runs.get(name)
            if cached is None or cached[0] is not train:
                cached = self._later_runs[name] = (train, self._runs_after(train, start_s, row))
            self._runs[name] = [(start_s, row), *cached[1]]
            low_m, high_m = sorted((leg.from_m, leg.to_m))
            places.append(self._origins[leg.track] + min(max(report.position_m, low_m), high_m))
        self._places = np.array(places)

    def _runs_after(self, train: TrackedTrain, start_s: float, row: int) -> list[tuple[float, int]]:
        profiles, runs = self._outlook.profiles, []
        stages = self._stages(train)[train.report.at_stop :][:RUNS_AHEAD]
        for stage, following in zip(stages, stages[1:], strict=False):  # noqa: RUF007
            ready_s = start_s + profiles.run_s[row] + stage.least_dwell_s + stage.extra_dwell_s
            start_s = max(ready_s, stage.departure_s - self._lead_s)
            row = stage.row + profiles.levels - 1
            while row > stage.row and start_s + profiles.run_s[row] > following.arrival_s + 0.5:
                row -= 1
            runs.append((float(start_s), row))
        return runs

    def _traction_w(self) -> Floats:
        """What each train drew over the last second, which is what the meters show."""
        power_w = self._outlook.profiles.power_w
        starts_s, rows = np.array([runs[0] for runs in self._runs.values()]).reshape(-1, 2).T
        seconds = np.floor(self.tracker.now_s - 0.5 - starts_s).astype(int)
        return np.where(seconds >= 0, power_w[rows.astype(int), seconds.clip(0, power_w.shape[1] - 1)], 0.0)

    def _current_outlook(self) -> Outlook:
        if not self._outlook_is_current:
            meters, stock = self.meters, self.tracker.railway.stock
            model = (meters.auxiliary_w, meters.network) if meters else (stock.auxiliary_w, None)
            self._outlook.rebuild(self.tracker.now_s, self._runs, self._places, *model)
            self._outlook_is_current = True
        return self._outlook


def _reason(choice: Choice, delay_s: float) -> str:
    if choice.wait_s:
        purpose = "keep under the power limit" if choice.for_limit else "save energy"
        return f"held {choice.wait_s:.0f} s to {purpose}"
    return f"leaves when ready, {lateness_text(delay_s)}"
