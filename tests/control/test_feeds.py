"""What real feeds do. One train is reported by hand, so each command and alarm is known beforehand."""

import math
from dataclasses import replace

import pytest

from metropace.config.site import load_site
from metropace.control.controller import Controller
from metropace.control.memory import Memory
from metropace.control.plans.plan import Plan
from metropace.control.snapshot import Snapshot
from metropace.railway.directives import Directives, Scope
from metropace.railway.line import Restriction
from metropace.railway.observations import Quality, Quantity, Reading, Traffic
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.studies.bench.bad_feeds import NUMBERS, shifted, with_traffic
from support.one_train import CALLS, RUNNING, STANDING, TIMETABLE, snapshot
from support.sites import SAMPLE
from support.studies import conditions

NOT_FINITE = (math.nan, math.inf, -math.inf)
AT_FARIA_LIMA = {"stop": "Faria Lima 1", "position_m": 7920, "arrival_s": 1069, "departure_s": 1000}
HOLD = Directives(held=Scope(line=True))
each_controller = pytest.mark.parametrize("name", ["rt", "full"])


def reported(time_s, *changes):
    """Several reports of the one train."""
    return with_traffic(
        snapshot(time_s), trains=tuple(STANDING._replace(**{"time_s": time_s} | c) for c in changes)
    )


def trips(*calls):
    return snapshot(981)._replace(timetable=Timetable(tuple(Trip("A", "", "01", each) for each in calls)))


# What follows a sound report at 980 s, and the word for it in the alarm.
DOUBTED = {
    "late": ([snapshot(980, age_s=6)], "stale"),
    "frozen with its time stamp": ([reported(s, {"time_s": 980}) for s in range(981, 987)], "stale"),
    "the same message again and again": ([snapshot(980)] * 6, "faulty clock"),
    "one old message": ([snapshot(960, arrival_s=950)], "faulty clock"),
    "from the future": ([reported(981, {"time_s": 990})], "future"),
    "questionable": ([snapshot(981, quality=Quality.QUESTIONABLE)], "bad"),
    "too fast": ([snapshot(981, speed_m_s=80)], "implausible"),
    "far from its stop": ([snapshot(981, position_m=9000)], "implausible"),
    "two stops on in a second": ([snapshot(981, stop="Fradique Coutinho 1", position_m=8932)], "jumping"),
    "at two stops at once": ([reported(981, {}, AT_FARIA_LIMA)], "conflicting"),
    "on an unknown trip": ([snapshot(981, trip="B")], "no timetable"),
    "with an empty timetable": ([trips()], "no timetable"),
    "on a trip with no calls": ([trips(())], "no timetable"),
    "bound for an unknown stop": ([trips((CALLS[0], Call("?", 1100, 1120)))], "no timetable"),
    "timetabled past a stop, by no leg": ([trips((CALLS[0], CALLS[2]))], "no timetable"),
    "timetabled at no time": ([trips((CALLS[0], CALLS[1]._replace(arrival_s=math.nan)))], "no timetable"),
    **{
        f"{field} {value}": ([reported(981, {field: value})], "implausible")
        for field in NUMBERS
        for value in NOT_FINITE
    },
    **{
        f"clock {value}": ([with_traffic(snapshot(981), time_s=value)], "faulty clock")
        for value in NOT_FINITE
    },
    **{f"age {value}": ([snapshot(981, age_s=value)], "faulty clock") for value in NOT_FINITE},
}


@each_controller
@pytest.mark.parametrize("case", DOUBTED)
def test_a_doubtful_train_is_named_and_left_alone_until_its_reports_are_sound(line4, name, case):
    (*before, last), word = DOUBTED[case]
    controller = Controller(line4.railway, name)
    for each in (snapshot(980), *before):
        controller.step(each)
    assert controller.alarms == {}
    assert controller.step(last._replace(directives=HOLD)).commands == []
    assert "01 (" in controller.alarms["train-data"]
    assert word in controller.alarms["train-data"]
    (command,) = controller.step(snapshot(990)).commands
    assert 994 <= command.earliest_departure_s <= 1012
    assert controller.alarms == {}


