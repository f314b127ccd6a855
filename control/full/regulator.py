"""Joins the parts: read the meters, recover from large delays, then leave when it costs least."""

import math

from metropace.control.full.forecast import Forecast
from metropace.control.full.meters import Meters
from metropace.control.full.outlook import Choice, Outlook
from metropace.control.full.profiles import Profiles
from metropace.control.full.recovery import Key, Problem, Recovery
from metropace.control.regulators import Law, Order, lateness_text
from metropace.control.tracking import TrackedTrain, Tracker
from metropace.control.trial import is_on, period_at
from metropace.railway.directives import Directives, PowerLimit
from metropace.railway.line import Line
from metropace.railway.settings import Aim
from metropace.railway.snapshot import Snapshot
from metropace.railway.timetable import Visit

ALARMS = ("power-data", "model-mismatch", "recovery-failed")
RECOVERY_PERIOD_S = 5.0
REVIEW_S = 3.0  # of a held train
BLOCKED_HOLD_S = 6.0  # renewed at each review, so that it outlasts a late report
RECOVERED_S = 20.0  # recovery ends when no delay is larger


class FullRegulator(Law):
    """It falls back on the real-time law, on the same plan, when its own inputs or solvers fail."""

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        railway = tracker.railway
        self._full = railway.settings.full
        tripped = tracker.schedule.plan.conditions.tripped if tracker.schedule.plan else ()
        self.meters = Meters(railway, railway.network, tripped) if railway.network else None
        self._planner_failed = False
        self._recovery = Recovery(tracker)
        self._recovery_s, self._era = -math.inf, tracker.era
        self._problem: Problem | None = None
        self._forecast = Forecast(tracker, Profiles(tracker.levels, railway.line.tracks))
        self._outlook, self._outlook_is_current = Outlook(railway), False
        self._restrictions = tracker.restrictions
        self._in_service: list[bool] | None = None
        self._limits: tuple[PowerLimit, ...] | None = None
        self._update_model(())
        self._outlook.warm_up(railway.network)
        if self.meters:
            self.meters.warm_up()

    def observe(self, snapshot: Snapshot) -> None:
        meters, forecast = self.meters, self._forecast
        if meters:
            meters.read(snapshot.substations)
            self.tripped = meters.tripped
        self._planner_failed = bool(snapshot.planner_fault)
        self._set_aims(snapshot.directives)
        self._update_model(tuple(each for each in snapshot.directives.power_limits if each.limit_w > 0))
        self._recover()
        forecast.update()
        self._outlook_is_current = False
        if meters:
            # An unseen train would pass for auxiliaries.
            if len(forecast.runs) == len(snapshot.traffic.trains):
                meters.compare(forecast.places, forecast.traction_w(), forecast.hindered_share())
            faulty = ", ".join(meters.faulty)
            self._alarm("power-data", faulty and f"bad or stale readings from {faulty}; not saving energy")
            self._alarm("model-mismatch", meters.lasting_mismatch)

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        saving = "power-data" not in self.alarms and self._aims_at_energy()
        if (
            self._planner_failed
            or "recovery-failed" in self.alarms
            or not (saving or self._forecast.delays_s)
        ):
            return super().decide(train, following)
        tracker, stages, at_stop = self.tracker, self._forecast.stages(train), train.report.at_stop
        limits, planned_s = tracker.railway.settings.limits, tracker.schedule.departure_s(train.visit)
        arrival_s = tracker.arrival_s(train)
        latest_s = (max(planned_s, arrival_s) if at_stop else planned_s) + limits.max_hold_s
        allowed_s = min(stages[0].departure_s - limits.early_departure_s * saving, latest_s)
        if not train.report.ready:
            train.unready_s = tracker.now_s + REVIEW_S
        held_s = allowed_s - max(planned_s, arrival_s + stages[0].least_dwell_s, train.unready_s)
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
        reason = reason or _reason(choice, choice.departure_s - planned_s, tracker.railway.line)
        return Order(
            choice.departure_s if choice.wait_s else allowed_s, choice.level, reason, review_s=review_s
        )

    def _aims_at_energy(self) -> bool:
        """A power limit outranks a trial, since the same decisions keep it."""
        trial, full = self.tracker.railway.settings.trial, self._full
        limited = bool(self._limits or full.line_limit_kw or full.substation_limits_kw)
        return limited or is_on(trial, period_at(trial, self.tracker.now_s))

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

    def _update_model(self, limits: tuple[PowerLimit, ...]) -> None:
        tracker, network = self.tracker, self.meters.network if self.meters else None
        in_service = [each.in_service for each in network.substations] if network else []
        if tracker.restrictions != self._restrictions:
            self._forecast.profiles = Profiles(tracker.levels, tracker.railway.line.tracks)
            self._restrictions, self._in_service = tracker.restrictions, None
        if in_service != self._in_service:
            self._outlook.set_model(self._forecast.profiles, network)
            self._in_service, self._limits = in_service, None
        if limits != self._limits:
            standing = [*self._full.substation_limits_kw.items(), (None, self._full.line_limit_kw)]
            own = [PowerLimit(name, limit_kw * 1e3) for name, limit_kw in standing if limit_kw]
            self._outlook.set_limits([*own, *limits])
            self._limits = limits

    def _recover(self) -> None:
        """The problem is posed in one cycle and solved in the next, so that neither is long."""
        tracker = self.tracker
        if tracker.era != self._era:
            self._era, self._problem, self._recovery_s = tracker.era, None, -math.inf
            self._forecast.set_delays({})
        if self._problem:
            self._adopt_delays(self._problem.solve(self._full.solver_iterations))
            self._problem = None
        elif abs(tracker.now_s - self._recovery_s) >= RECOVERY_PERIOD_S:
            self._recovery_s = tracker.now_s
            worst_s = max(map(self._recovery.least_delay_s, tracker.trains.values()), default=0.0)
            large_s = min(self._full.large_delay_s, RECOVERED_S if self._forecast.delays_s else math.inf)
            self._problem = (
                self._recovery.pose() if self._full.aim is Aim.HEADWAY or worst_s > large_s else None
            )
            if self._problem is None:
                self._adopt_delays({})

    def _adopt_delays(self, delays_s: dict[Key, float] | None) -> None:
        self._alarm("recovery-failed", "no solution in time; using the real-time law" * (delays_s is None))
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
        purpose = "keep under the power limit" if choice.for_limit else "save energy"
        return f"held {choice.wait_s:.0f} s to {purpose}"
    return f"leaves when ready, {lateness_text(delay_s)}"
