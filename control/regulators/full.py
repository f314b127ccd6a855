"""The `full` regulator, which joins the meters, recovery and the live search.

Each cycle it takes in the line once, in `observe`, which ends by choosing a `Mode`. A decision then has two
steps: the traffic says from when a train may leave, and the search says how much longer it waits and on which
level it runs.
"""

import math
from enum import Enum, auto

from metropace.control.energy.costs import Stage
from metropace.control.energy.expected_runs import ExpectedRuns
from metropace.control.energy.meters import Meters
from metropace.control.energy.power_limits import Allowances, Overloads, site_limits
from metropace.control.energy.profiles import Profiles
from metropace.control.energy.search import Choice, DepartureSearch
from metropace.control.energy.trial import is_on, period_at
from metropace.control.order import Order
from metropace.control.reasons import lateness_text
from metropace.control.recovery.cadence import RecoveryCadence
from metropace.control.recovery.holds import Holds, Release
from metropace.control.recovery.incidents import Incidents
from metropace.control.regulators.base import CYCLE_S
from metropace.control.regulators.by_law import Law
from metropace.control.regulators.full_reasons import choice_reason, release_reason
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.search import REVIEW_S
from metropace.railway.directives import Directives
from metropace.railway.network import Network
from metropace.railway.settings.regulation import Aim
from metropace.railway.timetable import Visit

ALARMS = ("power-data", "power-limit", "model-mismatch", "recovery-failed")


class Mode(Enum):
    """Who decides in this cycle."""

    # Recovery releases each train, and the search chooses its wait and its level. This is the usual mode.
    SAVING = auto()
    # A trial has the energy aim off, and a recovery is under way. It releases each train, to run on time.
    RECOVERY_ONLY = auto()
    # The real-time law decides. Recovery has failed, or the energy aim is off with nothing to recover from.
    LAW = auto()
    # Recovery has failed while a power limit stands. The law releases each train, and the search goes on.
    LAW_UNDER_LIMIT = auto()


