"""Passengers' wait and ride, lateness against the timetable, and the rule for equal service."""

import itertools
from dataclasses import replace

import pytest

from metropace.config.scenario import DoorHold, Passengers, Scenario, Withdrawal
from metropace.railway.commands import Answer, Outcome
from metropace.railway.timetable import Call, Timetable
from metropace.studies.measures.compare import compare
from metropace.studies.measures.run import all_calls, measure
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.loop import run_case
from support.demand import B, C, trips, with_demand
from support.studies import simulate

CALM = Scenario("", Passengers(base_s=0, mean_extra_s=0, incident_probability=0, dwell_per_headway=0))


def short_line(line4, timetable, railway=None, scenario=CALM, **period):
    """Trains leave A every 200 s from 1000 s, and B 115 s later. Times are public."""
    railway = railway or line4.railway
    limits = railway.settings.limits.model_copy(update={"early_departure_s": 0})
    railway = replace(railway, settings=railway.settings.model_copy(update={"limits": limits}))
    site = replace(line4, railway=railway, service=None, listed_timetable=timetable)
    return measure(run_case(Case(site, "none", scenario, **period)))


def test_a_calm_line_gives_half_a_headway_of_waiting(line4):
    run = measure(simulate(line4, "conventional", "calm"))
    assert (run["wait_s"], run["ride_s"]) == pytest.approx((65.8, 406.5), rel=0.005)
    assert run["passenger_time_s"] == pytest.approx(2 * 65.8 + 406.5, rel=0.005)
    assert run["commanded_share"] == 1


def test_passengers_let_a_train_go_that_ends_short_of_their_station(line4):
    run = short_line(line4, trips(C, B, C, B, C, B, C), start_s=1200, duration_s=800)
    # From A to B a train comes every 200 s; from A to C and from B to C, every 400 s.
    assert run["wait_s"] == pytest.approx((100 + 200 + 200) / 3, abs=0.01)
    assert run["ride_s"] == pytest.approx((75 + 190 + 75) / 3, abs=1.5)
    assert run["commanded_share"] == 0


def test_the_sites_demand_weighs_the_journeys(line4):
    railway = with_demand(line4.railway, factors=(0.1,))
    run = short_line(line4, trips(C, B, C, B, C, B, C), railway, start_s=1200, duration_s=800)
    assert run["wait_s"] == pytest.approx((1 * 100 + 2 * 200 + 2 * 200) / 5, abs=0.01)
    assert run["ride_s"] == pytest.approx((1 * 75 + 2 * 190 + 2 * 75) / 5, abs=1.5)


def test_those_whom_a_full_train_leaves_wait_for_the_next(line4):
    # One a second comes to A from 1000 s to 1200 s. Of those 200, a train takes 150.
    railway = with_demand(line4.railway, edges_s=(1000, 1200), capacity=150)
    run = short_line(line4, trips(B, B, B, B), railway, start_s=1000, duration_s=200)
    assert run["wait_s"] == pytest.approx(100 + 200 * 50 / 200, abs=0.01)


def test_a_period_outside_the_demand_has_passengers_at_an_even_rate(line4):
    railway = with_demand(line4.railway, edges_s=(8000, 9000))
    run = short_line(line4, trips(B, B, B, B), railway, start_s=1000, duration_s=400)
    assert run["wait_s"] == pytest.approx(100, abs=0.01)


def test_a_gap_does_not_hide_past_the_end(line4):
    """The second train comes 40 s before the period ends, is ready 18 s later, and is held 300 s more."""
    hold = DoorHold(kind="door-hold", at_s=100, stop="Pinheiros 1", hold_s=300)
    held = replace(CALM, events=(hold,))
    run = short_line(line4, trips(B, B, B), scenario=held, start_s=1000, duration_s=200)
    assert run["end_s"] == 1200
    assert run["wait_s"] == pytest.approx(1160 + 18 + 300 - 1100, abs=0.01)


def test_nobody_comes_during_a_break_in_the_service(line4):
    def later(trip):
        calls = tuple(Call(stop, arrives + 9000, leaves + 9000) for stop, arrives, leaves in trip.calls)
        return trip._replace(id=f"later {trip.id}", train=f"later {trip.train}", calls=calls)

    morning = trips(B, B, B).trips
    day = Timetable((*morning, *map(later, morning)))
    run = short_line(line4, day, duration_s=None, warm_up_s=0)
    # The day starts 40 s before its first train. Five whole headways follow.
    assert run["wait_s"] == pytest.approx((40 * 20 + 5 * 200 * 100) / (40 + 5 * 200), abs=0.01)


def test_following_the_passengers_changes_no_measure(line4):
    recording = simulate(line4, "rt", "door-hold", duration_s=500)
    calls = all_calls(recording)
    first = measure(recording)
    assert recording.plant.time_s > recording.end_s + 1000
    assert measure(recording) == first
    assert all_calls(recording) == calls