# What follows the same report and is believed, and the stop at which a hold then keeps the train.
BELIEVED = {
    "a little late": ([snapshot(980, age_s=4)], "Pinheiros 1"),
    "an old report among new ones": ([reported(981, {"time_s": 900, "trip": "old"})], "Pinheiros 1"),
    "a message a little out of order": ([snapshot(983), snapshot(981)], "Pinheiros 1"),
    "twice in one message": ([reported(981, {}, {})], "Pinheiros 1"),
    "with an older twin": ([reported(1070, AT_FARIA_LIMA, {"time_s": 1067})], "Faria Lima 1"),
    "with a bad twin": ([reported(981, {"position_m": math.nan}, {})], "Pinheiros 1"),
    "vanished and back": ([reported(981), snapshot(1070, **AT_FARIA_LIMA)], "Faria Lima 1"),
    "on a trip of one call": ([trips(CALLS[:1])], "Pinheiros 1"),
    "with an unknown stop further on": ([trips((*CALLS, Call("?", 1300, 1320), CALLS[0]))], "Pinheiros 1"),
    "stopped in the tunnel": (
        [snapshot(s, **RUNNING | {"speed_m_s": 0}) for s in range(1030, 1050)],
        "Faria Lima 1",
    ),
    "skipping a stop": (
        [
            snapshot(1060, **RUNNING | {"position_m": 7910}),
            snapshot(1061, **RUNNING | {"position_m": 7930, "stop": "Fradique Coutinho 1"}),
        ],
        "Fradique Coutinho 1",
    ),
}


@each_controller
@pytest.mark.parametrize("case", BELIEVED)
def test_a_harmless_oddity_does_not_interrupt_control(line4, name, case):
    (*before, last), stop = BELIEVED[case]
    controller = Controller(line4.railway, name)
    for each in (snapshot(980), *before):
        controller.step(each)
    assert [command.stop for command in controller.step(last._replace(directives=HOLD)).commands] == [stop]
    assert controller.alarms == {}


def test_a_running_train_that_stays_put_is_frozen_though_its_time_stamp_moves(line4):
    controller = Controller(line4.railway, "rt")

    def alarm(time_s, **changes):
        controller.step(snapshot(time_s, **RUNNING | changes))
        return controller.alarms.get("train-data", "")

    assert ["frozen" in alarm(time_s) for time_s in range(1030, 1050)] == [False] * 6 + [True] * 14
    assert alarm(1050, position_m=7750) == ""
    assert "jumping" in alarm(1051, position_m=7300)
    assert alarm(1052, position_m=7320) == ""


def test_a_frozen_report_does_not_come_back_to_life_when_the_clock_steps_back(line4):
    controller = Controller(line4.railway, "rt")
    for time_s in range(1030, 1040):
        controller.step(snapshot(time_s, **RUNNING))
    for time_s in (1027, 1028):
        controller.step(snapshot(time_s, **RUNNING | {"position_m": 7600}))
    assert controller.tracker.trains["01"].report.position_m == 7600


def test_a_train_that_turns_short_is_regulated_on_its_new_trip_from_the_second_report(line4):
    back = (Call("Faria Lima 2", 1500, 1524), Call("Pinheiros 2", 1594, 1618), Call("Butantã 2", 1688, 1712))
    timetable = Timetable((*TIMETABLE.trips, Trip("B", "", "01", back)))
    turned = {"trip": "B", "stop": "Pinheiros 2", "track": "2"}
    controller = Controller(line4.railway, "conventional")
    seen = (snapshot(980), snapshot(981, **turned), snapshot(982, **turned))
    sent = [
        [each[1:4] for each in controller.step(one._replace(timetable=timetable)).commands] for one in seen
    ]
    assert sent == [[("A", "Pinheiros 1", 1000)], [], [("B", "Pinheiros 2", 1618)]]


