"""Joins the parts: read the meters, recover from large delays, then leave when it costs least."""

import math
from typing import NamedTuple

from metropace.control.energy.forecast import Forecast
from metropace.control.energy.meters import Meters
from metropace.control.energy.outlook import Choice, Outlook, Stage
from metropace.control.energy.power_limits import Allowances, Overloads, limit_text
from metropace.control.energy.profiles import Profiles
from metropace.control.energy.trial import is_on, period_at
from metropace.control.order import Order
from metropace.control.reasons import lateness_text
from metropace.control.recovery.incidents import Incidents
from metropace.control.recovery.predictive import Key, Problem, Recovery
from metropace.control.regulators.by_law import Law
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.railway.directives import Directives, PowerLimit
from metropace.railway.line import Line
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Visit

ALARMS = ("power-data", "power-limit", "model-mismatch", "recovery-failed")
RECOVERY_PERIOD_S = 5.0
REVIEW_S = 3.0  # of a held train
BLOCKED_HOLD_S = 6.0  # renewed at each review, so that it outlasts a late report
RECOVERED_S = 20.0  # recovery ends when no delay is larger


class _Release(NamedTuple):
    """When the traffic lets a train leave, before energy has its say."""

    allowed_s: float
    reason: str = ""  # if something keeps it


