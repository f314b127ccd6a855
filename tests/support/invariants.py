"""What must hold of a controller's commands. It shares no code with the guard or the tracker."""

import math
import re
from collections import defaultdict, deque

from metropace.railway.commands import Outcome
from metropace.railway.observations import Quality

SLACK_S = 1e-3
HELD = "held by the operator"
REFUSALS = (Outcome.INVALID, Outcome.EXPIRED, Outcome.TOO_LATE, Outcome.DEPOSED)
RESTORING = ("taken over by the operator", "released by the operator")


class Broken(AssertionError):
    pass


def require(holds, invariant, evidence):
    if not holds:
        raise Broken(f"{invariant}: {evidence}")


class Referee:
    """Of one controller, from its start."""

    def __init__(self, railway):
        self._limits = railway.settings.limits
        self._levels = len(railway.settings.levels.margins_percent)
        self._longest_run_s = max(times_s[-1] for times_s in railway.level_times_s.values()) + 1
        self._recent = deque(maxlen=30)  # of the traffic
        self._sequence = 0
        self._sent = defaultdict(list)  # by train, without those that were refused
        self._refused = set()
        self._unusable_cycles = 0
        self._timetable = self._departures_s = None

    def check(self, snapshot, commands):
        self._recent.append(snapshot.traffic)
        for train, epoch, sequence, outcome in snapshot.answers:
            if outcome in REFUSALS:
                self._refused.add((epoch, sequence))
                self._sent[train] = [each for each in self._sent[train] if not self._was_refused(each)]
        if snapshot.traffic.restrictions or snapshot.directives.restrictions:
            self._longest_run_s = math.inf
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

    def check_beliefs(self, snapshot, controller):
        """What the controller makes of the ATS's answers and reports."""
        for name, train in controller.tracker.trains.items():
            for command in (train.in_force, train.left_on):
                require(not self._was_refused(command), "a refused command is not believed", command)
            if self._has_long_finished(snapshot, train.report):
                require(train.in_force and train.in_force.reason == HELD, "a stabled train is ignored", name)
        reports = snapshot.traffic.trains
        unusable = all(each.train not in snapshot.timetable.duties and each.speed_m_s for each in reports)
        self._unusable_cycles = self._unusable_cycles + 1 if reports and unusable else 0
        if self._unusable_cycles > 1:
            require("no-regulation" in controller.alarms, "an unregulated line alarms", controller.alarms)

    def _was_refused(self, command):
        return command is not None and (command.epoch, command.sequence) in self._refused

    def _standing(self, train):
        return self._sent[train][-1] if self._sent[train] else None

    @staticmethod
    def _is_at_its_end(snapshot, report):
        duty = snapshot.timetable.duties.get(report.train)
        return duty and duty.find(report.trip, report.stop, report.at_stop) == len(duty.visits) - 1

    def _has_long_finished(self, snapshot, report):
        if not (report.at_stop and report.arrival_s and self._is_at_its_end(snapshot, report)):
            return False
        last = snapshot.timetable.duties[report.train].visits[-1]
        return snapshot.time_s - report.arrival_s > max(last.departure_s - last.arrival_s, 30) + 20

    def check_directives_are_in_force(self, snapshot):
        """For a cycle in which the feed is sound."""
        taken_over, held = snapshot.directives.taken_over, snapshot.directives.held
        for report in snapshot.traffic.trains:
            sent = self._standing(report.train)
            if self._is_at_its_end(snapshot, report):
                continue
            stands = sent and sent.stop == report.stop and sent.expiry_s > snapshot.time_s
            stands = stands and report.at_stop and sent.trip == report.trip
            if taken_over.covers(report.train, report.stop):
                require(not stands or sent.reason in RESTORING, "a takeover leaves no command", sent)
            elif held.covers(report.train, report.stop) and report.at_stop:
                kept_s = min(sent.earliest_departure_s, sent.expiry_s) - snapshot.time_s if stands else 0
                require(kept_s > self._limits.command_lifetime_s / 2, "a hold is kept up", (report, sent))
            else:
                require(not stands or sent.reason != HELD, "a release leaves no hold", sent)

    def _timetabled_s(self, timetable, command):
        if timetable is not self._timetable:
            self._timetable, self._departures_s = timetable, defaultdict(list)
            for trip in timetable.trips:
                for call in trip.calls:
                    self._departures_s[trip.train, trip.id, call.stop].append(call.departure_s)
        times_s = self._departures_s[command[:3]]
        require(times_s, "it names a call of the timetable", command)
        return times_s  # a circular trip calls twice at one stop

    def _check_limits(self, snapshot, command, timetabled_s):
        limits, now_s, leave_s = self._limits, snapshot.time_s, command.earliest_departure_s
        require(math.isfinite(leave_s) and math.isfinite(command.expiry_s), "it is finite", command)
        require(command.level in range(self._levels), "its level exists", command)
        life_s = command.expiry_s - now_s
        require(0 < life_s <= limits.command_lifetime_s + SLACK_S, "it expires in time", (command, now_s))
        arrival_s = self._latest_arrival_s(command, now_s)
        if command.reason == HELD:
            require(
                snapshot.directives.held.covers(command.train, command.stop), "a hold is asked for", command
            )
            latest_s = [max(each_s, now_s + limits.command_lifetime_s) for each_s in timetabled_s]
        else:
            latest_s = [max(s + limits.plan_offset_s, arrival_s) + limits.max_hold_s for s in timetabled_s]
        within = (
            each_s - limits.early_departure_s - SLACK_S <= leave_s <= last_s + SLACK_S
            for each_s, last_s in zip(timetabled_s, latest_s, strict=True)
        )
        require(any(within), "its departure is within the limits", (command, timetabled_s, arrival_s))

    def _latest_arrival_s(self, command, now_s):
        stale_s = self._limits.stale_s
        fresh = [
            report
            for traffic in self._recent
            for report in traffic.trains
            if report.train == command.train
            and report.stop == command.stop
            and report.quality is Quality.GOOD
            and abs(report.time_s - now_s) <= stale_s
            and math.isfinite(report.position_m + report.speed_m_s)
        ]
        require(fresh, "a stale train gets none", (command, now_s))
        return max(
            min(report.time_s + stale_s, report.arrival_s if report.arrival_s is not None else math.inf)
            if report.at_stop
            else report.time_s + self._longest_run_s
            for report in fresh
        )

    def _check_last_command(self, snapshot, command, timetabled_s):
        restores = command.earliest_departure_s in timetabled_s and command.expiry_s <= snapshot.time_s + 5
        require(restores, "a taken-over train gets only the timetable", command)
        if snapshot.sending:
            sent = self._standing(command.train)
            replaces = sent and sent.reason not in RESTORING and sent.expiry_s > snapshot.time_s
            require(replaces, "a taken-over train gets one command, in place of ours", (command, sent))


