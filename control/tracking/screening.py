"""Judges which of the ATS's reports can be believed."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum
from typing import NamedTuple

from metropace.control.tracking.train import TrackedTrain, steady_parts
from metropace.control.tuning.tracking import FURTHEST_M, MOVING_M_S, OVERSPEED, POSITION_ERROR_M
from metropace.railway.model import Railway
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.timetable import LATEST_TIME_S

# An alarm's cause must fit a line of the console, whatever names a feed makes up.
NAMES_LISTED = 6
NAME_LENGTH = 24


class Doubt(StrEnum):
    """A train's report is left unused for one of these reasons. The words complete "its report is ..."."""

    STALE = "stale"
    BAD = "marked bad"
    FUTURE = "from the future"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"
    JUMPED = "jumping"
    BACKWARDS = "running backwards"
    CONFLICTING = "conflicting"
    UNTIMETABLED = "fitting no timetable"
    CLOCK = "on a faulty clock"


class Sifted(NamedTuple):
    """This is what remains of a message that named some trains twice."""

    reports: list[TrainReport]  # one for each train
    conflicting: list[str]  # the trains that are said to be at two places at once


class Screen:
    """The checks that need no timetable. Each comparison is written so that NaN fails it."""

    def __init__(self, railway: Railway) -> None:
        self.stale_s = railway.stale_s
        self._fastest_m_s = OVERSPEED * railway.stock.top_speed_m_s

    def doubt(self, report: TrainReport, now_s: float) -> Doubt | None:
        """Judge one report by itself."""
        if report.quality is not Quality.GOOD:
            return Doubt.BAD
        is_plausible = (
            abs(report.time_s) < LATEST_TIME_S
            and abs(report.arrival_s or 0.0) < LATEST_TIME_S
            and abs(report.departure_s or 0.0) < LATEST_TIME_S
            and abs(report.speed_m_s) <= self._fastest_m_s
            and abs(report.position_m) < FURTHEST_M
        )
        if not is_plausible:
            return Doubt.IMPLAUSIBLE
        if report.time_s < now_s - self.stale_s:
            return Doubt.STALE
        if report.time_s > now_s + self.stale_s:
            return Doubt.FUTURE
        return None

    def carries_on(self, train: TrackedTrain, report: TrainReport, oldest_s: float, newest_s: float) -> bool:
        """Return whether a report only moves a believed train a little further along its run or dwell.

        Nearly every report does, and needs no other check. This is stricter than all of them together.
        A fresh report has a time between `oldest_s` and `newest_s`.
        """
        last = train.report
        position_m = report.position_m
        last_position_m = last.position_m
        if position_m == last_position_m:
            moves_soundly = report.speed_m_s == 0.0
        else:
            is_near = abs(position_m - last_position_m) < POSITION_ERROR_M
            moves_soundly = is_near and 0.0 <= report.speed_m_s <= self._fastest_m_s
        return (
            moves_soundly
            and steady_parts(report) == train.steady
            and oldest_s <= last.time_s <= report.time_s <= newest_s
            and train.low_m <= position_m <= train.high_m
        )

    def jumped(self, last: TrainReport, report: TrainReport) -> bool:
        """Return whether the train has moved further than it could have in the time between two reports."""
        reach_m = POSITION_ERROR_M + self._fastest_m_s * (report.time_s - last.time_s)
        return report.track == last.track and abs(report.position_m - last.position_m) > reach_m

    def one_each(self, reports: Iterable[TrainReport], now_s: float) -> Sifted:
        """Choose each train's newest sound report, where a feed gives several."""
        by_train: dict[str, list[TrainReport]] = {}
        for report in reports:
            by_train.setdefault(report.train, []).append(report)
        sifted = Sifted(reports=[], conflicting=[])
        for name, own in by_train.items():
            sound = [report for report in own if not self.doubt(report, now_s)]
            newest = max(sound, key=lambda report: report.time_s, default=own[0])
            twins = (report for report in sound if report.time_s == newest.time_s)
            if any(not is_same_place(twin, newest) or self.jumped(twin, newest) for twin in twins):
                sifted.conflicting.append(name)
            else:
                sifted.reports.append(newest)
        return sifted

    def mended(self, report: TrainReport) -> TrainReport:
        """Drop an arrival or departure that lies ahead: it was stamped before the clock stepped back."""
        latest_s = report.time_s + self.stale_s
        if report.arrival_s is not None and report.arrival_s > latest_s:
            report = report._replace(arrival_s=None)
        if report.departure_s is not None and report.departure_s > latest_s:
            report = report._replace(departure_s=None)
        return report


def is_same_place(one: TrainReport, other: TrainReport) -> bool:
    """Return whether two reports speak of the same run, or of the same dwell."""
    return one.trip == other.trip and one.stop == other.stop and one.at_stop == other.at_stop


def is_stuck(last: TrainReport, report: TrainReport) -> bool:
    """Return whether a train claims to be moving, although its position has not changed."""
    return report.position_m == last.position_m and abs(report.speed_m_s) >= MOVING_M_S


def doubts_text(doubts: Mapping[str, Doubt]) -> str:
    if not doubts:
        return ""
    named = [f"{name[:NAME_LENGTH]} ({doubts[name]})" for name in sorted(doubts)]
    return f"no commands for these trains, whose reports cannot be used: {first_few(named)}"


def first_few(names: Sequence[str]) -> str:
    """List as many as an alarm has room for, and count the rest."""
    listed = ", ".join(names[:NAMES_LISTED])
    return f"{listed} and {len(names) - NAMES_LISTED} more" if len(names) > NAMES_LISTED else listed