class FullRegulator(Law):
    """Regulates for energy, and recovers from large delays.

    A failure costs only its own part. A bad reading falls back on the model, and a failed planner leaves
    the plan in force. If recovery fails, the real-time law evens the headways. Power limits outlast them all.
    """

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        railway = tracker.railway
        self._full = railway.settings.full
        tripped = tracker.schedule.plan.conditions.tripped if tracker.schedule.plan else ()
        self.meters = Meters(railway, railway.network, tripped) if railway.network else None
        self._incidents = Incidents(tracker)
        self._recovery = Recovery(tracker, self._incidents)
        self._culprit = ""  # the train whose delay the present recovery is for
        self._gap_text = "a gap"
        self._recovery_s = -math.inf
        self._era = tracker.revision
        self._problem: Problem | None = None
        self._forecast = Forecast(tracker, Profiles(tracker.running.runs, railway.line.tracks))
        self._outlook = Outlook(railway)
        self._outlook_is_current = False
        self._restrictions = tracker.running.restrictions
        self._in_service: list[bool] | None = None
        self._limits: list[PowerLimit] = []
        self._allowances = Allowances()
        self._overloads = Overloads()
        self._update_model(Directives())
        self._outlook.warm_up(railway.network)
        if self.meters:
            self.meters.warm_up()

    def observe(self, snapshot: Snapshot) -> None:
        meters, forecast = self.meters, self._forecast
        if meters:
            meters.read(snapshot.substations)
            self.tripped = meters.tripped
        self._set_aims(snapshot.directives)
        self._update_model(snapshot.directives)
        self._recover()
        forecast.update()
        self._outlook_is_current = False
        if meters:
            # An unseen train would pass for auxiliaries.
            if len(forecast.runs) == len(snapshot.traffic.trains) - len(self.tracker.stabled):
                meters.compare(forecast.places, forecast.traction_w(), forecast.hindered_share())
            self._alarm("power-data", meters.fault)
            self._alarm("model-mismatch", meters.lasting_mismatch)
        self._overloads.watch(self._limits, self._powers_w() if self._limits else {})
        self._alarm("power-limit", self._overloads.cause)

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        tracker, at_stop = self.tracker, train.report.at_stop
        saving = self._aims_at_energy()
        recovery_failed = "recovery-failed" in self.alarms
        if not self._limits and (recovery_failed or not (saving or self._forecast.delays_s)):
            return super().decide(train, following)

        limits, stages = tracker.railway.settings.limits, self._forecast.stages(train)
        planned_s = tracker.schedule.departure_s(train.visit)
        latest_s = (
            max(planned_s, tracker.predictor.arrival_s(train)) if at_stop else planned_s
        ) + limits.max_hold_s
        if recovery_failed:
            release = _Release(super().decide(train, following).departure_s)
        else:
            release = self._release(train, stages[0], limits.early_departure_s if saving else 0.0, latest_s)

        earliest_s = self.expected_departure_s(train, release.allowed_s)
        if not saving:
            key = (train.visit.stop, following.stop)
            choice = Choice(earliest_s, tracker.predictor.level_within(key, stages[1].arrival_s - earliest_s))
        elif at_stop:
            choice = self._choose(train, stages, earliest_s, latest_s)
        else:  # it is chosen anew on arrival, so this need only be sound
            choice = Choice(earliest_s, self._outlook.level_alone(stages, earliest_s))
        return Order(
            departure_s=choice.departure_s if choice.wait_s else release.allowed_s,
            level=choice.level,
            reason=release.reason or _reason(choice, choice.departure_s - planned_s, tracker.railway.line),
            review_s=min(earliest_s - 1, tracker.now_s + REVIEW_S) if at_stop else math.inf,
        )

    def _release(self, train: TrackedTrain, stage: Stage, early_s: float, latest_s: float) -> _Release:
        tracker, incidents = self.tracker, self._incidents
        planned_s = tracker.schedule.departure_s(train.visit)
        if not train.report.ready:
            train.unready_s = tracker.now_s + REVIEW_S
        detained = incidents.is_detained(train)
        if detained or train.hold(tracker.now_s):
            train.kept_s = tracker.now_s

        if tracker.now_s <= train.kept_s + 2 * RECOVERY_PERIOD_S:
            # Recovery's delay for this train only guesses how long it will be kept. That is no hold.
            reason = f"detained at {train.visit.stop}; leaves when ready" if detained else ""
            release = _Release(planned_s - early_s, reason)
        else:
            allowed_s = min(stage.departure_s - early_s, latest_s)
            unheld_s = max(
                planned_s, tracker.predictor.arrival_s(train) + stage.least_dwell_s, train.unready_s
            )
            held_s = allowed_s - unheld_s
            reason = f"held {held_s:.0f} s to even out {self._gap_text}" if held_s >= 1 else ""
            release = _Release(allowed_s, reason)

        blocker = incidents.blocker(train) if train.report.at_stop else None
        blocked_until_s = min(tracker.now_s + BLOCKED_HOLD_S, latest_s)
        if blocker and release.allowed_s < blocked_until_s:
            reason = f"held while train {blocker.duty.train} is detained at {blocker.visit.stop}"
            return _Release(blocked_until_s, reason)
        return release

    def _choose(self, train: TrackedTrain, stages: list[Stage], earliest_s: float, latest_s: float) -> Choice:
        """A train chooses again every cycle, so its allowance counts from when it could first have left."""
        name, now_s = train.duty.train, self.tracker.now_s
        if not self._limits:
            return self._current_outlook().choose(name, stages, earliest_s, latest_s)
        if train.limited_from_s is None:
            planned_s = self.tracker.schedule.departure_s(train.visit)
            train.allowance_s = self._allowances.left_s(name, now_s, earliest_s - planned_s)
        waited_s = 0.0 if train.limited_from_s is None else max(0.0, earliest_s - train.limited_from_s)
        left_s = max(0.0, train.allowance_s - waited_s)
        choice = self._current_outlook().choose(name, stages, earliest_s, latest_s, allowance_s=left_s)
        if choice.limit and train.limited_from_s is None:
            train.limited_from_s = earliest_s
        self._allowances.set_left(name, now_s, left_s - choice.lost_s)
        return choice

    def _powers_w(self) -> dict[str | None, float]:
        """What each substation gives now, and the line under None. Without substations, what trains draw."""
        forecast = self._forecast
        if self.meters is None:
            auxiliaries_w = self.tracker.railway.stock.auxiliary_w * len(forecast.places)
            return {None: float(forecast.traction_w().sum()) + auxiliaries_w}
        powers_w = self.meters.powers_w(forecast.places, forecast.traction_w())
        line_w = sum(max(0.0, power_w) for power_w in powers_w.values())
        return dict([*powers_w.items(), (None, line_w)])

    def _aims_at_energy(self) -> bool:
        """A power limit outranks a trial, since the same decisions keep it."""
        trial = self.tracker.railway.settings.trial
        return bool(self._limits) or is_on(trial, period_at(trial, self.tracker.now_s))

    def _alarm(self, name: str, cause: str) -> None:
        if cause:
            self.alarms[name] = cause
        else:
            self.alarms.pop(name, None)

    def _set_aims(self, directives: Directives) -> None:
        site, priority = self.tracker.railway.settings.full, directives.energy_priority
        aim = Aim(directives.aim or site.aim)
        if priority is None or not 0 <= priority <= 1:
            priority = site.energy_priority
        if (aim, priority) != (self._full.aim, self._full.energy_priority):
            self._full = site.model_copy(update={"aim": aim, "energy_priority": priority})
            self._recovery.settings, self._recovery_s = self._full, -math.inf
            self._outlook.set_priority(priority)

    def _update_model(self, directives: Directives) -> None:
        tracker, network = self.tracker, self.meters.network if self.meters else None
        in_service = [each.in_service for each in network.substations] if network else []
        restricted = tracker.running.restrictions != self._restrictions
        if restricted:
            self._forecast.profiles = Profiles(tracker.running.runs, tracker.railway.line.tracks)
            self._restrictions = tracker.running.restrictions
        remodelled = restricted or in_service != self._in_service
        if remodelled:
            self._outlook.set_model(self._forecast.profiles, network)
            self._in_service = in_service

        site_kw = [*self._full.substation_limits_kw.items(), (None, self._full.line_limit_kw)]
        limits = [PowerLimit(name, limit_kw * 1e3) for name, limit_kw in site_kw if limit_kw]
        limits += [limit for limit in directives.power_limits if limit.limit_w > 0]
        if remodelled or limits != self._limits:
            self._outlook.set_limits(limits)
            self._limits = limits

    def _recover(self) -> None:
        """The problem is posed in one cycle and solved in the next, so that neither is long."""
        tracker = self.tracker
        if tracker.revision != self._era:
            self._era, self._problem, self._recovery_s = tracker.revision, None, -math.inf
            self._forecast.set_delays({})
        if self._problem:
            self._adopt_delays(self._problem.solve(self._full.solver_iterations))
            self._problem = None
        elif abs(tracker.now_s - self._recovery_s) >= RECOVERY_PERIOD_S:
            self._recovery_s = tracker.now_s
            large_s = min(self._full.large_delay_s, RECOVERED_S if self._forecast.delays_s else math.inf)
            if self._full.aim is Aim.HEADWAY or self._incidents.worst_delay_s() > large_s:
                self._problem = self._recovery.pose()
            if self._problem:
                self._name_gap(self._problem)
            else:
                self._culprit = ""
                self._adopt_delays({})

    def _name_gap(self, problem: Problem) -> None:
        """Under the headway aim a gap may be the timetable's own, with no late train to blame."""
        if self._full.aim is Aim.HEADWAY:
            self._culprit = ""
            self._gap_text = f"a gap ahead of train {problem.behind_gap}" if problem.behind_gap else "a gap"
        else:
            self._culprit = self._incidents.culprit(self._culprit)
            self._gap_text = f"a gap caused by train {self._culprit}"

    def _adopt_delays(self, delays_s: dict[Key, float] | None) -> None:
        cause = "no solution in time; using the real-time law" if delays_s is None else ""
        self._alarm("recovery-failed", cause)
        self._forecast.set_delays(delays_s or {})

    def _current_outlook(self) -> Outlook:
        if not self._outlook_is_current:
            meters, stock, forecast = self.meters, self.tracker.railway.stock, self._forecast
            model = (meters.auxiliary_w, meters.network) if meters else (stock.auxiliary_w, None)
            self._outlook.rebuild(self.tracker.now_s, forecast.runs, forecast.places, *model)
            self._outlook_is_current = True
        return self._outlook


def _reason(choice: Choice, delay_s: float, line: Line) -> str:
    if choice.partner:
        train, stop, braking = choice.partner
        purpose = f"meet train {train} braking into" if braking else f"avoid starting with train {train} at"
        return f"held {choice.wait_s:.0f} s to {purpose} {line.stops[stop].station}"
    if choice.wait_s:
        purpose = f"keep under {limit_text(choice.limit)}" if choice.limit else "save energy"
        return f"held {choice.wait_s:.0f} s to {purpose}"
    return f"leaves when ready, {lateness_text(delay_s)}"