def check_limit_is_heeded(snapshot, commands):
    """The laws know nothing of power, and their reasons begin with the lateness."""
    if any(limit.limit_w > 0 for limit in snapshot.directives.power_limits):
        for command in commands:
            by_a_law = re.match(r"on time|\d+ s (late|early)", command.reason)
            require(not by_a_law, "a limit outranks every fallback", command)


def check_plant(plant):
    require(plant.protection.seconds_too_close == 0, "trains keep apart", plant.protection.seconds_too_close)
    for call in plant.calls:
        require(
            call.departure_s is None or call.departure_s >= call.ready_s, "none leaves before ready", call
        )


def check_resumed(plant, controller, commands_trains):
    alarms = controller.alarms.keys() & {
        "no-regulation",
        "train-data",
        "restriction-data",
        "planner-failed",
        "power-data",
        "power-limit",
    }
    require(not alarms, "alarms clear", controller.alarms)
    for train in plant.trains.values():
        waiting = train.at_stop and plant.time_s - train.arrival_s > 5
        if commands_trains and waiting and train.number + 1 < len(train.duty.visits):
            command = train.command
            stands = command and command.stop == train.visit.stop and command.expiry_s > plant.time_s
            require(stands and command.reason != HELD, "control resumes", (train.id, train.visit, command))
