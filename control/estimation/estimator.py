"""Turns what a coarse ATS gives into reports that the tracker can follow, each with its uncertainty."""

import math
from collections import defaultdict
from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from metropace.control.estimation.expectation import Expectation
from metropace.control.estimation.filling import filled, placed_by_its_times
from metropace.control.estimation.follower import Fix, Follower, Motion
from metropace.control.estimation.layout import Layout
from metropace.control.estimation.presumption import Presumption, closing_up_s
from metropace.control.tracking.predictor import Predictor
from metropace.control.tracking.screening import Doubt, Screen
from metropace.control.tracking.train import TrackedTrain
from metropace.control.tuning.estimation import MISFITS_BELIEVED, STANDING_M_S
from metropace.railway.model import Railway
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Timetable


class Belief(NamedTuple):
    """The tracker believed this after the last cycle."""

    trains: Mapping[str, TrackedTrain]
    stabled: Container[str]
    predictor: Predictor

    def of(self, train: str) -> Expectation:
        return Expectation(self.trains.get(train), self.predictor)


class Estimates(NamedTuple):
    """Each reported train is in one of these."""

    reports: list[TrainReport]
    doubts: dict[str, Doubt]
    off_line: set[str]  # on a part of a track that no leg covers, such as a yard


@dataclass(slots=True)
class _Trail:
    """This is remembered of a train that is known only by its positions."""

    follower: Follower | None = None
    time_s: float = -math.inf  # of its newest report
    misfits: int = 0  # the reports in a row that did not fit its way
    went_back: bool = False  # when it was last placed afresh


class Estimator:
    """Call `update` once in each cycle. A report that needs nothing passes through as it is."""

    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        self._terms = railway.ats
        self._layout = Layout(railway)
        self._screen = Screen(railway)
        self._closing_up_s = closing_up_s(railway)
        self._trails: dict[str, _Trail] = {}

    def is_needed(self, reports: Sequence[TrainReport]) -> bool:
        if self._trails or not self._terms.is_exact:
            return True
        return not all(report.stop and report.due_s is None for report in reports)

    def forget(self) -> None:
        """Start afresh, because the ATS's clock has stepped back."""
        self._trails = {}

    def update(
        self, reports: Sequence[TrainReport], timetable: Timetable, belief: Belief, now_s: float
    ) -> Estimates:
        estimates = Estimates(reports=[], doubts={}, off_line=set())
        sighted = []
        for report in reports:
            if not self._terms.gives_speed:
                report = report._replace(speed_m_s=0.0)
            if report.due_s is not None:
                placed = placed_by_its_times(report, timetable, belief.of(report.train))
                if placed:
                    estimates.reports.append(placed)
                else:
                    estimates.doubts[report.train] = Doubt.UNTIMETABLED
            elif not report.stop:
                sighted.append(report)
            elif self._screen.doubt(report, now_s):  # the tracker may still have a fresh one
                estimates.reports.append(report)
            else:
                estimates.reports.append(filled(report, self._layout, belief.of(report.train)))
        self._trails = {each.train: self._trails.get(each.train) or _Trail() for each in sighted}
        self._estimate_sighted(sighted, belief, now_s, estimates)
        return estimates

    def _estimate_sighted(
        self, reports: Sequence[TrainReport], belief: Belief, now_s: float, estimates: Estimates
    ) -> None:
        queues: dict[str, list[tuple[Follower, TrainReport]]] = defaultdict(list)
        for report in reports:
            trail = self._trails[report.train]
            if doubt := self._take(trail, report, belief, now_s):
                estimates.doubts[report.train] = doubt
            elif trail.follower is None:
                estimates.off_line.add(report.train)
            else:
                queues[trail.follower.stop].append((trail.follower, report))
        for stop, queue in queues.items():
            free_s = -math.inf
            queue.sort(key=lambda each: _place_in_queue(each[0]))
            for follower, report in queue:
                expected = belief.of(report.train)
                presumption = Presumption(follower, expected, now_s=now_s, free_s=free_s)
                estimates.reports.append(_on_its_trip(presumption.report(report), expected.train))
                if self._has_one_berth(stop) and report.train not in belief.stabled:
                    free_s = presumption.leaves_s + self._closing_up_s

    def _take(self, trail: _Trail, report: TrainReport, belief: Belief, now_s: float) -> Doubt | None:
        """Take in a train's report if it is news. One unsound report is no doubt while the last is fresh."""
        doubt = self._screen.doubt(report, now_s)
        if doubt is None and report.track not in self._railway.line.tracks:
            doubt = Doubt.IMPLAUSIBLE
        if doubt is None and report.time_s > trail.time_s:
            trail.time_s = report.time_s
            self._follow(trail, self._fix(report), belief.of(report.train))
        follower = trail.follower
        if follower is None:
            return doubt
        if follower.fix.time_s < now_s - self._screen.stale_s:
            return doubt or Doubt.STALE
        return Doubt.BACKWARDS if trail.went_back and not follower.has_advanced else None

    def _follow(self, trail: _Trail, fix: Fix, expected: Expectation) -> None:
        follower = trail.follower
        if follower:
            stop = follower.stop
            if follower.take(fix, expected):
                trail.misfits = 0
                if follower.stop != stop and follower.departure:
                    self._let_next_train_in(stop, follower.departure.best_s)
                return
            trail.misfits += 1
            is_fresh = fix.time_s - follower.fix.time_s < self._screen.stale_s - self._terms.period_s
            if trail.misfits < MISFITS_BELIEVED and is_fresh:
                return
        trail.misfits = 0
        trail.went_back = follower is not None and follower.is_behind(fix.stretch)
        # Of the legs that meet at a stop, the one that leads there comes first.
        spans = sorted(self._layout.spans(fix.stretch), key=lambda span: not span.at_end)
        trail.follower = Follower(self._railway, self._layout, fix, spans[0], expected) if spans else None

    def _let_next_train_in(self, stop: str, left_s: float) -> None:
        """A train that queued for a berth arrives only after the one that has just been seen to leave it."""
        if not self._has_one_berth(stop):
            return
        for trail in self._trails.values():
            follower = trail.follower
            if follower and follower.stop == stop:
                follower.wait_for_berth(left_s + self._closing_up_s)

    def _has_one_berth(self, stop: str) -> bool:
        return self._railway.line.stops[stop].berths == 1

    def _fix(self, report: TrainReport) -> Fix:
        motion = Motion.UNKNOWN
        if report.at_stop or (self._terms.gives_ready and report.ready):
            motion = Motion.STANDING
        elif self._terms.gives_speed:
            motion = Motion.STANDING if abs(report.speed_m_s) < STANDING_M_S else Motion.MOVING
        stretch = self._layout.stretch(report.track, report.position_m)
        return Fix(time_s=report.time_s, stretch=stretch, motion=motion)


def _place_in_queue(follower: Follower) -> tuple[bool, float]:
    return not follower.is_near_stop, follower.arrival.earliest_s


def _on_its_trip(report: TrainReport, train: TrackedTrain | None) -> TrainReport:
    """An ATS changes a train's trip at some moment of a turn-back, which need not be when we presume it."""
    if train is None or train.duty.find(report.trip, report.stop, report.at_stop) is not None:
        return report
    for visit in (train.visit, train.previous):
        if visit and report.trip == visit.arriving_trip != visit.leaving_trip:
            return report._replace(trip=visit.leaving_trip)
    if train.following and report.trip == train.following.leaving_trip:
        return report._replace(trip=train.following.arriving_trip)
    return report
