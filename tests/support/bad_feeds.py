"""Ways in which a feed goes wrong. Each takes a seeded generator and the site, and gives a `spoil`.

`spoil(snapshot, past)` gives what the controller sees instead; `past` holds the sound snapshots so far.
"""

import math

from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.timetable import Call, Timetable, Trip

ABSURD = (math.nan, math.inf, -math.inf, 1e300, -1e300, 1e9, -1e9, -1.0, 0.0)
NUMBERS = ("position_m", "speed_m_s", "arrival_s", "departure_s", "time_s")
FAULTS = {}


def fault(make):
    FAULTS[make.__name__] = make
    return make


def with_traffic(snapshot, **changes):
    return snapshot._replace(traffic=snapshot.traffic._replace(**changes))


def ago(past, seconds):
    return past[max(len(past) - 1 - seconds, 0)]


def report_of(snapshot, train):
    return [report for report in snapshot.traffic.trains if report.train == train]


def on_some_trains(random, change):
    """`change(report, snapshot, past)` gives the reports that replace one."""
    share, chosen = random.choice((0.2, 0.5, 1.0)), {}

    def spoil(snapshot, past):
        reports = []
        for report in snapshot.traffic.trains:
            if report.train not in chosen:
                chosen[report.train] = random.random() < share
            reports += change(report, snapshot, past) if chosen[report.train] else [report]
        return with_traffic(snapshot, trains=tuple(reports))

    return spoil


@fault
def late(random, site):
    lag = random.choice((2, 4, 6, 30))
    return lambda now, past: now._replace(traffic=ago(past, lag).traffic, traffic_age_s=lag)


@fault
def silent(random, site):
    began = []

    def spoil(now, past):
        began.append(now)
        return now._replace(traffic=began[0].traffic, traffic_age_s=len(began) - 1)

    return spoil


@fault
def repeated(random, site):
    first = {}
    return lambda now, past: now._replace(traffic=first.setdefault(0, now.traffic))


@fault
def messages_out_of_order(random, site):
    return lambda now, past: now._replace(traffic=ago(past, random.choice((0, 0, 0, 1, 3, 25))).traffic)


@fault
def reports_out_of_order(random, site):
    return on_some_trains(
        random, lambda report, now, past: report_of(ago(past, random.choice((0, 0, 2, 40))), report.train)
    )


@fault
def duplicated(random, site):
    def twice(report, now, past):
        twins = [report, *report_of(ago(past, random.choice((0, 1, 60))), report.train)]
        twins[-1] = twins[-1]._replace(time_s=random.choice((report.time_s, twins[-1].time_s)))
        return random.sample(twins, len(twins))

    return on_some_trains(random, twice)


@fault
def frozen(random, site):
    first, stamp_moves = {}, random.random() < 0.5

    def freeze(report, now, past):
        old = first.setdefault(report.train, report)
        return [old._replace(time_s=report.time_s) if stamp_moves else old]

    return on_some_trains(random, freeze)


@fault
def from_the_future(random, site):
    field, ahead_s = random.choice(NUMBERS[2:]), random.choice((2, 8, 3600, 86_400))
    return on_some_trains(random, lambda report, *_: [report._replace(**{field: report.time_s + ahead_s})])


@fault
def absurd_numbers(random, site):
    change = {random.choice(NUMBERS): random.choice(ABSURD)}
    return on_some_trains(random, lambda report, *_: [report._replace(**change)])


@fault
def absurd_words(random, site):
    change = random.choice(
        [{"quality": Quality.INVALID}, {"quality": Quality.QUESTIONABLE}, {"trip": ""}, {"stop": "?"},
         {"track": "?"}, {"arrival_s": None}, {"departure_s": None}, {"at_stop": True}, {"at_stop": False},
         {"ready": False}]
    )  # fmt: skip
    return on_some_trains(random, lambda report, *_: [report._replace(**change)])


@fault
def absurd_clock(random, site):
    value = random.choice(ABSURD)
    if random.random() < 0.5:
        return lambda now, past: now._replace(traffic_age_s=value)
    return lambda now, past: with_traffic(now, time_s=value)


@fault
def jumping(random, site):
    def jump(report, now, past):
        return [report._replace(position_m=report.position_m + random.choice((0, 0, 50, -400, 3000)))]

    return on_some_trains(random, jump)


@fault
def vanishing(random, site):
    return on_some_trains(random, lambda report, *_: [report] * (random.random() < 0.2))


@fault
def appearing(random, site):
    return on_some_trains(random, lambda report, *_: [report, report._replace(train=f"{report.train}x" * 50)])


