"""The working timetable: published runs, joined into duties and given dwells and reversals."""

import itertools
import statistics
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from metropace.config import schema
from metropace.config.exchange.gtfs import assumed
from metropace.config.exchange.gtfs.chains import SHORTEST_SIDING_TURN_S, Chains, Turn
from metropace.config.exchange.gtfs.day import FeedDay, PublishedCall, Run
from metropace.config.exchange.gtfs.layout import Layout
from metropace.config.exchange.gtfs.margins import TimedRun
from metropace.config.exchange.gtfs.retime import Stay, is_runnable, retime
from metropace.config.readers.stock import stock_of
from metropace.railway.line import Leg, LegKey, Track
from metropace.railway.physics.course import build_course
from metropace.railway.physics.runs import flat_out


class WorkingCall(NamedTuple):
    """One row of the site's timetable, beside what the feed published."""

    run: Run
    train: str
    stop: str
    arrival_s: int
    departure_s: int
    published: PublishedCall | None  # None in a siding
    published_s: int | None = None  # the time that passengers are told: the departure, or the last arrival
    shift_s: int = 0  # of that time
    cause: str = ""


class _Worked(NamedTuple):
    """A run and its stays. It shares the first and the last with the runs beside it."""

    run: Run
    before: list[Stay]  # the siding that it starts from, if any
    stays: list[Stay]
    after: list[Stay]


class Working:
    """Each train's duty through the day, at times that the assumed train can keep."""

    def __init__(self, day: FeedDay, layout: Layout) -> None:
        self._layout = layout
        parts = [list(layout.platforms.parts(run)) for run in day.runs]
        self.cut_runs = [each[0].id for each in parts if len(each) > 1]
        self.chains = Chains(day, parts, layout.platforms)
        self._worked = {train: self._work(runs) for train, runs in self.chains.trains.items()}
        self.duties = [_stays_of(worked) for worked in self._worked.values()]
        self.performance, fastest_s = self._fit_train()
        for key in layout.legs:  # so that no delay is ever made up in a siding
            if any(layout.stops[stop].is_siding for stop in key):
                fastest_s[key] = (assumed.SIDING_RUN_S - 0.5) / (1 + assumed.RUNNING_MARGIN)
        with_berths = {name for name, stop in layout.stops.items() if stop.is_siding or stop.is_terminus}
        retime(self.duties, fastest_s, with_berths)
        for stay, following in itertools.chain.from_iterable(map(itertools.pairwise, self.duties)):
            if layout.stops[stay.stop].is_siding:  # better to wait there than on the way out
                stay.departure_s = following.arrival_s - assumed.SIDING_RUN_S
        self.timed_runs = [
            TimedRun(following.arrival_s - stay.departure_s, fastest_s[stay.stop, following.stop])
            for duty in self.duties
            for stay, following in itertools.pairwise(duty)
            if not (layout.stops[stay.stop].is_siding or layout.stops[following.stop].is_siding)
        ]

    def calls(self) -> Iterator[WorkingCall]:
        """Yield the calls trip by trip, in order of departure."""
        listed = [(train, number) for train, worked in self._worked.items() for number in range(len(worked))]

        def departure_s(entry: tuple[str, int]) -> int:
            train, number = entry
            return self._worked[train][number].stays[0].departure_s

        for train, number in sorted(listed, key=departure_s):
            duty = self._worked[train]
            worked = duty[number]
            following = duty[number + 1] if number + 1 < len(duty) else None
            for stay in worked.before:
                yield _siding_call(worked.run, train, stay.stop, stay.departure_s)
            yield from _platform_calls(train, worked, is_first=number == 0, following=following)
            for stay in worked.after:
                yield _siding_call(worked.run, train, stay.stop, stay.arrival_s)

    def _work(self, runs: list[Run]) -> list[_Worked]:
        worked: list[_Worked] = []
        for run in runs:
            stays = list(map(_stay, self._layout.stops_of(run), run.calls))
            if run.calls[-1].arrival_s == run.calls[-1].departure_s:  # here the published time is the arrival
                stays[-1].arrival_s += assumed.DWELL_S
                stays[-1].departure_s += assumed.DWELL_S
            this = _Worked(run=run, before=[], stays=stays, after=[])
            if worked and self.chains.turn(worked[-1].run, run) is Turn.SIDING:
                self._join_by_siding(worked[-1], this)
            elif worked:
                stay = worked[-1].stays[-1]
                stay.departure_s = run.calls[0].departure_s
                stays[0] = stay
                stay.least_s = _least_s(stay.departure_s - stay.arrival_s)
            worked.append(this)
        return worked

    def _join_by_siding(self, before: _Worked, after: _Worked) -> None:
        last = before.stays[-1]
        first = after.stays[0]
        run_s = assumed.SIDING_RUN_S
        least_s = max(
            assumed.SIDING_DWELL_S, SHORTEST_SIDING_TURN_S - 2 * run_s - last.least_s - first.least_s
        )
        name = self._layout.siding(before.run, after.run)
        stay = Stay(
            stop=name,
            arrival_s=last.departure_s + run_s,
            departure_s=first.arrival_s - run_s,
            least_s=least_s,
        )
        before.after.append(stay)
        after.before.append(stay)

    def _fit_train(self) -> tuple[assumed.Performance, dict[LegKey, float]]:
        """Choose the mildest train that keeps every running time, or else most trips' totals."""
        runs_s = [
            [
                ((one.stop, other.stop), other.arrival_s - one.departure_s)
                for one, other in itertools.pairwise(each.stays)
            ]
            for worked in self._worked.values()
            for each in worked
        ]
        keeps_totals = None
        for performance in assumed.PERFORMANCES:
            fastest_s = _fastest_s(
                performance, {key: span.extent_m for key, span in self._layout.legs.items()}
            )
            if all(is_runnable(run_s, fastest_s[key]) for trip in runs_s for key, run_s in trip):
                return performance, fastest_s
            spare_s = (
                sum(s - fastest_s[key] * (1 + assumed.RUNNING_MARGIN) for key, s in trip) for trip in runs_s
            )
            if keeps_totals is None and statistics.median(spare_s) >= 0:
                keeps_totals = performance, fastest_s
        return keeps_totals or (performance, fastest_s)  # the quickest, if none will do


