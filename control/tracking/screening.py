"""Which of the ATS's reports can be believed."""

from collections.abc import Iterable, Mapping, Sequence
from enum import StrEnum

from metropace.railway.model import Railway
from metropace.railway.observations import Quality, TrainReport
from metropace.railway.timetable import LATEST_TIME_S

OVERSPEED = 1.5  # times the top speed
POSITION_ERROR_M = 200.0
MOVING_M_S = 1.0  # a train this fast cannot stay where it is
FURTHEST_M = 1e8
NAMES_LISTED, NAME_LENGTH = 6, 24


class Doubt(StrEnum):
    STALE = "stale"
    BAD = "marked bad"
    FUTURE = "from the future"
    IMPLAUSIBLE = "implausible"
    FROZEN = "frozen"
    JUMPED = "jumping"
    CONFLICTING = "conflicting"
    UNTIMETABLED = "fitting no timetable"
    CLOCK = "on a faulty clock"


class Screen:
    """The checks that need no timetable."""

    def __init__(self, railway: Railway) -> None:
        self.stale_s = railway.settings.limits.stale_s
        self.fastest_m_s = OVERSPEED * railway.stock.top_speed_m_s

    def doubt(self, report: TrainReport, now_s: float) -> Doubt | None:
        """Each comparison is written so that NaN fails it."""
        if report.quality is not Quality.GOOD:
            return Doubt.BAD
        times_s = (report.time_s, report.arrival_s or 0.0, report.departure_s or 0.0)
        if not (
            all(abs(each_s) < LATEST_TIME_S for each_s in times_s)
            and abs(report.speed_m_s) <= self.fastest_m_s
            and abs(report.position_m) < FURTHEST_M
        ):
            return Doubt.IMPLAUSIBLE
        if report.time_s < now_s - self.stale_s:
            return Doubt.STALE
        return Doubt.FUTURE if report.time_s > now_s + self.stale_s else None

    def jumped(self, last: TrainReport, report: TrainReport) -> bool:
        reach_m = POSITION_ERROR_M + self.fastest_m_s * (report.time_s - last.time_s)
        return report.track == last.track and abs(report.position_m - last.position_m) > reach_m

    def one_each(self, reports: Iterable[TrainReport], now_s: float) -> tuple[list[TrainReport], list[str]]:
        """Each train's newest sound report; and, apart, the trains said to be at two places at once."""
        by_train: dict[str, list[TrainReport]] = {}
        for report in reports:
            by_train.setdefault(report.train, []).append(report)
        chosen, conflicting = [], []
        for name, own in by_train.items():
            sound = [report for report in own if not self.doubt(report, now_s)]
            newest = max(sound, key=lambda report: report.time_s, default=own[0])
            twins = (report for report in sound if report.time_s == newest.time_s)
            if any(whereabouts(twin) != whereabouts(newest) or self.jumped(twin, newest) for twin in twins):
                conflicting.append(name)
            else:
                chosen.append(newest)
        return chosen, conflicting

    def mended(self, report: TrainReport) -> TrainReport:
        """An arrival or departure stamped before the clock stepped back is as good as unknown."""
        latest_s = report.time_s + self.stale_s
        if report.arrival_s is not None and report.arrival_s > latest_s:
            report = report._replace(arrival_s=None)
        if report.departure_s is not None and report.departure_s > latest_s:
            report = report._replace(departure_s=None)
        return report


def whereabouts(report: TrainReport) -> tuple[str, str, bool]:
    return report.trip, report.stop, report.at_stop


def is_stuck(last: TrainReport, report: TrainReport) -> bool:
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
