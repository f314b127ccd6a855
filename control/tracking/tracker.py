"""Where each train is in its duty, and how late."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

from metropace.control.memory import Memory
from metropace.control.plans.schedule import Schedule
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.dwells import Dwells
from metropace.control.tracking.ledger import Ledger
from metropace.control.tracking.restrictions import is_well_formed, runnable
from metropace.control.tracking.screening import POSITION_ERROR_M, Doubt, Screen, is_stuck, whereabouts
from metropace.railway.commands import Answer, Command, Outcome
from metropace.railway.line import LegKey, Restriction
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.physics.runs import Run
from metropace.railway.timetable import LATEST_TIME_S, Duty, Timetable, Visit

HELD = "held by the operator"
RETRY_S = 2.0  # after a refusal, before the train is commanded again
STABLING_S = 15.0  # a train still reported this long after its duty's last dwell is out of service
TO_DEPOT_S = 3600.0  # a train that moves later than this after its duty is at work on something unknown


@dataclass(slots=True, eq=False)
class TrackedTrain:
    """Replaced at each arrival and departure."""

    report: TrainReport
    whereabouts: tuple[str, str, bool]  # the report's trip, stop and whether it stands there
    duty: Duty
    number: int  # of the visit that it is at or running to
    since_s: float  # when it was first seen so
    track: str = ""
    low_m: float = -math.inf  # between these it must be, on that track
    high_m: float = math.inf
    left_on: Command | None = None  # the one in force when it began its last run
    command: Command | None = None  # the last one decided for this visit
    in_force: Command | None = None  # the last one sent for this visit
    review_s: float = -math.inf  # when it next needs a decision
    unready_s: float = -math.inf  # its stay up to then is its doors' doing, and no hold of ours
    kept_s: float = -math.inf  # when it was last seen detained, or held by the operator
    limited_from_s: float | None = None  # when it could have left, if a power limit has kept it
    allowance_s: float = 0.0  # how much later a power limit may make it, from this stop

    @property
    def progress(self) -> tuple[int, bool]:
        return self.number, self.report.at_stop

    @property
    def visit(self) -> Visit:
        return self.duty.visits[self.number]

    @property
    def has_ended_duty(self) -> bool:
        return self.report.at_stop and self.number == len(self.duty.visits) - 1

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
        self.schedule = Schedule(memory, railway.settings.trial)
        self.timetable = Timetable(())
        self.dwells = Dwells(railway, self.timetable)
        self.now_s = 0.0
        self.sending = True  # whether commands reach the trains
        self.era = 0  # rises when visits may be numbered or timed otherwise than before
        self.trains: dict[str, TrackedTrain] = {}  # only those with sound reports that fit the timetable
        self.doubts: dict[str, Doubt] = {}  # why the others are left out
        self.stabled: set[str] = set()  # reported still, but their duties are done
        self._ledger = Ledger()
        self.last_departures: dict[str, tuple[str, float]] = {}  # by stop: the trip, and when
        self.restrictions: tuple[Restriction, ...] = ()
        self.ignored_restrictions: tuple[Restriction, ...] = ()
        self.levels = railway.levels
        self.run_times_s = railway.level_times_s
        self._screen = Screen(railway)
        self._offered_timetable = self.timetable
        self._offered_restrictions: tuple[Restriction, ...] = ()
        self._frozen: dict[str, TrainReport] = {}
        self._newest_s, self._stopped_cycles = -math.inf, 0

    def update(self, snapshot: Snapshot) -> None:
        reports: Sequence[TrainReport] = snapshot.traffic.trains
        self.sending = snapshot.sending
        clock_is_sound = self._keep_time(snapshot.time_s)
        for answer in snapshot.answers:
            self._note_answer(answer)
        changed = self._adopt(snapshot)
        known, self.trains, self.doubts = self.trains, {}, {}
        if not clock_is_sound:
            self.doubts = {report.train: Doubt.CLOCK for report in reports}
            return
        if len({report[0] for report in reports}) < len(reports):
            reports, conflicting = self._screen.one_each(reports, self.now_s)
            self.doubts = dict.fromkeys(conflicting, Doubt.CONFLICTING)
        self._follow(reports, known, changed)
        self._set_stabled_aside(reports, known)
        if self._frozen:
            self._frozen = {name: report for name, report in self._frozen.items() if name in self.doubts}

    def _follow(self, reports: Sequence[TrainReport], known: dict[str, TrackedTrain], changed: bool) -> None:
        tracked, good, fastest_m_s = self.trains, Quality.GOOD, self._screen.fastest_m_s
        oldest_s, newest_s = self.now_s - self._screen.stale_s, self.now_s + self._screen.stale_s
        for report in reports:
            name, trip, stop, at_stop, _, _, position_m, speed_m_s, arrival_s, left_s, time_s, quality = (
                report
            )
            train = known.get(name)
            # Nearly every report just carries on from the last, and this is far quicker than `_judge`.
            if train and train.whereabouts == (trip, stop, at_stop) and quality is good and not changed:
                _, _, _, _, _, _, last_m, _, last_arrival_s, last_left_s, last_s, _ = train.report
                if (
                    oldest_s <= last_s <= time_s <= newest_s
                    and arrival_s == last_arrival_s
                    and left_s == last_left_s
                    and train.low_m <= position_m <= train.high_m
                    and (
                        speed_m_s == 0.0
                        if position_m == last_m
                        else 0.0 <= speed_m_s <= fastest_m_s and abs(position_m - last_m) < POSITION_ERROR_M
                    )
                ):
                    train.report, tracked[name] = report, train
                    continue
            verdict = self._judge(report, train, changed)
            if isinstance(verdict, Doubt):
                self.doubts[name] = verdict
            elif verdict:
                tracked[name] = verdict

    def _set_stabled_aside(self, reports: Sequence[TrainReport], known: dict[str, TrackedTrain]) -> None:
        """A train whose duty is done is not late, and nothing that is reported of it is a fault."""
        stabled = {name for name, train in self.trains.items() if self._is_stabled(train)}
        if self.doubts:
            for report in reports:
                if report.train in self.doubts and self._has_finished(report, known.get(report.train)):
                    stabled.add(report.train)
        for name in stabled:
            self.trains.pop(name, None)
            self.doubts.pop(name, None)
        self.stabled = stabled

    def _is_stabled(self, train: TrackedTrain) -> bool:
        if not train.has_ended_duty or self.hold_on(train):
            return False
        if train.duty.train in self.stabled:
            return True
        visit = train.visit
        dwell_s = max(visit.departure_s - visit.arrival_s, self.dwells.needed_s(visit))
        return self.now_s > self.arrival_s(train) + dwell_s + STABLING_S

    def _has_finished(self, report: TrainReport, before: TrackedTrain | None) -> bool:
        """Whether a train whose report cannot be used is out of service, or on its way to the depot."""
        duty = self.timetable.duties.get(report.train)
        standing = report.speed_m_s == 0
        was_done = report.train in self.stabled or bool(before and before.has_ended_duty)
        if duty is None:
            return standing and was_done
        since_end_s = self.now_s - duty.visits[-1].arrival_s
        if duty.visits[0].arrival_s <= self.now_s and since_end_s < 0:
            return False
        if was_done:
            return standing or 0 <= since_end_s < TO_DEPOT_S
        number = duty.find(report.trip, report.stop, at_stop=False)
        return standing and (number is None or (report.at_stop and number == len(duty.visits) - 1))

    def _note_answer(self, answer: Answer) -> None:
        """A refused command never stood, so the one before it still does."""
        refused, train = self._ledger.strike_out(answer), self.trains.get(answer.train)
        if refused is None or train is None:
            return
        standing = self._ledger.standing(answer.train)
        if train.in_force is refused:
            train.in_force = standing if _is_for(standing, train.visit) else None
        if train.left_on is refused:
            train.left_on = standing if _left_on(standing, train) else None
        if train.command is refused and answer.outcome is not Outcome.TOO_LATE:
            train.command = None
            train.review_s = min(train.review_s, self.now_s + RETRY_S)

    def _keep_time(self, now_s: float) -> bool:
        """False if the ATS's clock is absurd, stands still, or has just stepped back.

        One old message looks like a step back, so the new time is believed only from the next cycle.
        """
        if not abs(now_s) < LATEST_TIME_S:
            return False
        self._stopped_cycles = self._stopped_cycles + 1 if now_s == self.now_s else 0
        self.now_s, stale_s = now_s, self._screen.stale_s
        if now_s < self._newest_s - stale_s:
            self._newest_s, self.last_departures, self._frozen = now_s, {}, {}
            self.era += 1
            return False
        self._newest_s = max(self._newest_s, now_s)
        self.schedule.keep_time(now_s)
        return self._stopped_cycles <= stale_s

    def _adopt(self, snapshot: Snapshot) -> bool:
        """By value, since a replay rebuilds every object."""
        changed, timetable = False, snapshot.timetable
        if timetable is not self._offered_timetable and timetable.timed_trips != self.timetable.timed_trips:
            self.timetable, changed = timetable, True
            self.dwells = Dwells(self.railway, timetable)
            self._ledger.keep_only(timetable.duties)
            self.era += 1
        self._offered_timetable = timetable
        if snapshot.plan and snapshot.plan is not self.schedule.plan and snapshot.plan != self.schedule.plan:
            self.schedule.adopt(snapshot.plan, self.now_s)
            changed = True
        offered = (*snapshot.traffic.restrictions, *snapshot.directives.restrictions)
        if offered or self._offered_restrictions or self.ignored_restrictions:
            changed |= self._restrict(offered)
        return changed

    def _restrict(self, offered: tuple[Restriction, ...]) -> bool:
        before = self.restrictions
        wanted = tuple(dict.fromkeys(each for each in offered if is_well_formed(self.railway, each)))
        if wanted != self._offered_restrictions:
            self._offered_restrictions = wanted
            restrictions, levels = runnable(self.railway, wanted)
            if restrictions != before:
                self.restrictions, self.levels = restrictions, levels
                self.run_times_s = {key: tuple(run.run_s for run in runs) for key, runs in levels.items()}
        self.ignored_restrictions = tuple(each for each in offered if each not in self.restrictions)
        return self.restrictions != before

    def _judge(
        self, report: TrainReport, before: TrackedTrain | None, changed: bool
    ) -> TrackedTrain | Doubt | None:
        """None for a train on its way to its first stop. After a doubt, a train is believed afresh."""
        screen, name = self._screen, report.train
        doubt = screen.doubt(report, self.now_s)
        if doubt not in (None, Doubt.STALE):
            return doubt
        last = before.report if before else self._frozen.get(name)
        last_is_fresh = last is not None and not screen.doubt(last, self.now_s)
        if last and last_is_fresh and (report.time_s < last.time_s or is_stuck(last, report)):
            report = last  # this one is no news
        elif doubt:
            return doubt
        elif last and is_stuck(last, report):
            self._frozen[name] = last
            return Doubt.FROZEN
        report = screen.mended(report)

        same_place = before is not None and before.whereabouts == whereabouts(report)
        train = before if same_place and not changed else self._locate(report, before)
        if not isinstance(train, TrackedTrain):
            return train
        if report.track == train.track and not train.low_m <= report.position_m <= train.high_m:
            return Doubt.IMPLAUSIBLE
        if before and before.duty is train.duty:
            leapt = train.progress < before.progress or train.number > before.number + 1
            if screen.jumped(before.report, report) if same_place else leapt:
                return Doubt.JUMPED
        train.report = report
        if train is not before:
            self._note_departure(train)
        return train

    def _note_departure(self, train: TrackedTrain) -> None:
        previous, left_s = train.previous, train.report.departure_s
        if previous is None or left_s is None:
            return
        if left_s >= self.last_departures.get(previous.stop, ("", -math.inf))[1]:
            self.last_departures[previous.stop] = (previous.leaving_trip, left_s)

    def _locate(self, report: TrainReport, before: TrackedTrain | None) -> TrackedTrain | Doubt | None:
        duty, line = self.timetable.duties.get(report.train), self.railway.line
        number = _visit_number(duty, report, before) if duty else None
        if duty is None or number is None or report.stop not in line.stops:
            return Doubt.UNTIMETABLED
        if not (number or report.at_stop):
            return None
        keys = list(itertools.pairwise(visit.stop for visit in duty.visits[max(number - 1, 0) : number + 2]))
        if any(key not in line.legs for key in keys):
            return Doubt.UNTIMETABLED
        train = TrackedTrain(report, whereabouts(report), duty, number, report.time_s)
        if keys:
            leg = line.legs[keys[0]]
            ends_m = [leg.to_m if number else leg.from_m] if report.at_stop else [leg.from_m, leg.to_m]
            train.track = leg.track
            train.low_m, train.high_m = min(ends_m) - POSITION_ERROR_M, max(ends_m) + POSITION_ERROR_M
        self._recall(train, before)
        return train

    def _recall(self, train: TrackedTrain, before: TrackedTrain | None) -> None:
        report, sent = train.report, self._ledger.standing(train.duty.train)
        train.in_force = sent if _is_for(sent, train.visit) else None
        if before and before.report.stop == report.stop:
            train.left_on = before.left_on
            train.command = before.command if _is_for(before.command, train.visit) else None
            if before.report.at_stop == report.at_stop:
                train.since_s = before.since_s
                train.kept_s = before.kept_s
        elif _left_on(sent, train):
            train.left_on = sent

    def note_sent(self, train: TrackedTrain, command: Command) -> None:
        train.in_force = command
        self._ledger.add(command)

    def hold_on(self, train: TrackedTrain) -> Command | None:
        """The operator's, if one is in force."""
        command = train.in_force
        return command if command and command.reason == HELD and command.expiry_s > self.now_s else None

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
            return train.since_s if report.arrival_s is None else report.arrival_s
        run, elapsed_s = self.current_run(train)
        return report.time_s + run.run_s - elapsed_s

    def ready_s(self, train: TrackedTrain) -> float:
        """The soonest that it could leave."""
        arrival_s = self.arrival_s(train)
        ready_s = arrival_s + self.railway.line.stops[train.report.stop].min_dwell_s
        if self.railway.demand is None or (train.report.at_stop and train.report.ready):
            return ready_s
        return arrival_s + self.dwells.least_s(train.visit)

    def delay_s(self, train: TrackedTrain) -> float:
        """How late it is against the times that it was given. In shadow mode no train is given the plan."""
        return self._plan_delay_s(train) if self.sending else self.timetable_delay_s(train)

    def timetable_delay_s(self, train: TrackedTrain) -> float:
        """How late it is against the ATS's timetable, whatever the plan says."""
        return self._delay_against_s(train, train.visit.arrival_s, train.visit.departure_s)

    def _plan_delay_s(self, train: TrackedTrain) -> float:
        schedule, visit = self.schedule, train.visit
        return self._delay_against_s(train, schedule.arrival_s(visit), schedule.departure_s(visit))

    def _delay_against_s(self, train: TrackedTrain, due_in_s: float, due_out_s: float) -> float:
        """A train is judged by its arrival while it runs and when its duty is done, else by its departure."""
        if not train.report.at_stop or train.has_ended_duty:
            return self.arrival_s(train) - due_in_s
        leave_s = train.in_force.earliest_departure_s if train.in_force else train.visit.departure_s
        return max(self.ready_s(train), leave_s, self.now_s) - due_out_s

    def ahead(self, train: TrackedTrain, number: int) -> tuple[str, int] | None:
        """The train timetabled to leave visit `number` before this one, and its own number for that visit.

        None if it is really behind: waiting for it would block it for good.
        """
        train_ahead, name = self.timetable.train_ahead, train.duty.train
        ahead, here = train_ahead.get((name, number)), train_ahead.get((name, train.number))
        if ahead and here and here[0] == ahead[0] and (other := self.trains.get(here[0])):
            behind = other.number <= here[1] and other.progress < (here[1], train.report.at_stop)
            if behind and self.railway.line.stops[train.report.stop].berths == 1:
                return None
        return ahead

    def leader_delay_s(self, train: TrackedTrain, number: int) -> float:
        """Of the train ahead, on leaving the stop of this train's visit `number`; forecast if it has not."""
        ahead = self.ahead(train, number)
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
        return max(0.0, self._plan_delay_s(leader), self.now_s - planned_s)


def _visit_number(duty: Duty, report: TrainReport, before: TrackedTrain | None) -> int | None:
    """Where a duty ends with a circular trip, its start and its end are reported alike."""
    number = duty.find(report.trip, report.stop, report.at_stop)
    end = duty.find(report.trip, report.stop, at_stop=False)
    if number is None or end is None or end <= number or duty.visits[end].leaving_trip != report.trip:
        return number
    if before and before.duty is duty:
        return end if before.number > number else number
    halfway_s = (duty.visits[number].departure_s + duty.visits[end].arrival_s) / 2
    return end if report.time_s > halfway_s else number


def _left_on(command: Command | None, train: TrackedTrain) -> bool:
    """Whether the command was in force when the train began its last run."""
    left_s = train.report.departure_s or 0.0
    return command is not None and _is_for(command, train.previous) and left_s <= command.expiry_s


def _is_for(command: Command | None, visit: Visit | None) -> bool:
    return bool(command and visit and (command.trip, command.stop) == (visit.leaving_trip, visit.stop))