def _least_s(dwell_s: int) -> int:
    return min(dwell_s, assumed.DWELL_S) if dwell_s > 0 else assumed.DWELL_S


def _stay(stop: str, call: PublishedCall) -> Stay:
    dwell_s = call.departure_s - call.arrival_s
    return Stay(
        stop=stop,
        arrival_s=call.departure_s - (dwell_s or assumed.DWELL_S),
        departure_s=call.departure_s,
        least_s=_least_s(dwell_s),
    )


def _stays_of(worked: list[_Worked]) -> list[Stay]:
    stays = (stay for each in worked for stay in (*each.before, *each.stays, *each.after))
    return list({id(stay): stay for stay in stays}.values())


def _siding_call(run: Run, train: str, stop: str, time_s: int) -> WorkingCall:
    return WorkingCall(run=run, train=train, stop=stop, arrival_s=time_s, departure_s=time_s, published=None)


def _platform_calls(
    train: str, worked: _Worked, *, is_first: bool, following: _Worked | None
) -> Iterator[WorkingCall]:
    """Yield a run's calls.

    Where two runs share a stay, or a duty ends, a call keeps its published dwell, even if that is none.
    """
    last = len(worked.stays) - 1
    for number, (stay, call) in enumerate(zip(worked.stays, worked.run.calls, strict=True)):
        arrival_s = stay.arrival_s
        departure_s = stay.departure_s
        dwell_s = call.departure_s - call.arrival_s
        if number == 0 and not worked.before and not (is_first and dwell_s):
            arrival_s = max(arrival_s, departure_s - dwell_s)
        if number == last and not worked.after:
            next_dwell_s = 0
            if following:
                next_dwell_s = following.run.calls[0].departure_s - following.run.calls[0].arrival_s
            departure_s = max(arrival_s, min(departure_s - next_dwell_s, arrival_s + dwell_s))
        if number == last:
            published_s = call.arrival_s
            shift_s = arrival_s - call.arrival_s
            cause = stay.arrival_cause
        else:
            published_s = call.departure_s
            shift_s = departure_s - call.departure_s
            cause = stay.departure_cause
        yield WorkingCall(
            run=worked.run,
            train=train,
            stop=stay.stop,
            arrival_s=arrival_s,
            departure_s=departure_s,
            published=call,
            published_s=published_s,
            shift_s=shift_s,
            cause=cause,
        )


def _fastest_s(
    performance: assumed.Performance, extents_m: Mapping[LegKey, tuple[int, int]]
) -> dict[LegKey, float]:
    """Return the flat-out time of each leg, on level and straight track."""
    stock = stock_of(schema.Train.model_validate(assumed.train(performance)), [])
    by_length = {}
    for length_m in {high_m - low_m for low_m, high_m in extents_m.values()}:
        leg = Leg(from_stop="", to_stop="", track="", from_m=0, to_m=length_m)
        track = Track(id="", start_m=0, end_m=length_m)
        by_length[length_m] = flat_out(build_course(leg, track, stock)).run_s
    return {key: by_length[high_m - low_m] for key, (low_m, high_m) in extents_m.items()}