@each_controller
def test_a_train_does_not_wait_for_a_leader_that_is_behind_it(line4, name):
    calls = (Call("Butantã 1", 580, 604), *shifted(TIMETABLE.trips[0], -300).calls)
    timetable = Timetable((*TIMETABLE.trips, Trip("B", "", "02", calls)))
    overtaken = STANDING._replace(train="02", trip="B", stop="Butantã 1", position_m=6222, arrival_s=580)

    def last_order(*others):
        controller, commands = Controller(line4.railway, name), []
        for time_s in range(980, 1000):
            reports = tuple(each._replace(time_s=time_s) for each in (STANDING, *others))
            commands += controller.step(Snapshot(timetable, Traffic(time_s, reports))).commands
        return [command for command in commands if command.train == "01"][-1]

    assert last_order(overtaken).earliest_departure_s <= 1006
    assert "ahead" not in last_order(overtaken).reason


@each_controller
@pytest.mark.parametrize("arrival_s", [None, 4669], ids=["never given", "stamped before a step back"])
def test_an_unknown_arrival_counts_from_when_the_train_was_first_seen_there(line4, name, arrival_s):
    controller, there = Controller(line4.railway, name), AT_FARIA_LIMA | {"arrival_s": arrival_s}
    commands = [each for s in range(1070, 1094) for each in controller.step(snapshot(s, **there)).commands]
    assert commands[-1].earliest_departure_s < 1100


@pytest.mark.parametrize("seen_coming", [True, False])
def test_a_train_that_ends_its_duty_with_a_circular_trip_is_not_taken_to_be_at_its_start(seen_coming):
    sample = load_site(SAMPLE)  # B3 leaves Oeste at 23:55:51, and is back at 24:03:47
    there = STANDING._replace(train="B", trip="B3", stop="Oeste", track="up", position_m=500, arrival_s=None)
    controller = Controller(sample.railway, "rt")
    for time_s, at_stop in [(86_626, False)] * seen_coming + [(86_627, True)]:
        report = there._replace(time_s=time_s, at_stop=at_stop)
        assert controller.step(Snapshot(sample.timetable, Traffic(time_s, (report,)))).commands == []
    assert controller.tracker.trains["B"].visit.arrival_s == 86_627


def test_the_alarm_stays_short_however_many_trains_it_concerns(line4):
    controller = Controller(line4.railway, "none")
    controller.step(reported(980, *({"train": f"{number:03}" * 100} for number in range(500))))
    assert len(controller.alarms["train-data"]) < 400
    assert controller.alarms["train-data"].endswith("and 494 more")


def on_clock(time_s, by_s, **changes):
    """As if the timetable and every time were `by_s` later."""
    times = {"arrival_s": 976 + by_s} | changes
    return snapshot(time_s + by_s, **times)._replace(
        timetable=Timetable((shifted(TIMETABLE.trips[0], by_s),))
    )


CLOCKS = {
    "past 24:00": (85_415, 85_415),
    "a new service day": (90_000, 3600),
    "a new day after the 23 hours of spring": (86_400, 3600),
    "a new day after the 25 hours of autumn": (93_600, 3600),
    "an hour forward": (7200, 10_800),
    "an hour back": (7200, 3600),
}


@each_controller
@pytest.mark.parametrize("case", CLOCKS)
def test_within_two_cycles_of_a_change_of_clock_commands_are_in_its_times(line4, name, case):
    before_s, after_s = CLOCKS[case]
    controller = Controller(line4.railway, name)
    (first,) = controller.step(on_clock(984, before_s)).commands
    commands = [each for s in (985, 986) for each in controller.step(on_clock(s, after_s)).commands]
    standing = (first, *commands)[-1]
    assert standing.earliest_departure_s - after_s == pytest.approx(first.earliest_departure_s - before_s)
    assert 1014 <= standing.expiry_s - after_s <= 1016
    assert controller.alarms == {}