def test_a_plan_is_late_against_the_timetable_however_well_it_is_kept(line4):
    recording = simulate(line4, "actrem", "calm", trains=12, duration_s=1500)
    run = measure(recording)
    offsets_s = [each for stop, each in recording.plans[0][0].offsets_s.items() if "reversal" not in stop]
    assert run["lateness_s"] < 1 < run["timetable_lateness_s"]
    mean_late_s = sum(max(0, arrival_s) for arrival_s, _ in offsets_s) / len(offsets_s)
    assert run["timetable_lateness_s"] == pytest.approx(mean_late_s, abs=0.5)
    assert run["plan_offset_max_s"] == pytest.approx(max(departure_s for _, departure_s in offsets_s))


def test_a_withdrawn_train_leaves_a_gap_against_the_timetable_as_it_was(line4):
    withdrawal = Withdrawal(kind="withdrawal", at_s=0, train="07")
    run = measure(simulate(line4, "conventional", events=[withdrawal]))
    assert run["excess_wait_s"] == pytest.approx(6.7, abs=0.1)


def test_the_controller_is_told_what_became_of_its_commands(line4):
    cycles = []

    def wrap(step):
        def spoil(snapshot):
            decision = step(snapshot)
            commands = [each._replace(level=99) if each.train == "03" else each for each in decision.commands]
            cycles.append((snapshot.answers, commands))
            return decision._replace(commands=commands)

        return spoil

    simulate(line4, "rt", wrap=wrap, warm_up_s=0, duration_s=150)
    outcomes = set()
    for (_, commands), (answers, _) in itertools.pairwise(cycles):
        expected = [Outcome.INVALID if each.train == "03" else Outcome.APPLIED for each in commands]
        outcomes.update(expected)
        assert answers == tuple(
            Answer(each.train, each.epoch, each.sequence, outcome)
            for each, outcome in zip(commands, expected, strict=True)
        )
    assert outcomes == {Outcome.INVALID, Outcome.APPLIED}


@pytest.fixture(scope="module")
def sound_run(line4):
    run = measure(simulate(line4, "none", "calm", duration_s=1))
    return replace(run, train_km=1000, journey_s=1000, passenger_time_s=500, timetable_lateness_s=2)


def verdicts(sound_run, *changes, baseline=None, trains=19):
    """A run of `full` for each of the changes, each on a seed of its own."""
    runs = []
    for seed, change in enumerate(changes):
        same = replace(sound_run, seed=seed, trains=trains)
        runs += [
            replace(same, controller="conventional", **(baseline or {})),
            replace(same, controller="full", **change),
        ]
    return runs


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ([{"train_km": 995.1, "passenger_time_s": 504.9, "timetable_lateness_s": 60}], []),
        ([{"train_km": 1020, "journey_s": 1100, "lateness_s": 9, "excess_wait_s": 9}], []),
        ([{"train_km": 994.9}], ["train-km"]),
        ([{"passenger_time_s": 505.1}], ["passenger time"]),
        ([{"passenger_time_s": 509}, {}], []),
        ([{"passenger_time_s": 511}, {}], ["passenger time"]),
        ([{"public_times": True, "timetable_lateness_s": 6.9}], []),
        ([{"public_times": True, "timetable_lateness_s": 7.1}], ["timetable lateness"]),
        ([{}, {"violations": 1}], ["violations"]),
        ([{}, {"gridlock": True}], ["gridlock"]),
        ([{}, {"passenger_time_s": None}], ["missing measure"]),
        ([{"journey_s": None}], ["missing measure"]),
    ],
)
def test_equal_service_is_judged_by_the_means_and_by_any_fault(sound_run, changes, expected):
    _, row = compare(verdicts(sound_run, *changes))
    assert (row["shortfalls"], row["equal_service"]) == (expected, not expected)


def test_there_is_no_equal_service_against_a_collapsed_baseline(sound_run):
    _, row = compare(verdicts(sound_run, {}, baseline={"gridlock": True}))
    assert row["shortfalls"] == ["gridlock"]


def test_one_fleet_cannot_make_up_for_another(sound_run):
    runs = verdicts(sound_run, {"train_km": 992}, trains=12) + verdicts(sound_run, {"train_km": 1008})
    rows = {row["trains"]: row for row in compare(runs) if row["controller"] == "full"}
    assert {trains: row["equal_service"] for trains, row in rows.items()} == {
        12: False,
        19: True,
        None: False,
    }
    (short,) = rows[None]["shortfall_details"]
    assert (short["trains"], short["amount"], short["threshold"]) == pytest.approx((12, 0.8, 0.5))
    assert short["text"] == "with 12 trains, train-km is 0.8 % less, where at most 0.5 % is allowed"