@fault
def skipping_or_turning_short(random, site):
    leap, legs = random.choice((1, 1, 2, 7)), site.railway.line.legs.values()

    def further(report, now, past):
        duty = past[-1].timetable.duties.get(report.train)
        number = duty.find(report.trip, report.stop, report.at_stop) if duty else None
        if number is None:
            return [report]
        visit = duty.visits[min(number + leap, len(duty.visits) - 1)]
        leg = next(leg for leg in legs if leg.to_stop == visit.stop)
        trip = visit.leaving_trip if report.at_stop else visit.arriving_trip
        return [report._replace(trip=trip, stop=visit.stop, track=leg.track, position_m=leg.to_m)]

    return on_some_trains(random, further)


@fault
def trains_out_of_order(random, site):
    """Two trains are timetabled each in the other's path."""

    def swap(timetable):
        names = list(timetable.duties)
        one, other = (names[(first + step) % len(names)] for step in (0, 1))
        ahead_s = timetable.duties[other].visits[0].arrival_s - timetable.duties[one].visits[0].arrival_s
        shift_s = abs(ahead_s) + random.uniform(130, 400)
        return [shifted(trip, shift_s) if trip.train == other else trip for trip in timetable.trips]

    first = random.randrange(100)
    return on_timetable(swap)


def shifted(trip, shift_s):
    calls = (Call(stop, arrival_s + shift_s, leave_s + shift_s) for stop, arrival_s, leave_s in trip.calls)
    return trip._replace(calls=tuple(calls))


def on_timetable(change):
    made = []

    def spoil(now, past):
        if not made:
            made.append(Timetable(tuple(change(past[-1].timetable))))
        return now._replace(timetable=made[0])

    return spoil


@fault
def odd_timetable(random, site):
    def one_call(change):
        def changed(calls):
            at = random.randrange(len(calls))
            return (*calls[:at], *change(calls[at]), *calls[at + 1 :])

        return changed

    odd = random.choice(
        [
            lambda calls: (),
            lambda calls: calls[:1],
            lambda calls: calls[::-1],
            lambda calls: tuple(call._replace(stop="?") for call in calls),
            lambda calls: tuple(Call(call.stop, *calls[0][1:]) for call in calls),
            one_call(lambda call: []),
            one_call(lambda call: [call, call]),
            one_call(lambda call: [call._replace(stop="?")]),
            one_call(lambda call: [call._replace(departure_s=random.choice(ABSURD))]),
            one_call(lambda call: [call._replace(arrival_s=random.choice(ABSURD))]),
        ]
    )
    share = random.choice((0.3, 1.0))

    def change(timetable):
        trips = [
            trip._replace(calls=odd(trip.calls)) if random.random() < share else trip
            for trip in timetable.trips
        ]
        return random.choice(([], trips, trips, trips, [*trips, Trip("", "", "", ())], trips * 2))

    return on_timetable(change)


@fault
def absurd_restriction(random, site):
    track = random.choice(list(site.railway.line.tracks.values()))
    sound = Restriction(track.id, track.start_m, random.uniform(track.start_m, track.end_m), 8.0)
    change = random.choice(
        [{"track": "?"}, {"speed_m_s": 1e-9}, {"speed_m_s": 0.3}, {"start_m": track.end_m},
         *({field: random.choice(ABSURD)} for field in ("start_m", "end_m", "speed_m_s", "speed_m_s"))]
    )  # fmt: skip
    odd = sound._replace(**change)
    return lambda now, past: with_traffic(now, restrictions=(*now.traffic.restrictions, odd))


@fault
def absurd_readings(random, site):
    quantity, value = random.choice(list(Quantity)), random.choice((*ABSURD, 0.0, 5e7, 3000.0))
    odd = random.choice(
        [Reading(value, Quality.GOOD, value, 0.0)] * 4
        + [Reading(1.0, Quality.GOOD, None, value), Reading(1.0, Quality.INVALID, None, 0.0)]
    )
    count = random.choice((1, 2, 99))

    def spoil(now, past):
        readings = dict(now.substations)
        for name in list(readings)[:count]:
            readings[name] = {**readings[name], quantity: odd}
        return now._replace(substations={**readings, "?": {quantity: odd}})

    return spoil


@fault
def failing_planner(random, site):
    return lambda now, past: now._replace(planner_fault="it ran out of time")


@fault
def other_names(random, site):
    """The ATS calls its trains otherwise than its timetable does."""

    def rename(now, past):
        reports = (each._replace(train=f"set {each.train}", speed_m_s=9.0) for each in now.traffic.trains)
        return with_traffic(now, trains=tuple(reports))

    return rename
