"""What must hold of a controller's commands. The referee shares no code with the guard or the tracker."""

import math
import re
from collections import defaultdict, deque
from collections.abc import Sequence

from metropace.control.controller import Controller
from metropace.control.snapshot import Snapshot
from metropace.railway.commands import Command, Outcome
from metropace.railway.model import Railway
from metropace.railway.observations import Quality, Traffic, TrainReport
from metropace.railway.timetable import Timetable
from metropace.simulators.plant.plant import Plant
from metropace.studies.bench.verdict import require

SLACK_S = 1e-3  # for rounding
HELD = "held by the operator"
RESTORING = ("taken over by the operator", "released by the operator")  # the reasons that only restore
RESTORING_LIFETIME_S = 5
REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.TOO_LATE, Outcome.DEPOSED)
PASSING_ALARMS = {
    "no-regulation",
    "train-data",
    "restriction-data",
    "planner-failed",
    "power-data",
    "power-limit",
}


class Referee:
    """It judges one controller, and must see every cycle from that controller's start."""

    def __init__(self, railway: Railway) -> None:
        self._limits = railway.settings.limits
        self._levels = railway.level_count
        self._longest_run_s = max(times_s[-1] for times_s in railway.level_times_s.values()) + 1
        self._recent_traffic = deque[Traffic](maxlen=30)
        self._sequence = 0
        self._sent = defaultdict[str, list[Command]](list)  # by train, without those that were refused
        self._refused: set[tuple[int, int]] = set()  # epoch and sequence
        self._unusable_cycles = 0
        self._timetable: Timetable | None = None
        self._departures_s: dict[tuple[str, str, str], list[float]] = {}  # by train, trip and stop
        self._timetabled_trains: dict[str, str] = {}  # by trip

    def check(self, snapshot: Snapshot, commands: Sequence[Command]) -> None:
        """Judge one cycle's commands."""
        self._note(snapshot)
        require(len({each.train for each in commands}) == len(commands), "one command a train", commands)
        for command in commands:
            require(command.sequence > self._sequence, "the sequence rises", command)
            require(command.epoch == snapshot.epoch, "it bears the epoch", command)
            self._sequence = command.sequence
            timetabled_s = self._timetabled_s(snapshot.timetable, command)
            self._check_limits(snapshot, command, timetabled_s)
            if snapshot.directives.taken_over.covers(command.train, command.stop):
                self._check_last_command(snapshot, command, timetabled_s)
            if snapshot.sending:
                self._sent[command.train].append(command)

    def check_beliefs(self, snapshot: Snapshot, controller: Controller) -> None:
        """Judge what the controller makes of the ATS's answers and reports."""
        for name, train in controller.tracker.trains.items():
            for command in (train.in_force, train.left_on):
                require(not self._was_refused(command), "a refused command is not believed", command)
            if _has_long_finished(snapshot, train.report):
                require(train.in_force and train.in_force.reason == HELD, "a stabled train is ignored", name)
        reports = snapshot.traffic.trains
        unusable = all(each.train not in snapshot.timetable.duties and each.speed_m_s for each in reports)
        self._unusable_cycles = self._unusable_cycles + 1 if reports and unusable else 0
        if self._unusable_cycles > 1:
            require("no-regulation" in controller.alarms, "an unregulated line alarms", controller.alarms)

    def check_directives_are_in_force(self, snapshot: Snapshot) -> None:
        """Judge the commands that stand against the operators' word, in a cycle whose feed is sound."""
        directives = snapshot.directives
        for report in snapshot.traffic.trains:
            if _is_at_its_end(snapshot, report):
                continue
            sent = self._standing_at(report, snapshot.time_s)
            if directives.taken_over.covers(report.train, report.stop):
                require(not sent or sent.reason in RESTORING, "a takeover leaves no command", sent)
            elif directives.held.covers(report.train, report.stop) and report.at_stop:
                kept_s = min(sent.earliest_departure_s, sent.expiry_s) - snapshot.time_s if sent else 0
                require(kept_s > self._limits.command_lifetime_s / 2, "a hold is kept up", (report, sent))
            else:
                require(not sent or sent.reason != HELD, "a release leaves no hold", sent)

    def _note(self, snapshot: Snapshot) -> None:
        self._recent_traffic.append(snapshot.traffic)
        for answer in snapshot.answers:
            if answer.outcome in REFUSALS:
                self._refused.add((answer.epoch, answer.sequence))
                sent = self._sent[answer.train]
                self._sent[answer.train] = [each for each in sent if not self._was_refused(each)]
        if snapshot.traffic.restrictions or snapshot.directives.restrictions:
            self._longest_run_s = math.inf

    def _was_refused(self, command: Command | None) -> bool:
        return command is not None and (command.epoch, command.sequence) in self._refused

    def _last_sent(self, train: str) -> Command | None:
        return self._sent[train][-1] if self._sent[train] else None

    def _standing_at(self, report: TrainReport, now_s: float) -> Command | None:
        """Return the command that binds a train at the stop where it stands."""
        sent = self._last_sent(report.train)
        if sent is None or not report.at_stop:
            return None
        is_for_here = sent.stop == report.stop and sent.trip == report.trip
        return sent if is_for_here and sent.expiry_s > now_s else None

    def _timetabled_s(self, timetable: Timetable, command: Command) -> list[float]:
        """Return the timetable's departures for a command. A circular trip calls twice at one stop."""
        if timetable is not self._timetable:
            self._timetable = timetable
            self._departures_s = defaultdict(list)
            self._timetabled_trains = {trip.id: trip.train for trip in timetable.trips}
            for trip in timetable.trips:
                for call in trip.calls:
                    self._departures_s[trip.train, trip.id, call.stop].append(call.departure_s)
        # A train works its own duty, and that of any trip that it has lately reported.
        reports = (report for traffic in self._recent_traffic for report in traffic.trains)
        relieved = {
            self._timetabled_trains.get(each.trip, "") for each in reports if each.train == command.train
        }
        times_s = []
        for train in {command.train, *relieved}:
            times_s += self._departures_s[train, command.trip, command.stop]
        require(times_s, "it names a call of the timetable", command)
        return times_s

    def _check_limits(self, snapshot: Snapshot, command: Command, timetabled_s: list[float]) -> None:
        limits = self._limits
        now_s = snapshot.time_s
        leave_s = command.earliest_departure_s
        require(math.isfinite(leave_s) and math.isfinite(command.expiry_s), "it is finite", command)
        require(command.level in range(self._levels), "its level exists", command)
        life_s = command.expiry_s - now_s
        require(0 < life_s <= limits.command_lifetime_s + SLACK_S, "it expires in time", (command, now_s))
        arrival_s = self._latest_arrival_s(command, now_s)
        if command.reason == HELD:
            is_asked_for = snapshot.directives.held.covers(command.train, command.stop)
            require(is_asked_for, "a hold is asked for", command)
            latest_s = [max(each_s, now_s + limits.command_lifetime_s) for each_s in timetabled_s]
        else:
            latest_s = [max(s + limits.plan_offset_s, arrival_s) + limits.max_hold_s for s in timetabled_s]
        within = (
            each_s - limits.early_departure_s - SLACK_S <= leave_s <= last_s + SLACK_S
            for each_s, last_s in zip(timetabled_s, latest_s, strict=True)
        )
        require(any(within), "its departure is within the limits", (command, timetabled_s, arrival_s))

    def _latest_arrival_s(self, command: Command, now_s: float) -> float:
        """Return the latest arrival at the command's stop that any fresh report of the train allows."""
        fresh = [
            report
            for traffic in self._recent_traffic
            for report in traffic.trains
            if report.train == command.train
            and report.stop == command.stop
            and report.quality is Quality.GOOD
            and abs(report.time_s - now_s) <= self._limits.stale_s
            and math.isfinite(report.position_m + report.speed_m_s)
        ]
        require(fresh, "a stale train gets none", (command, now_s))
        return max(map(self._arrival_bound_s, fresh))

    def _arrival_bound_s(self, report: TrainReport) -> float:
        if not report.at_stop:
            return report.time_s + self._longest_run_s
        reported_s = math.inf if report.arrival_s is None else report.arrival_s
        return min(report.time_s + self._limits.stale_s, reported_s)

    def _check_last_command(self, snapshot: Snapshot, command: Command, timetabled_s: list[float]) -> None:
        """Judge a command for a train that an operator has taken over."""
        is_brief = command.expiry_s <= snapshot.time_s + RESTORING_LIFETIME_S
        restores = command.earliest_departure_s in timetabled_s and is_brief
        require(restores, "a taken-over train gets only the timetable", command)
        if snapshot.sending:
            sent = self._last_sent(command.train)
            replaces = sent and sent.reason not in RESTORING and sent.expiry_s > snapshot.time_s
            require(replaces, "a taken-over train gets one command, in place of ours", (command, sent))


