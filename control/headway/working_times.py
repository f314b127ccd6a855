"""Keeps a timetable of the controller's own, as trains enter, leave, turn short and run late."""

import math
from collections.abc import Container, Mapping, Sequence

from metropace.control.headway.path import Path, Ways
from metropace.control.headway.spacing import coming_slots, evening_shifts_s, past_slots, would_be_even
from metropace.control.headway.timing import Timing, slide_s, steps_s
from metropace.control.tuning import estimation as tuning
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.observations import TrainReport
from metropace.railway.timetable import Timetable


class WorkingTimes:
    """In each cycle, `place` finds each train on its path. Now and then, `review` moves the paths."""

    def __init__(self, railway: Railway) -> None:
        self._line = railway.line
        self._max_hold_s = railway.settings.limits.max_hold_s
        self._ways = Ways(railway)
        self._lap = len(railway.line.stops)  # no lap has more visits
        self._paths: dict[str, Path] = {}
        self._reviewed_s = -math.inf
        self._evened_s = -math.inf
        self._is_mixed = False  # whether the branches have services of their own, which cannot be evened
        self._timetable: Timetable | None = None
        self.parked: dict[str, str] = {}  # the stop of each train that stands out of service
        self.is_settled = False  # whether every train has its times, and the headways are even
        self.revision = 0  # it rises when visits are numbered anew, and when the times settle

    @property
    def timetable(self) -> Timetable:
        """Return the same object until the times change."""
        if self._timetable is None:
            self._timetable = Timetable(tuple(trip for path in self._paths.values() for trip in path.trips()))
        return self._timetable

    @property
    def _fewest_ahead(self) -> int:
        """A plan needs a whole lap. Where the line divides there is no plan, and no lap can be foreseen."""
        return max(tuning.FEWEST_VISITS_AHEAD, 0 if self._ways.divide else self._lap + 2)

    def forget(self) -> None:
        """Lay every path afresh."""
        for train in list(self._paths):
            self._withdraw(train)

    def has_times(self, train: str) -> bool:
        return self._paths[train].is_timed

    def place(self, sound: Sequence[TrainReport], now_s: float) -> None:
        """Move each reported train along its path, or lay it a new one."""
        reported = {report.train for report in sound}
        for report in sound:
            name = report.train
            is_parked = report.at_stop and self.parked.get(name) == report.stop
            if is_parked or report.stop not in self._line.stops:
                continue
            self.parked.pop(name, None)
            path = self._paths.get(name) or self._inherit(report, reported)
            if path is None or not self._move_along(path, report):
                path = self._lay(report, now_s)
            path.seen_s = now_s
            # A mixed service has no usual layover, so the ATS sends each trip off, and the times follow.
            path.is_laying_over = self._is_mixed and path.visits[path.number].turns_back(self._line)
            if path.is_laying_over:
                path.is_timed = False
                path.laid_s = now_s
        for path in [path for path in self._paths.values() if now_s - path.seen_s > tuning.ABSENT_S]:
            self._withdraw(path.train)
        if self.parked:
            self.parked = {name: stop for name, stop in self.parked.items() if name in reported}

    def with_trip(self, report: TrainReport) -> TrainReport:
        """Return a report with the name of its train's trip in these times."""
        path = self._paths.get(report.train)
        if path is None:
            return report
        visit = path.visits[path.number]
        return report._replace(trip=visit.leaving_trip if report.at_stop else visit.arriving_trip)

    def is_due(self, now_s: float) -> bool:
        all_timed = all(path.is_timed for path in self._paths.values())
        return now_s - self._reviewed_s >= (tuning.SPACING_REVIEW_S if all_timed else tuning.JOINING_REVIEW_S)

    def review(self, timings: Mapping[str, Timing], now_s: float, *, is_followed: bool) -> None:
        """Bring the times up to date. `is_followed` says whether trains are being held to them."""
        self._reviewed_s = now_s
        delays_s = self._follow_the_line(timings, is_followed=is_followed)
        for name, timing in timings.items():
            self._review_train(self._paths[name], timing, is_followed=is_followed)
        for path in self._paths.values():
            if now_s - path.laid_s > self._dwell_s(path) + self._max_hold_s + tuning.UNTIMED_S:
                path.is_timed = True
        self._renew_paths(is_quiet=all(each.delay_s < tuning.SLIDE_S for each in timings.values()))
        timed = [path for path in self._paths.values() if path.is_timed]
        is_time = abs(now_s - self._evened_s) >= tuning.SPACING_REVIEW_S
        if is_time and len(timed) > tuning.TIMED_SHARE * len(self._paths):
            self._evened_s = now_s
            self._even_out(delays_s, now_s)

    def _follow_the_line(self, timings: Mapping[str, Timing], *, is_followed: bool) -> dict[str, float]:
        """Move the times that the trains as a whole cannot keep, and return each timed train's new delay."""
        timed = {name: timing for name, timing in timings.items() if self._paths[name].is_timed}
        if self._is_out_of_order(timed):
            for name, timing in timed.items():
                self._shift(self._paths[name], timing.delay_s)
            return dict.fromkeys(timed, 0.0)
        by_s = slide_s(list(timed.values()), is_followed=is_followed)
        if by_s:
            for path in self._paths.values():
                self._shift(path, by_s)
        return {name: timing.delay_s - by_s for name, timing in timed.items()}

    def _review_train(self, path: Path, timing: Timing, *, is_followed: bool) -> None:
        if self._is_parked(path, timing):
            self.parked[path.train] = path.visits[path.number].stop
            self._withdraw(path.train)
        elif not path.is_timed:
            self._give_times(path, timing)
        elif is_followed and timing.arrival_delay_s < -self._max_hold_s / 2:  # too early to be held back
            self._shift(path, timing.arrival_delay_s)

    def _inherit(self, report: TrainReport, reported: Container[str]) -> Path | None:
        """Return the path of a train that has vanished just where this one appears. It has been renamed."""
        for name, path in self._paths.items():
            near = path.visits[path.number : path.number + 2]
            if name not in reported and any(visit.stop == report.stop for visit in near):
                del self._paths[name]
                self._ways.forget(name)
                path.train = report.train
                self._paths[report.train] = path
                self._timetable = None
                return path
        return None

    def _move_along(self, path: Path, report: TrainReport) -> bool:
        """Return whether the report's stop is near on the path. An estimate may take a departure back."""
        for number in (path.number, path.number + 1, path.number - 1, path.number + 2):
            if 0 <= number < len(path.visits) and path.visits[number].stop == report.stop:
                path.number = number
                return number > 0 or report.at_stop
        for number in (path.number, path.number - 1, path.number - 2):
            if number >= 0 and self._has_turned(path.visits[number].stop, report):
                self._ways.turn(path, after=number, stop=report.stop)
                self._ways.extend(path, self._fewest_ahead + tuning.VISITS_ADDED)
                self._timetable = None
                return True
        return False

    def _has_turned(self, junction: str, report: TrainReport) -> bool:
        leg = self._line.legs.get((junction, report.stop))
        return leg is not None and (report.at_stop or leg.track == report.track)

    def _lay(self, report: TrainReport, now_s: float) -> Path:
        """Lay a new path for a train that has entered service, or has turned up far from its path."""
        legs = self._line.legs_into(report.stop)
        on_its_track = [leg for leg in legs if leg.track == report.track]
        previous = next((leg.from_stop for leg in on_its_track or legs), None)
        path = self._ways.begin(report.train, previous=previous, stop=report.stop, now_s=now_s)
        self._paths[report.train] = path
        self._ways.extend(path, self._fewest_ahead + tuning.VISITS_ADDED)
        self._note_new_fleet()
        self._reviewed_s = -math.inf
        return path

    def _withdraw(self, train: str) -> None:
        del self._paths[train]
        self._ways.forget(train)
        self._note_new_fleet()

    def _note_new_fleet(self) -> None:
        self._timetable = None
        self.is_settled = False
        self.revision += 1

    def _is_out_of_order(self, tracked: Container[str]) -> bool:
        """Tell whether some train is well past a stop that the train ahead of it in these times is not."""
        train_ahead = self.timetable.train_ahead
        for name, path in self._paths.items():
            ahead = train_ahead.get((name, path.number - 2))
            if ahead and name in tracked:
                leader, number = ahead
                if leader in tracked and self._paths[leader].number <= number:
                    return True
        return False

    def _is_parked(self, path: Path, timing: Timing) -> bool:
        stop = self._line.stops[path.visits[path.number].stop]
        can_be_passed = stop.berths > 1 or stop.kind in (StopKind.SIDING, StopKind.DEPOT)
        parked_s = tuning.PARKED_S if can_be_passed else tuning.PARKED_ANYWHERE_S
        return timing.overdue_s > self._max_hold_s + parked_s

    def _give_times(self, path: Path, timing: Timing) -> None:
        """Put a new train on time. One that stands, and may have done so for long, is kept on time."""
        if timing.is_timed and not path.is_laying_over:
            self._shift(path, timing.arrival_delay_s)
            path.is_timed = True
        elif timing.delay_s > tuning.JOINING_REVIEW_S:
            self._shift(path, timing.delay_s)

    def _renew_paths(self, *, is_quiet: bool) -> None:
        """Lengthen all paths at once, and drop their old visits at a time when no recovery refers to them."""
        paths = self._paths.values()
        short = [path for path in paths if len(path.visits) - path.number <= self._fewest_ahead]
        if not any(map(self._ways.following, short)):
            return
        self._timetable = None
        for path in paths:
            self._ways.extend(path, self._fewest_ahead + tuning.VISITS_ADDED)
        if is_quiet or any(path.number > tuning.LAPS_KEPT * self._lap for path in paths):
            self.revision += 1
            # These reach back to the last few departures from each stop.
            kept = 2 + math.ceil(tuning.PAST_DEPARTURES * self._lap / max(len(paths), tuning.PAST_DEPARTURES))
            for path in paths:
                dropped = max(path.number - kept, 0)
                del path.visits[:dropped]
                path.number -= dropped

    def _even_out(self, delays_s: Mapping[str, float], now_s: float) -> None:
        # A train with no times yet still fills its place on a loop. Where the line ends, it may wait long.
        paths = [path for path in self._paths.values() if path.is_timed or self._ways.following(path)]
        if self._ways.divide:
            slots = past_slots(paths)
        else:
            ends_s = [path.visits[-1].departure_s for path in paths if self._ways.following(path)]
            slots = coming_slots(paths, now_s, until_s=min(ends_s, default=math.inf))
        wanted_s = evening_shifts_s(slots, len(paths))
        self._is_mixed = self._ways.divide and not would_be_even(slots, wanted_s)
        if self._is_mixed:
            wanted_s = [0.0] * len(paths)
        made_s = steps_s(wanted_s, [delays_s.get(path.train, 0.0) for path in paths])
        if max(map(abs, wanted_s)) > tuning.EVEN_WITHIN_S:
            for path, step_s in zip(paths, made_s, strict=True):
                self._shift(path, step_s)
        all_timed = all(path.is_timed for path in self._paths.values())
        if all_timed and made_s == wanted_s and not self.is_settled:
            self.is_settled = True
            self.revision += 1

    def _dwell_s(self, path: Path) -> float:
        return self._line.stops[path.visits[path.number].stop].dwell_s

    def _shift(self, path: Path, by_s: float) -> None:
        path.shift(by_s)
        self._timetable = None