def test_a_hold_does_not_last_an_hour_when_the_clock_steps_back(line4):
    controller = Controller(line4.railway, "none")
    controller.step(on_clock(980, 3600)._replace(directives=HOLD))
    (release,) = [each for s in (981, 982) for each in controller.step(snapshot(s)).commands]
    assert (release.earliest_departure_s, release.expiry_s) == (1000, 987)


def test_nothing_of_yesterday_sticks(line4):
    made_for = conditions(line4, 19)
    circuit = made_for.circuit
    dwells_s = [
        s + 9 * (stop == "Pinheiros 1") for stop, s in zip(circuit.stops, circuit.dwells_s, strict=True)
    ]
    plan, controller = Plan(made_for, tuple(dwells_s), circuit.runs_s), Controller(line4.railway, "actrem")
    controller.step(on_clock(1070, 86_400, **AT_FARIA_LIMA | {"departure_s": 87_400})._replace(plan=plan))
    assert controller.memory.from_s == 87_470
    (command,) = [
        each for s in (980, 981) for each in controller.step(snapshot(s)._replace(plan=plan)).commands
    ]
    assert command.earliest_departure_s == pytest.approx(1009)
    assert controller.memory == Memory(plan)
    controller.step(snapshot(1030, **RUNNING))
    assert controller.tracker.departures.last == {"Pinheiros 1": ("A", 1000)}


SLOW = Restriction("1", 7200, 7600, 10.0)
IGNORED = [
    {"track": "?"},
    *({"speed_m_s": value} for value in (0, -5, 1e-9, *NOT_FINITE)),
    *({field: math.nan} for field in ("start_m", "end_m")),
]


@each_controller
@pytest.mark.parametrize("change", IGNORED, ids=str)
def test_an_absurd_restriction_is_ignored_and_the_others_kept(line4, name, change):
    controller, sound = Controller(line4.railway, name), with_traffic(snapshot(), restrictions=(SLOW,))
    odd = with_traffic(sound, restrictions=(SLOW._replace(**change), SLOW))
    assert controller.step(odd).commands == Controller(line4.railway, name).step(sound).commands
    assert list(controller.alarms) == ["restriction-data"]
    controller.step(snapshot(981))
    assert controller.alarms == {}


def test_a_restriction_that_would_stall_a_train_is_ignored(line4):
    line = line4.railway.line
    ramp = replace(line.tracks["1"], gradients=((0, 0.0), (7400, 0.16), (7450, 0.0)))  # it needs a run at it
    steep = replace(line4.railway, line=replace(line, tracks=line.tracks | {"1": ramp}))
    controller = Controller(steep, "full")
    assert controller.step(with_traffic(snapshot(), restrictions=(SLOW._replace(speed_m_s=1), SLOW))).commands
    assert controller.tracker.running.restrictions == (SLOW,)
    assert "3.6 km/h from 7200 to 7600 m on track 1" in controller.alarms["restriction-data"]


@pytest.mark.parametrize("value", [*NOT_FINITE, 1e12, -1e12])
@pytest.mark.parametrize(
    "quantity", [each for each in Quantity if each not in (Quantity.ENERGY, Quantity.FEEDERS)]
)
def test_an_impossible_reading_raises_an_alarm_and_leaves_no_trace(line4, quantity, value):
    def read(time_s, **values):
        values = {"voltage": 1580, "current": 100, "power": 158e3, "breaker": 1} | values
        own = {Quantity(name): Reading(each, Quality.GOOD, None, 0) for name, each in values.items()}
        return snapshot(time_s)._replace(substations={"Paulista": own})

    controller = Controller(line4.railway, "full")
    assert controller.step(read(980, **{quantity: value})).commands
    assert "Paulista" in controller.alarms["power-data"]
    controller.step(read(981))
    meters = controller.regulator.meters
    assert (controller.alarms, meters.tripped) == ({}, ())
    assert meters.auxiliary_w == pytest.approx(663.6e3, rel=0.01)
    assert [each.no_load_v for each in meters.network.substations] == pytest.approx([1580] * 7, abs=5)