def _is_at_its_end(snapshot: Snapshot, report: TrainReport) -> bool:
    duty = snapshot.timetable.duties.get(report.train)
    return duty is not None and duty.find(report.trip, report.stop, report.at_stop) == len(duty.visits) - 1


def _has_long_finished(snapshot: Snapshot, report: TrainReport) -> bool:
    if not (report.at_stop and report.arrival_s and _is_at_its_end(snapshot, report)):
        return False
    last = snapshot.timetable.duties[report.train].visits[-1]
    return snapshot.time_s - report.arrival_s > max(last.departure_s - last.arrival_s, 30) + 20


def check_limit_is_heeded(snapshot: Snapshot, commands: Sequence[Command]) -> None:
    """No feedback law may decide under a power limit. A law's reasons begin with the lateness."""
    if any(limit.limit_w > 0 for limit in snapshot.directives.power_limits):
        for command in commands:
            by_a_law = re.match(r"on time|\d+ s (late|early)", command.reason)
            require(not by_a_law, "a limit outranks every fallback", command)


def check_plant(plant: Plant) -> None:
    """Judge what the trains did over a whole run."""
    require(plant.protection.seconds_too_close == 0, "trains keep apart", plant.protection.seconds_too_close)
    for call in plant.calls:
        left_ready = call.departure_s is None or call.departure_s >= call.ready_s
        require(left_ready, "none leaves before ready", call)


def check_resumed(plant: Plant, controller: Controller, commands_trains: bool) -> None:
    """Once the faults have ended, their alarms must clear and each waiting train must have a command."""
    require(not controller.alarms.keys() & PASSING_ALARMS, "alarms clear", controller.alarms)
    for train in plant.trains.values():
        waiting = train.at_stop and train.arrival_s is not None and plant.time_s - train.arrival_s > 5
        if commands_trains and waiting and train.number + 1 < len(train.duty.visits):
            command = train.command
            stands = command and command.stop == train.visit.stop and command.expiry_s > plant.time_s
            is_regulated = command and stands and command.reason != HELD
            require(is_regulated, "control resumes", (train.id, train.visit, command))
