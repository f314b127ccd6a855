"""Ways in which the data that a controller sees can go wrong.

Each fault takes a seeded generator and the site, and returns a `Spoil`. That is called each cycle with the
snapshot and the sound snapshots so far, and returns what the controller sees instead.
"""

import math
from collections.abc import Callable, Sequence
from random import Random
from typing import Any

from metropace.config.site import Site
from metropace.control.snapshot import Snapshot
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Quantity, Reading, Traffic, TrainReport
from metropace.railway.timetable import Call, Timetable, Trip

Past = Sequence[Snapshot]
Spoil = Callable[[Snapshot, Past], Snapshot]
Fault = Callable[[Random, Site], Spoil]
Calls = tuple[Call, ...]
Fields = dict[str, Any]

ABSURD = (math.nan, math.inf, -math.inf, 1e300, -1e300, 1e9, -1e9, -1.0, 0.0)
TIMES = ("arrival_s", "departure_s", "time_s")  # these and the next are fields of a report
NUMBERS = ("position_m", "speed_m_s", *TIMES)
ODD_WORDS: tuple[Fields, ...] = (
    {"quality": Quality.INVALID},
    {"quality": Quality.QUESTIONABLE},
    {"trip": ""},
    {"stop": "?"},
    {"track": "?"},
    {"arrival_s": None},
    {"departure_s": None},
    {"at_stop": True},
    {"at_stop": False},
    {"ready": False},
)
FAULTS: dict[str, Fault] = {}  # a run draws from this by place, so a new order changes every seed


def fault(make: Fault) -> Fault:
    """List a fault under its function's name."""
    FAULTS[make.__name__] = make
    return make


def with_traffic(snapshot: Snapshot, **changes: Any) -> Snapshot:
    return snapshot._replace(traffic=snapshot.traffic._replace(**changes))


def shifted(trip: Trip, shift_s: float) -> Trip:
    calls = (
        call._replace(arrival_s=call.arrival_s + shift_s, departure_s=call.departure_s + shift_s)
        for call in trip.calls
    )
    return trip._replace(calls=tuple(calls))


def _ago(past: Past, seconds: int) -> Snapshot:
    return past[max(len(past) - 1 - seconds, 0)]


def _reports_of(snapshot: Snapshot, train: str) -> list[TrainReport]:
    return [report for report in snapshot.traffic.trains if report.train == train]


def _on_some_trains(random: Random, change: Callable[[TrainReport, Past], list[TrainReport]]) -> Spoil:
    """Spoil a share of the trains. `change` returns the reports that take the place of one."""
    share = random.choice((0.2, 0.5, 1.0))
    is_chosen: dict[str, bool] = {}

    def spoil(snapshot: Snapshot, past: Past) -> Snapshot:
        reports = []
        for report in snapshot.traffic.trains:
            if report.train not in is_chosen:
                is_chosen[report.train] = random.random() < share
            reports += change(report, past) if is_chosen[report.train] else [report]
        return with_traffic(snapshot, trains=tuple(reports))

    return spoil


def _with_fields(report: TrainReport, fields: Fields) -> list[TrainReport]:
    return [report._replace(**fields)]


def _on_timetable(change: Callable[[Timetable], Sequence[Trip]]) -> Spoil:
    """Change the timetable once, and show that same object from then on."""
    changed: Timetable | None = None

    def spoil(snapshot: Snapshot, past: Past) -> Snapshot:
        nonlocal changed
        if changed is None:
            changed = Timetable(tuple(change(past[-1].timetable)))
        return snapshot._replace(timetable=changed)

    return spoil


@fault
def late(random: Random, site: Site) -> Spoil:
    lag_s = random.choice((2, 4, 6, 30))
    return lambda now, past: now._replace(traffic=_ago(past, lag_s).traffic, traffic_age_s=lag_s)


@fault
def silent(random: Random, site: Site) -> Spoil:
    """No more traffic comes, and the last is known to grow old."""
    seen: list[Traffic] = []

    def spoil(now: Snapshot, past: Past) -> Snapshot:
        seen.append(now.traffic)
        return now._replace(traffic=seen[0], traffic_age_s=len(seen) - 1)

    return spoil