class FullRegulator(Law):
    """Regulates for energy, and recovers from large delays.

    A failure costs only its own part. A bad reading falls back on the model, and a failed planner leaves
    the plan in force. If recovery fails, the real-time law evens the headways. Power limits outlast them all.
    """

    def __init__(self, tracker: Tracker) -> None:
        super().__init__(tracker)
        railway = tracker.railway
        self.mode = Mode.SAVING
        self._aim = railway.settings.full.aim
        self._energy_priority = railway.settings.full.energy_priority

        incidents = Incidents(tracker)
        self.recovery = RecoveryCadence(tracker, incidents)
        self._holds = Holds(tracker, incidents)

        self._site_limits = site_limits(railway.settings.full)
        self._limits = self._site_limits
        self._allowances = Allowances()
        self._overloads = Overloads()

        self.meters: Meters | None = None
        if railway.network:
            plan = tracker.schedule.plan
            self.meters = Meters(
                railway,
                railway.network,
                tripped=plan.conditions.tripped if plan else (),
                switches=plan.conditions.switches if plan else (),
            )
            self.meters.warm_up()
        self._model_runs()
        self._model_network()
        self._search.warm_up()
        self._load_is_current = False

    def observe(self, snapshot: Snapshot) -> None:
        if self.meters:
            self.meters.read(snapshot.substations)
            self.tripped = self.meters.tripped
            self.switches = self.meters.switches
        self._follow_aims(snapshot.directives)
        self._follow_limits(snapshot.directives)
        self._keep_models_current()

        self._holds.update()
        self.recovery.update(self._aim, self._energy_priority)
        failure = "no solution in time; using the real-time law" if self.recovery.failed else ""
        self._alarm("recovery-failed", failure)

        self._expected.update(self.recovery.delays_s)
        self._load_is_current = False
        if self.meters:
            self._check_meters(self.meters, reported_trains=len(snapshot.traffic.trains))
        self._overloads.watch(self._limits, self._powers_w() if self._limits else {})
        self._alarm("power-limit", self._overloads.cause)
        self.mode = self._choose_mode()

    def decide(self, train: TrackedTrain, following: Visit) -> Order:
        if self.mode is Mode.LAW:
            return super().decide(train, following)
        tracker = self.tracker
        if not tracker.levers.departure:
            return self._decide_level_only(train, following)
        stages = self._expected.stages(train)
        planned_s = tracker.schedule.departure_s(train.visit)
        latest_s = self._latest_departure_s(train, planned_s)

        release = self._release(train, following, stages, latest_s)
        earliest_s = self.expected_departure_s(train, release.allowed_s)
        choice = self._choose(train, following, stages, earliest_s, latest_s)

        reason = release_reason(release, train.visit.stop, self.recovery.gap)
        return Order(
            # A train that is not to wait may go as soon as it is ready, even if that is sooner than expected.
            departure_s=choice.departure_s if choice.wait_s else release.allowed_s,
            level=choice.level,
            reason=reason or choice_reason(choice, planned_s, tracker.railway.line),
            review_s=self._next_search_s(train, earliest_s),
        )

    def _decide_level_only(self, train: TrackedTrain, following: Visit) -> Order:
        """Choose the level of a train that will leave at the ATS's own time, whatever it is told."""
        own_s = self.tracker.predictor.ats_departure_s(train)
        leave_s = self.expected_departure_s(train, own_s)
        stages = self._expected.stages(train)
        choice = self._choose(train, following, stages, earliest_s=leave_s, latest_s=leave_s)
        return Order(
            departure_s=own_s,
            level=choice.level,
            reason=lateness_text(leave_s - train.visit.departure_s),
            review_s=self._next_search_s(train, leave_s),
        )

    def _next_search_s(self, train: TrackedTrain, earliest_s: float) -> float:
        if not train.report.at_stop:
            return math.inf
        return min(earliest_s - CYCLE_S, self.tracker.now_s + REVIEW_S)

    def _choose_mode(self) -> Mode:
        if self.recovery.failed:
            return Mode.LAW_UNDER_LIMIT if self._limits else Mode.LAW
        trial = self.tracker.railway.settings.trial
        # A power limit outranks a trial, since it is the search that keeps it.
        if self._limits or is_on(trial, period_at(trial, self.tracker.now_s)):
            return Mode.SAVING
        return Mode.RECOVERY_ONLY if self.recovery.delays_s else Mode.LAW

    def _latest_departure_s(self, train: TrackedTrain, planned_s: float) -> float:
        hold_from_s = planned_s
        if train.report.at_stop:
            hold_from_s = max(planned_s, self.tracker.predictor.arrival_s(train))
        if not self.tracker.railway.ats.gives_timetable:
            hold_from_s = min(hold_from_s, self.tracker.predictor.ats_departure_s(train))
        return hold_from_s + self.tracker.railway.settings.limits.max_hold_s

    def _release(
        self, train: TrackedTrain, following: Visit, stages: list[Stage], latest_s: float
    ) -> Release:
        """Return from when the traffic lets a train leave."""
        if self.mode is Mode.LAW_UNDER_LIMIT:
            return Release(allowed_s=super().decide(train, following).departure_s)
        early_s = self.tracker.railway.settings.limits.early_departure_s if self.mode is Mode.SAVING else 0.0
        return self._holds.release(
            train, recovery_s=stages[0].departure_s, early_s=early_s, latest_s=latest_s
        )

    def _choose(
        self, train: TrackedTrain, following: Visit, stages: list[Stage], earliest_s: float, latest_s: float
    ) -> Choice:
        """Return the departure, between these two times, and the level."""
        if self.mode is Mode.RECOVERY_ONLY:
            level = self.tracker.predictor.level_for(train.visit, following, stages[1].arrival_s - earliest_s)
            return Choice(departure_s=earliest_s, level=level)
        if not train.report.at_stop:  # It is chosen anew on arrival, so this need only be sound.
            return Choice(departure_s=earliest_s, level=self._search.level_alone(stages, earliest_s))
        self._refresh_load()
        if self._limits:
            return self._choose_under_limits(train, stages, earliest_s, latest_s)
        return self._search.choose(train.duty.train, stages, earliest_s, latest_s)

    def _choose_under_limits(
        self, train: TrackedTrain, stages: list[Stage], earliest_s: float, latest_s: float
    ) -> Choice:
        now_s = self.tracker.now_s
        planned_s = self.tracker.schedule.departure_s(train.visit)
        left_s = self._allowances.left_s(train, now_s=now_s, earliest_s=earliest_s, planned_s=planned_s)
        choice = self._search.choose(train.duty.train, stages, earliest_s, latest_s, allowance_s=left_s)
        self._allowances.charge(train, choice, now_s=now_s, earliest_s=earliest_s, left_s=left_s)
        return choice

    def _refresh_load(self) -> None:
        """Build the expected load at a cycle's first search, so that a cycle with none is spared it."""
        if self._load_is_current:
            return
        self._search.expect(
            self._expected.runs,
            now_s=self.tracker.now_s,
            places=self._expected.places,
            auxiliary_w=self.meters.auxiliary_w if self.meters else self.tracker.railway.stock.auxiliary_w,
            measured=self._measured_network(),
        )
        self._load_is_current = True

    def _follow_aims(self, directives: Directives) -> None:
        site = self.tracker.railway.settings.full
        aim = Aim(directives.aim) if directives.aim else site.aim
        if not self.tracker.railway.ats.gives_timetable:
            # Our own times are even already. The headway aim would only let them slide later with each hold.
            aim = Aim.TIMETABLE
        priority = directives.energy_priority
        if priority is None or not 0 <= priority <= 1:
            priority = site.energy_priority
        if aim is not self._aim or priority != self._energy_priority:
            self._aim = aim
            self._energy_priority = priority
            self._search.set_priority(priority)
            self.recovery.check_soon()

    def _follow_limits(self, directives: Directives) -> None:
        limits = self._site_limits + [limit for limit in directives.power_limits if limit.limit_w > 0]
        if limits != self._limits:
            self._limits = limits
            self._search.set_limits(limits)

    def _keep_models_current(self) -> None:
        """Follow the restrictions, the levers and the breakers."""
        runs_changed = self.tracker.running is not self._running or self.tracker.levers != self._levers
        if runs_changed:
            self._model_runs()
        if runs_changed or self._breakers() != self._modelled_breakers:
            self._model_network()

    def _model_runs(self) -> None:
        """Take up the levels as trains can run them under the present restrictions."""
        self._running = self.tracker.running
        self._levers = self.tracker.levers
        self._profiles = Profiles(self._running.runs, self.tracker.railway.line.tracks)
        self._expected = ExpectedRuns(self.tracker, self._profiles)

    def _model_network(self) -> None:
        """Make the search for the present profiles and breakers."""
        self._modelled_breakers = self._breakers()
        self._search = DepartureSearch(
            self.tracker.railway, self._profiles, self._measured_network(), self._levers
        )
        self._search.set_priority(self._energy_priority)
        self._search.set_limits(self._limits)

    def _measured_network(self) -> Network | None:
        return self.meters.network if self.meters else None

    def _breakers(self) -> list[list[bool]]:
        return [each.breakers for each in self.meters.network.substations] if self.meters else []

    def _check_meters(self, meters: Meters, reported_trains: int) -> None:
        expected = self._expected
        # A train that is in service but not in the model would pass for auxiliaries.
        if len(expected.runs) == reported_trains - len(self.tracker.stabled):
            meters.compare(expected.places, expected.traction_w(), expected.hindered_share())
        self._alarm("power-data", meters.fault)
        self._alarm("model-mismatch", meters.lasting_mismatch)

    def _powers_w(self) -> dict[str | None, float]:
        """Return what each substation gives now, and the whole line's power under None."""
        expected = self._expected
        if self.meters is None:  # The site has no network, so the line gives what the trains draw.
            auxiliaries_w = self.tracker.railway.stock.auxiliary_w * len(expected.places)
            return {None: float(expected.traction_w().sum()) + auxiliaries_w}
        by_substation_w = self.meters.powers_w(expected.places, expected.traction_w())
        powers_w: dict[str | None, float] = {None: sum(max(0.0, each) for each in by_substation_w.values())}
        powers_w.update(by_substation_w.items())
        return powers_w

    def _alarm(self, name: str, cause: str) -> None:
        """Raise an alarm, or clear it if there is no cause."""
        if cause:
            self.alarms[name] = cause
        else:
            self.alarms.pop(name, None)
