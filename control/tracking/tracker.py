"""Follows the line from one snapshot to the next: where each train is in its duty, and how late."""

from collections.abc import Sequence

from metropace.control.estimation.estimator import Belief
from metropace.control.headway.timing import Timing, timing_of
from metropace.control.memory import Memory
from metropace.control.plans.schedule import Schedule
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.clock import AtsClock, Tick
from metropace.control.tracking.departures import Departures
from metropace.control.tracking.dwells import Dwells
from metropace.control.tracking.intake import Intake
from metropace.control.tracking.ledger import Ledger
from metropace.control.tracking.locating import locate
from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.restrictions import Restrictions
from metropace.control.tracking.screening import Doubt, Screen, is_same_place, is_stuck
from metropace.control.tracking.stabling import has_outstayed_last_dwell, is_out_of_service
from metropace.control.tracking.train import TrackedTrain, steady_parts
from metropace.control.tuning.estimation import ABSENT_S
from metropace.railway.commands import Command
from metropace.railway.model import Railway
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Timetable, Visit

VisitKey = tuple[str, int]  # a train, and the number of a visit in its duty


class Tracker:
    """The line as the controller believes it to be. Only the controller and its regulators read it."""

    def __init__(self, railway: Railway, memory: Memory = Memory()) -> None:
        self.railway = railway
        self.now_s = 0.0
        self.sending = True  # whether commands reach the trains
        self.timetable = Timetable(())
        self.revision = 0  # rises when visits may be numbered or timed otherwise than before
        self.schedule = Schedule(memory, railway.settings.trial)
        self.trains: dict[str, TrackedTrain] = {}  # only those with sound reports that fit the timetable
        self.doubts: dict[str, Doubt] = {}  # why the others are left out
        self.stabled: set[str] = set()  # reported still, but their duties are done
        self.departures = Departures()
        self._restrictions = Restrictions(railway)
        self.levers = railway.ats.takes  # those that trains obey. The controller sets this
        self.running = self._restrictions.running
        self.dwells = Dwells(railway, self.timetable)
        self.predictor = Predictor(railway, self.dwells, self.running, self.levers)
        self._clock = AtsClock(railway.stale_s)
        self._intake = Intake(railway)
        self._screen = Screen(railway)
        self._ledger = Ledger()
        self._offered_timetable = self.timetable
        self._working_revision = 0
        self._frozen: dict[str, TrainReport] = {}  # the last believed report of each frozen train

    @property
    def restriction_fault(self) -> str:
        return self._restrictions.fault

    @property
    def times_are_settled(self) -> bool:
        """Tell whether the times will last, so that they are worth a plan. Our own take a while to."""
        times = self._intake.working_times
        return times is None or times.is_settled

    def has_times(self, train: TrackedTrain) -> bool:
        """Tell whether a train has times to keep. With no timetable, a new one must first be seen to run."""
        times = self._intake.working_times
        return times is None or times.has_times(train.duty.train)

    def update(self, snapshot: Snapshot) -> None:
        """Take in one cycle's snapshot."""
        self._review_working_times()
        self.sending = snapshot.sending
        clock_is_sound = self._keep_time(snapshot.time_s)
        for answer in snapshot.answers:
            self._ledger.note_answer(answer, self.trains.get(answer.train), self.now_s)
        self._intake.adopt(snapshot.timetable)

        known = self.trains
        self.trains = {}
        if not clock_is_sound:
            self._adopt_times(snapshot)
            self.doubts = {report.train: Doubt.CLOCK for report in snapshot.traffic.trains}
            return
        taken = self._intake.take(snapshot, Belief(known, self.stabled, self.predictor), self.now_s)
        self.doubts = taken.doubts
        self._follow(taken.reports, known, times_changed=self._adopt_times(snapshot))
        self._set_stabled_aside(taken.reports, known)
        self.stabled |= taken.out_of_service
        if self._frozen:
            self._frozen = {name: report for name, report in self._frozen.items() if name in self.doubts}

    def note_sent(self, train: TrackedTrain, command: Command) -> None:
        self._ledger.note_sent(train, command)

    def delay_s(self, train: TrackedTrain) -> float:
        """Return how late it is against the times that it was given. In shadow mode that is the timetable."""
        return self._plan_delay_s(train) if self.sending else self.timetable_delay_s(train)

    def timetable_delay_s(self, train: TrackedTrain) -> float:
        """Return how late it is against the ATS's timetable, whatever the plan says."""
        return self._delay_against_s(train, train.visit.arrival_s, train.visit.departure_s)

    def ahead(self, train: TrackedTrain, number: int) -> VisitKey | None:
        """Return the train that is timetabled to leave visit `number` before this one, with its own visit.

        The answer is None if that train is really behind, since waiting for it would block it for good.
        """
        name = train.duty.train
        there = self.timetable.train_ahead.get((name, number))
        here = self.timetable.train_ahead.get((name, train.number))
        if there is None or here is None:
            return there
        leader_name, _ = there
        name_here, number_here = here
        leader = self.trains.get(leader_name)
        if leader is None or leader_name != name_here:
            return there
        is_behind = leader.progress < (number_here, train.report.at_stop)
        can_pass = self.railway.line.stops[train.report.stop].berths > 1
        return None if is_behind and not can_pass else there

    def left_s(self, visit: Visit) -> float | None:
        """Return when the train of this visit left, if it is the last to have left that stop."""
        return self.departures.left_s(visit)

    def leader_delay_s(self, train: TrackedTrain, number: int) -> float:
        """Return how late the train ahead left, or will leave, the stop of this train's visit `number`."""
        ahead = self.ahead(train, number)
        if ahead is None:
            return 0.0
        leader_name, leader_number = ahead
        visit = self.timetable.duties[leader_name].visits[leader_number]
        planned_s = self.schedule.departure_s(visit)
        left_s = self.left_s(visit)
        if left_s is not None:
            return left_s - planned_s
        leader = self.trains.get(leader_name)
        if leader is None or leader.number > leader_number:
            return 0.0
        return max(0.0, self._plan_delay_s(leader), self.now_s - planned_s)

    def _plan_delay_s(self, train: TrackedTrain) -> float:
        due_in_s = self.schedule.arrival_s(train.visit)
        due_out_s = self.schedule.departure_s(train.visit)
        return self._delay_against_s(train, due_in_s, due_out_s)

    def _delay_against_s(self, train: TrackedTrain, due_in_s: float, due_out_s: float) -> float:
        """A train is judged by its arrival while it runs and when its duty is done, else by its departure."""
        if not train.report.at_stop or train.has_ended_duty:
            return self.predictor.arrival_s(train) - due_in_s
        return self.predictor.earliest_departure_s(train, self.now_s) - due_out_s

    def _keep_time(self, now_s: float) -> bool:
        """Follow the ATS's clock, and return whether trains can be regulated by it in this cycle."""
        tick = self._clock.tick(now_s)
        if self._clock.now_s > self.now_s + ABSENT_S:
            self._intake.forget()
        self.now_s = self._clock.now_s
        if tick is Tick.STEPPED_BACK:
            self.departures = Departures()
            self._frozen = {}
            self._intake.forget()
            self.revision += 1
        elif tick is not Tick.ABSURD:
            self.schedule = self.schedule.as_of(now_s)
        return tick is Tick.SOUND

    def _adopt_times(self, snapshot: Snapshot) -> bool:
        """Take up a new timetable, plan, restrictions or levers, and return whether there was any.

        They are compared by value, since a replay rebuilds every object. Identity is only a shortcut.
        """
        changed = False
        timetable = self._intake.timetable
        times = self._intake.working_times
        if timetable is not self._offered_timetable and timetable.timed_trips != self.timetable.timed_trips:
            self.timetable = timetable
            self.dwells = Dwells(self.railway, timetable)
            self._ledger.keep_only(timetable.duties)
            if times is None:
                self.revision += 1
            changed = True
        if times and times.revision != self._working_revision:  # our own times mostly change only a little
            self._working_revision = times.revision
            self.revision += 1
        self._offered_timetable = timetable

        plan = snapshot.plan
        if plan and plan is not self.schedule.plan and plan != self.schedule.plan:
            self.schedule = self.schedule.moving_to(plan, self.now_s)
            changed = True

        self._restrictions.update(snapshot.traffic.restrictions, snapshot.directives.restrictions)
        if self._restrictions.running is not self.running or self.levers != self.predictor.levers:
            self.running = self._restrictions.running
            changed = True

        if changed:
            self.predictor = Predictor(self.railway, self.dwells, self.running, self.levers)
        return changed

    def _follow(
        self, reports: Sequence[TrainReport], known: dict[str, TrackedTrain], times_changed: bool
    ) -> None:
        """Put each reported train among the tracked or among the doubted."""
        oldest_s = self.now_s - self._screen.stale_s
        newest_s = self.now_s + self._screen.stale_s
        carries_on = self._screen.carries_on
        for report in reports:
            name = report.train
            before = known.get(name)
            if before and not times_changed and carries_on(before, report, oldest_s, newest_s):
                before.report = report
                self.trains[name] = before
                continue
            verdict = self._judge(report, before, times_changed)
            if isinstance(verdict, Doubt):
                self.doubts[name] = verdict
            elif verdict:
                self.trains[name] = verdict

    def _judge(
        self, offered: TrainReport, before: TrackedTrain | None, times_changed: bool
    ) -> TrackedTrain | Doubt | None:
        """Return the train, or why it is doubted, or None while it is on its way to its first stop.

        After a doubt there is no `before`, so a train is believed afresh.
        """
        report = self._report_to_use(offered, before)
        if isinstance(report, Doubt):
            return report
        same_place = before is not None and is_same_place(before.report, report)
        if before and same_place and not times_changed:
            train = before
        else:
            located = locate(report, before, self.timetable, self.railway.line)
            if not isinstance(located, TrackedTrain):
                return located
            train = located
            self._carry_over(train, before)

        if report.track == train.track and not train.low_m <= report.position_m <= train.high_m:
            return Doubt.IMPLAUSIBLE
        if before and before.duty is train.duty and report.uncertainty is None:  # an estimate may be revised
            if same_place:
                jumped = self._screen.jumped(before.report, report)
            else:
                jumped = train.progress < before.progress or train.number > before.number + 1
            if jumped:
                return Doubt.JUMPED
        train.report = report
        train.steady = steady_parts(report)
        if train is not before or report.uncertainty:
            self.departures.note(train)
        return train

    def _report_to_use(self, report: TrainReport, before: TrackedTrain | None) -> TrainReport | Doubt:
        """Return this report, or the last one if that is still fresh and this one is no news."""
        screen = self._screen
        doubt = screen.doubt(report, self.now_s)
        if doubt and doubt is not Doubt.STALE:
            return doubt
        last = before.report if before else self._frozen.get(report.train)
        if last is None or report.uncertainty:
            return doubt or screen.mended(report)
        stuck = is_stuck(last, report)
        if (stuck or report.time_s < last.time_s) and not screen.doubt(last, self.now_s):
            return screen.mended(last)
        if doubt:
            return doubt
        if stuck:
            self._frozen[report.train] = last
            return Doubt.FROZEN
        return screen.mended(report)

    def _carry_over(self, train: TrackedTrain, before: TrackedTrain | None) -> None:
        """Give a train's new record what still holds of its old one."""
        self._ledger.recall(train, before)
        report = train.report
        if before and before.report.stop == report.stop and before.report.at_stop == report.at_stop:
            train.since_s = before.since_s

    def _review_working_times(self) -> None:
        """Tell our own times how the trains kept them in the last cycle."""
        times = self._intake.working_times
        if times and times.is_due(self.now_s):
            timings = {name: self._timing(train) for name, train in self.trains.items()}
            times.review(timings, self.now_s, is_followed=self.sending and self.levers.departure)

    def _timing(self, train: TrackedTrain) -> Timing:
        due_s = self.schedule.arrival_s(train.visit) if self.sending else train.visit.arrival_s
        return timing_of(train, self.predictor, due_s=due_s, delay_s=self.delay_s(train), now_s=self.now_s)

    def _set_stabled_aside(self, reports: Sequence[TrainReport], known: dict[str, TrackedTrain]) -> None:
        """Take the trains whose duties are done out of the tracked and the doubted."""
        stabled = set()
        for train in self.trains.values():
            if train.has_ended_duty and self._is_stabled(train):
                stabled.add(train.duty.train)
        if self.doubts:
            for report in reports:
                if report.train in self.doubts and self._has_finished(report, known.get(report.train)):
                    stabled.add(report.train)
        for name in stabled:
            self.trains.pop(name, None)
            self.doubts.pop(name, None)
        self.stabled = stabled

    def _is_stabled(self, train: TrackedTrain) -> bool:
        if train.hold(self.now_s):
            return False
        return train.duty.train in self.stabled or has_outstayed_last_dwell(train, self.predictor, self.now_s)

    def _has_finished(self, report: TrainReport, before: TrackedTrain | None) -> bool:
        was_done = report.train in self.stabled or (before is not None and before.has_ended_duty)
        duty = self.timetable.duties.get(report.train)
        return is_out_of_service(report, duty, was_done=was_done, now_s=self.now_s)