@fault
def repeated(random: Random, site: Site) -> Spoil:
    """The same traffic comes again and again, as if it were new."""
    seen: list[Traffic] = []

    def spoil(now: Snapshot, past: Past) -> Snapshot:
        seen.append(now.traffic)
        return now._replace(traffic=seen[0])

    return spoil


@fault
def messages_out_of_order(random: Random, site: Site) -> Spoil:
    return lambda now, past: now._replace(traffic=_ago(past, random.choice((0, 0, 0, 1, 3, 25))).traffic)


@fault
def reports_out_of_order(random: Random, site: Site) -> Spoil:
    def older(report: TrainReport, past: Past) -> list[TrainReport]:
        return _reports_of(_ago(past, random.choice((0, 0, 2, 40))), report.train)

    return _on_some_trains(random, older)


@fault
def duplicated(random: Random, site: Site) -> Spoil:
    def twice(report: TrainReport, past: Past) -> list[TrainReport]:
        twins = [report, *_reports_of(_ago(past, random.choice((0, 1, 60))), report.train)]
        twins[-1] = twins[-1]._replace(time_s=random.choice((report.time_s, twins[-1].time_s)))
        return random.sample(twins, len(twins))

    return _on_some_trains(random, twice)


@fault
def frozen(random: Random, site: Site) -> Spoil:
    stamp_moves = random.random() < 0.5
    first: dict[str, TrainReport] = {}

    def freeze(report: TrainReport, past: Past) -> list[TrainReport]:
        old = first.setdefault(report.train, report)
        return [old._replace(time_s=report.time_s) if stamp_moves else old]

    return _on_some_trains(random, freeze)


@fault
def from_the_future(random: Random, site: Site) -> Spoil:
    field = random.choice(TIMES)
    ahead_s = random.choice((2, 8, 3600, 86_400))
    return _on_some_trains(random, lambda report, _: _with_fields(report, {field: report.time_s + ahead_s}))


@fault
def absurd_numbers(random: Random, site: Site) -> Spoil:
    fields = {random.choice(NUMBERS): random.choice(ABSURD)}
    return _on_some_trains(random, lambda report, _: _with_fields(report, fields))


@fault
def absurd_words(random: Random, site: Site) -> Spoil:
    fields = random.choice(ODD_WORDS)
    return _on_some_trains(random, lambda report, _: _with_fields(report, fields))


@fault
def absurd_clock(random: Random, site: Site) -> Spoil:
    value = random.choice(ABSURD)
    if random.random() < 0.5:
        return lambda now, past: now._replace(traffic_age_s=value)
    return lambda now, past: with_traffic(now, time_s=value)


@fault
def jumping(random: Random, site: Site) -> Spoil:
    def jump(report: TrainReport, past: Past) -> list[TrainReport]:
        return [report._replace(position_m=report.position_m + random.choice((0, 0, 50, -400, 3000)))]

    return _on_some_trains(random, jump)


@fault
def vanishing(random: Random, site: Site) -> Spoil:
    return _on_some_trains(random, lambda report, _: [report] if random.random() < 0.2 else [])


@fault
def appearing(random: Random, site: Site) -> Spoil:
    """Trains gain a double, with a very long name."""
    return _on_some_trains(random, lambda report, _: [report, report._replace(train=f"{report.train}x" * 50)])


@fault
def skipping_or_turning_short(random: Random, site: Site) -> Spoil:
    leap = random.choice((1, 1, 2, 7))  # visits

    def further(report: TrainReport, past: Past) -> list[TrainReport]:
        duty = past[-1].timetable.duties.get(report.train)
        number = duty.find(report.trip, report.stop, report.at_stop) if duty else None
        if duty is None or number is None:
            return [report]
        visit = duty.visits[min(number + leap, len(duty.visits) - 1)]
        leg = next(leg for leg in site.railway.line.legs.values() if leg.to_stop == visit.stop)
        trip = visit.leaving_trip if report.at_stop else visit.arriving_trip
        return [report._replace(trip=trip, stop=visit.stop, track=leg.track, position_m=leg.to_m)]

    return _on_some_trains(random, further)


