"""Puts together what a train was told at a stop, and what it then did."""

import math
from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

from metropace.control.tracking.ledger import REFUSALS
from metropace.control.tracking.restrictions import RunningLevels
from metropace.control.tracking.tracker import Tracker
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.obedience import COMMANDS_KEPT
from metropace.railway.commands import Answer, Command, Outcome
from metropace.railway.timetable import Visit


class Passage(NamedTuple):
    """A passage is one train's departure from a stop, and its run to the next."""

    train: str
    visit: Visit
    following: Visit
    commands: tuple[
        Command, ...
    ]  # It left under one of these. They are empty if it may have left under none.
    stood_from_s: float
    own_departure_s: float  # when the ATS would have let it go by itself
    ready_s: float  # It was ready by then. This is infinite if the ATS never said so.
    clear_s: float  # The train ahead had left the next stop by then. This is infinite if it had not.
    departure_s: float
    departure_error_s: float
    arrival_s: float
    arrival_error_s: float
    level_times_s: tuple[float, ...] | None  # None if the restrictions changed on the way


@dataclass(slots=True)
class _Sent:
    command: Command
    time_s: float
    acknowledged_s: float = math.inf


@dataclass(slots=True)
class _Stay:
    """This is noted while a train stands at a stop."""

    train: TrackedTrain  # as it was last seen there
    running: RunningLevels
    before: "_Stay | None"  # at the stop before, until the passage from there has been made up
    ready_s: float = math.inf
    clear_s: float = math.inf


class Passages:
    """A passage is made up when the train leaves the next stop, since estimates may change until then."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        railway = tracker.railway
        self._lag_s = railway.settings.limits.stale_s + railway.ats.period_s - 1  # for the ATS to act
        self._sent: dict[str, deque[_Sent]] = {}  # by train, oldest first, without the refused ones
        self._stays: dict[str, _Stay] = {}

    def note_sent(self, commands: Iterable[Command]) -> None:
        for command in commands:
            if command.train not in self._sent:
                self._sent[command.train] = deque(maxlen=COMMANDS_KEPT)
            self._sent[command.train].append(_Sent(command=command, time_s=self._tracker.now_s))

    def note_answer(self, answer: Answer) -> None:
        sent = self._sent.get(answer.train, deque())
        for each in reversed(sent):
            if each.command.sequence == answer.sequence and each.command.epoch == answer.epoch:
                if answer.outcome in REFUSALS:
                    sent.remove(each)
                elif answer.outcome in (Outcome.APPLIED, Outcome.REPEATED):
                    each.acknowledged_s = min(each.acknowledged_s, self._tracker.now_s)
                return

    def forget_commands(self) -> None:
        """Call this when the trains may be following somebody else's commands."""
        self._sent.clear()

    def update(self) -> list[Passage]:
        """Follow the tracker into a new cycle, and return the passages that are complete."""
        trains = self._tracker.trains
        for name in self._stays.keys() - trains.keys():
            del self._stays[name]
        for name in self._sent.keys() - trains.keys():
            del self._sent[name]
        passages = []
        for name, train in trains.items():
            if train.report.at_stop:
                self._note_standing(name, train)
            elif (stay := self._stays.get(name)) and stay.before:
                if passage := self._passage(stay.before, stay):
                    passages.append(passage)
                stay.before = None
        return passages

    def _note_standing(self, name: str, train: TrackedTrain) -> None:
        tracker = self._tracker
        report = train.report
        stay = self._stays.get(name)
        if stay is None or stay.train.visit.stop != train.visit.stop:
            if stay:
                stay.before = None
            stay = _Stay(train=train, running=tracker.running, before=stay)
            self._stays[name] = stay
        stay.train = train
        if not (report.ready and tracker.railway.ats.gives_ready):
            stay.ready_s = math.inf
        elif stay.ready_s == math.inf:
            stay.ready_s = report.time_s
        if stay.clear_s == math.inf and self._next_stop_is_free(train):
            stay.clear_s = tracker.now_s

    def _next_stop_is_free(self, train: TrackedTrain) -> bool:
        ahead = self._tracker.ahead(train, train.number + 1)
        if ahead is None:
            return True
        name, number = ahead
        leader = self._tracker.trains.get(name)
        return leader is not None and leader.number > number

    def _passage(self, start: _Stay, end: _Stay) -> Passage | None:
        """Return None unless the train was seen to go straight from the one stop to the other."""
        report = end.train.report
        following = start.train.following
        if following is None or following.stop != end.train.visit.stop:
            return None
        if report.departure_s is None or report.arrival_s is None:
            return None
        stood_from_s = self._tracker.predictor.arrival_s(start.train)
        if not stood_from_s <= report.departure_s < report.arrival_s:
            return None
        uncertainty = report.uncertainty
        if uncertainty and not uncertainty.departure_seen:
            return None
        error_s = uncertainty.departure_s if uncertainty else 0.0
        visit = start.train.visit
        level_times_s = None
        if start.running is end.running:
            level_times_s = end.running.run_times_s[visit.stop, following.stop]
        return Passage(
            train=report.train,
            visit=visit,
            following=following,
            commands=self._left_under(
                report.train,
                visit.stop,
                from_s=report.departure_s - error_s,
                to_s=report.departure_s + error_s,
            ),
            stood_from_s=stood_from_s,
            own_departure_s=self._tracker.predictor.ats_departure_s(start.train),
            ready_s=start.ready_s,
            clear_s=start.clear_s,
            departure_s=report.departure_s,
            departure_error_s=error_s,
            arrival_s=report.arrival_s,
            arrival_error_s=uncertainty.arrival_s if uncertainty else 0.0,
            level_times_s=level_times_s,
        )

    def _left_under(self, train: str, stop: str, from_s: float, to_s: float) -> tuple[Command, ...]:
        """Return the commands that may have stood when a train left, which it did between these times.

        They begin with the last that the ATS had acknowledged in good time, and none may have lapsed.
        """
        commands = []
        needed_until_s = to_s
        for each in reversed(self._sent.get(train, ())):
            if each.time_s > to_s:
                continue
            if each.command.stop != stop:
                if each.time_s > from_s:  # It is for the next stop.
                    continue
                break
            if each.command.expiry_s < needed_until_s:
                break
            commands.append(each.command)
            if each.acknowledged_s + self._lag_s <= from_s:
                return tuple(commands)
            needed_until_s = each.time_s
        return ()
