"""Compares each departure and run with its command, and says which levers work."""

import math
from collections import Counter
from collections.abc import Iterable
from enum import StrEnum
from typing import NamedTuple

from metropace.control.obedience.evidence import NO_EVIDENCE, RunEvidence, hold_points, release_points
from metropace.control.obedience.passages import Passage, Passages
from metropace.control.obedience.scores import Scores
from metropace.control.reasons import levers_meant
from metropace.control.snapshot import Snapshot
from metropace.control.tracking.screening import NAME_LENGTH
from metropace.control.tracking.tracker import Tracker
from metropace.control.tuning.obedience import TEST_PERIOD_S, UNCHECKED_S
from metropace.railway.ats import Levers
from metropace.railway.commands import Command

ALARMS = ("departures-ignored", "levels-ignored", "train-disobeys")
TRAINS_NAMED = 5  # in an alarm's cause, which must fit the console


class Lever(StrEnum):
    """These are named as in the site's `ats.takes`."""

    DEPARTURE = "departure"
    LEVEL = "level"


class Fault(StrEnum):
    """Trains can disobey in these ways."""

    IGNORES_HOLDS = "ignores-holds"
    LEAVES_LATE = "leaves-late"
    IGNORES_LEVELS = "ignores-levels"

    @property
    def lever(self) -> Lever:
        return Lever.LEVEL if self is Fault.IGNORES_LEVELS else Lever.DEPARTURE


FAULT_TEXTS = {
    Fault.IGNORES_HOLDS: "ignores its holds",
    Fault.LEAVES_LATE: "leaves later than it is told to",
    Fault.IGNORES_LEVELS: "ignores its levels",
}


class Check(NamedTuple):
    """A departure or a run that could show a fault has this result."""

    fault: Fault
    obeyed: bool


class Obedience:
    """It reads only the tracker, the snapshots and the commands sent, so a replay finds the same."""

    def __init__(self, tracker: Tracker) -> None:
        self._tracker = tracker
        self._takes = tracker.railway.ats.takes
        self._passages = Passages(tracker)
        self._runs = RunEvidence()
        self._scores = {fault: Scores() for fault in Fault}
        self._epoch = 0
        terms = tracker.railway.ats
        self._levels_show = terms.gives_all  # in everyday runs, with no tests
        self._level_checked_s = math.inf  # or when commands were first sent
        self._judged_s = tracker.now_s
        self.levers = self._takes  # those that the ATS takes, and that trains obey
        self.checks: Counter[Check] = Counter()

    def observe(self, snapshot: Snapshot) -> None:
        """Take in a cycle's snapshot, after the tracker has."""
        if not snapshot.sending or snapshot.epoch != self._epoch:
            self._epoch = snapshot.epoch
            self._passages.forget_commands()
        for answer in snapshot.answers:
            self._passages.note_answer(answer)
        passages = self._passages.update()
        if passages or not self._tracker.trains:
            self._fade()
        for passage in passages:
            self._judge(passage)

    def note_sent(self, commands: Iterable[Command]) -> None:
        self._passages.note_sent(commands)
        self._level_checked_s = min(self._level_checked_s, self._tracker.now_s)

    @property
    def level_test_period_s(self) -> float:
        """Return the time between two tests of the level, which is infinite while none is needed."""
        if not self._takes.level or (self.levers.level and self._levels_show):
            return math.inf
        if not self.levers.level or self._scores[Fault.IGNORES_LEVELS].is_suspect:
            return TEST_PERIOD_S
        return UNCHECKED_S if self._tracker.now_s - self._level_checked_s >= UNCHECKED_S else math.inf

    @property
    def disobeying(self) -> dict[str, list[Fault]]:
        """Return each train's own faults, in the levers that work on the rest of the line."""
        trains: dict[str, list[Fault]] = {}
        for fault, scores in self._scores.items():
            for train in scores.named if self._works(fault.lever) else ():
                trains.setdefault(train, []).append(fault)
        return dict(sorted(trains.items()))

    @property
    def alarms(self) -> dict[str, str]:
        """Return the alarms that stand now, each with its cause."""
        alarms = {}
        if self._takes.departure and not self.levers.departure:
            what = "later than" if self._scores[Fault.IGNORES_HOLDS].is_trusted else "sooner than"
            alarms["departures-ignored"] = (
                f"trains leave {what} they are told to; none is held until tests pass"
            )
        if self._takes.level and not self.levers.level:
            alarms["levels-ignored"] = (
                "trains do not run at the level that they are given; none is chosen until tests pass"
            )
        if disobeying := self.disobeying:
            alarms["train-disobeys"] = _disobeying_text(disobeying)
        return alarms

    def _fade(self) -> None:
        tracker = self._tracker
        seconds = max(tracker.now_s - self._judged_s, 0.0)
        self._judged_s = tracker.now_s
        in_service = tracker.trains.keys() | tracker.doubts.keys()
        for scores in self._scores.values():
            scores.fade(seconds, in_service)

    def _judge(self, passage: Passage) -> None:
        """Only a test or an operator's hold can speak for a lever that was given up."""
        predictor = self._tracker.predictor
        meant = [levers_meant(command.reason, self.levers) for command in passage.commands]
        if self._takes.departure and all(each.departure for each in meant):
            self._add(Fault.IGNORES_HOLDS, passage.train, hold_points(passage, predictor))
            late_points = release_points(passage, predictor, is_test=not self.levers.departure)
            self._add(Fault.LEAVES_LATE, passage.train, late_points)
        level_points = self._runs.points(passage, predictor, is_test=not self.levers.level)
        if self._takes.level and all(each.level for each in meant):
            self._add(Fault.IGNORES_LEVELS, passage.train, level_points)
            if level_points != NO_EVIDENCE:
                self._level_checked_s = self._tracker.now_s
        self.levers = Levers(
            departure=self._takes.departure and self._works(Lever.DEPARTURE),
            level=self._takes.level and self._works(Lever.LEVEL),
        )

    def _works(self, lever: Lever) -> bool:
        return all(scores.is_trusted for fault, scores in self._scores.items() if fault.lever is lever)

    def _add(self, fault: Fault, train: str, points: float) -> None:
        if points != NO_EVIDENCE:
            self.checks[Check(fault=fault, obeyed=points < 0)] += 1
            self._scores[fault].add(train, points, fleet=len(self._tracker.trains))


def _disobeying_text(disobeying: dict[str, list[Fault]]) -> str:
    clauses = []
    for train, faults in list(disobeying.items())[:TRAINS_NAMED]:
        what_it_does = " and ".join(FAULT_TEXTS[fault] for fault in faults)
        clauses.append(f"train {train[:NAME_LENGTH]} {what_it_does}")
    if len(disobeying) > TRAINS_NAMED:
        clauses.append(f"and {len(disobeying) - TRAINS_NAMED} more")
    return "; ".join(clauses)