@fault
def trains_out_of_order(random: Random, site: Site) -> Spoil:
    """Two trains are timetabled each in the other's path."""
    first = random.randrange(100)

    def swap(timetable: Timetable) -> list[Trip]:
        duties = list(timetable.duties.values())
        one = duties[first % len(duties)]
        other = duties[(first + 1) % len(duties)]
        ahead_s = other.visits[0].arrival_s - one.visits[0].arrival_s
        shift_s = abs(ahead_s) + random.uniform(130, 400)
        return [shifted(trip, shift_s) if trip.train == other.train else trip for trip in timetable.trips]

    return _on_timetable(swap)


@fault
def odd_timetable(random: Random, site: Site) -> Spoil:
    def one_call(change: Callable[[Call], Calls]) -> Callable[[Calls], Calls]:
        def changed(calls: Calls) -> Calls:
            at = random.randrange(len(calls))
            return calls[:at] + change(calls[at]) + calls[at + 1 :]

        return changed

    oddities: list[Callable[[Calls], Calls]] = [
        lambda calls: (),
        lambda calls: calls[:1],
        lambda calls: calls[::-1],
        lambda calls: tuple(call._replace(stop="?") for call in calls),
        lambda calls: tuple(calls[0]._replace(stop=call.stop) for call in calls),
        one_call(lambda call: ()),
        one_call(lambda call: (call, call)),
        one_call(lambda call: (call._replace(stop="?"),)),
        one_call(lambda call: (call._replace(departure_s=random.choice(ABSURD)),)),
        one_call(lambda call: (call._replace(arrival_s=random.choice(ABSURD)),)),
    ]
    odd = random.choice(oddities)
    share = random.choice((0.3, 1.0))

    def change(timetable: Timetable) -> list[Trip]:
        trips = [
            trip._replace(calls=odd(trip.calls)) if random.random() < share else trip
            for trip in timetable.trips
        ]
        nameless = Trip(id="", route="", train="", calls=())
        return random.choice([[], trips, trips, trips, [*trips, nameless], trips * 2])

    return _on_timetable(change)


@fault
def absurd_restriction(random: Random, site: Site) -> Spoil:
    track = random.choice(list(site.railway.line.tracks.values()))
    end_m = random.uniform(track.start_m, track.end_m)
    sound = Restriction(track=track.id, start_m=track.start_m, end_m=end_m, speed_m_s=8.0)
    changes: list[Fields] = [
        {"track": "?"},
        {"speed_m_s": 1e-9},
        {"speed_m_s": 0.3},
        {"start_m": track.end_m},
    ]
    changes += [{field: random.choice(ABSURD)} for field in ("start_m", "end_m", "speed_m_s", "speed_m_s")]
    odd = sound._replace(**random.choice(changes))
    return lambda now, past: with_traffic(now, restrictions=(*now.traffic.restrictions, odd))


@fault
def absurd_readings(random: Random, site: Site) -> Spoil:
    quantity = random.choice([each for each in Quantity if each is not Quantity.FEEDERS])
    value = random.choice((*ABSURD, 0.0, 5e7, 3000.0))
    wrong = Reading(value=value, quality=Quality.GOOD, source_time_s=value, age_s=0.0)
    wrong_age = Reading(value=1.0, quality=Quality.GOOD, source_time_s=None, age_s=value)
    invalid = Reading(value=1.0, quality=Quality.INVALID, source_time_s=None, age_s=0.0)
    odd = random.choice([wrong, wrong, wrong, wrong, wrong_age, invalid])
    count = random.choice((1, 2, 99))  # of substations

    def spoil(now: Snapshot, past: Past) -> Snapshot:
        readings = dict(now.substations)
        for name in list(readings)[:count]:
            readings[name] = {**readings[name], quantity: odd}
        return now._replace(substations={**readings, "?": {quantity: odd}})

    return spoil


@fault
def failing_planner(random: Random, site: Site) -> Spoil:
    return lambda now, past: now._replace(planner_fault="it ran out of time")


@fault
def other_names(random: Random, site: Site) -> Spoil:
    """The ATS calls its trains and their trips otherwise than its timetable does."""

    def rename(now: Snapshot, past: Past) -> Snapshot:
        reports = (
            each._replace(train=f"set {each.train}", trip=f"run {each.trip}", speed_m_s=9.0)
            for each in now.traffic.trains
        )
        return with_traffic(now, trains=tuple(reports))

    return rename
