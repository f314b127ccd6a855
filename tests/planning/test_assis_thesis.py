"""The programmes against the example of Assis (2002): São Paulo's North-South line, 20 stations.

The thesis gives no door rate, so 100 a second is assumed. Demand that is lost from its text is read as 0.
"""

import csv
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from metropace.planning.timetable.assis.model import Binds, Flows, Jumps, Limit, Problem
from metropace.planning.timetable.assis.programmes import (
    bridge,
    constant_headway,
    moving_horizon,
    variable_headway,
    whole_fleet,
)

DATA = Path(__file__).parent / "data/assis"
RUNS_S = np.loadtxt(DATA / "running-times.csv", delimiter=",", skiprows=1)
LINE = Problem(
    min_runs_s=RUNS_S[:, 1],
    max_runs_s=RUNS_S[:, 2],
    min_dwells_s=np.full(40, 15.0),
    max_dwells_s=np.full(40, 50.0),
    min_headway_s=90,
    max_headway_s=300,
    desired=2400,
    comfortable=2600,
    capacity=2800,
    door_rate_per_s=100,
    waiting_weight=0.1,
    trip_time_weight=1,
    load_weight=10,
    terminal=20,
    max_jumps_s=Jumps(40, 10, 15, 5),
)
FOR_FLEET = replace(LINE, margin_s=5, crowding_factor=1000)
FOR_WAITING = replace(FOR_FLEET, waiting_weight=100, trip_time_weight=5, load_weight=1)
CHAPTER_3 = replace(LINE, margin_share=0.2)
CASES = {
    "A": (replace(FOR_FLEET, short_waits_free=True), "early"),
    "B": (replace(FOR_WAITING, short_waits_free=True), "early"),
    "D": (FOR_FLEET, "early"),
    "E": (FOR_WAITING, "early"),
    "F": (FOR_WAITING, "peak"),
    "G": (FOR_FLEET, "peak"),
}


@cache
def demand(name, mirrored=False):
    """The printed loads come out only if those who alight on the way back are read from mirrored cells."""
    rates = np.zeros((20, 20))
    for row in csv.DictReader((DATA / f"od-{name}.csv").read_text().splitlines()):
        origin, destination, rate = row.values()
        rates[int(origin) - 1, int(destination) - 1] = float(rate or 0)
    alighting = np.zeros((40, 40))
    alighting[:20, :20], alighting[20:, 20:] = np.triu(rates), np.triu(rates[::-1, ::-1])
    boarding = alighting.sum(axis=1)
    if mirrored:
        alighting[20:, 20:] = np.tril(rates).T
    return Flows(boarding, alighting)


def solved(case, mirrored):
    problem, name = CASES[case]
    flows = demand(name, mirrored)
    best = constant_headway(problem, flows)
    return best, whole_fleet(problem, flows, best), flows.loads(best.headways_s)


def assert_keeps_the_model(problem, leader, trains, forecast):
    """Works from the times of departure, and not from the programme's own rows."""
    for train, flows in zip(trains, forecast, strict=True):
        gained_s = np.cumsum(train.dwells_s + train.runs_s - leader.dwells_s - leader.runs_s)
        assert train.headways_s == approx(train.dispatch_s + gained_s, abs=1e-4)
        assert train.headways_s.min() > 90 - 1e-4 and train.headways_s.max() < 300 + 1e-4
        assert abs(train.dispatch_s - leader.headways_s[-1]) < 40 + 1e-4
        assert abs(train.dwells_s - leader.dwells_s).max() < 15 + 1e-4
        assert abs(train.runs_s - leader.runs_s).max() < 5 + 1e-4
        on, off = flows.boarding * train.headways_s, train.headways_s @ flows.alighting
        assert np.cumsum(on - off).max() < 2800 + 1e-3
        queue = flows.boarding * (train.headways_s - train.dwells_s)
        exchange_s = (queue + off) / (problem.door_rate_per_s - flows.boarding)
        assert (train.dwells_s > exchange_s * (1 + problem.margin_share) + problem.margin_s - 1e-4).all()
        leader = train


@pytest.mark.parametrize("mirrored", [False, True])
@pytest.mark.parametrize(
    ("case", "printed"),
    [
        ("A", (300, 13.3667, 286.4286, 14)),
        ("B", (160, 25.0625, 160.4, 25)),
        ("D", (300, 13.3667, 286.4286, 14)),
        ("E", (90, 44.5556, 91.1364, 44)),
    ],
)
def test_early_headways_and_fleets_are_as_printed(case, printed, mirrored):
    best, whole, _ = solved(case, mirrored)
    assert (best.dispatch_s, best.fleet, whole.dispatch_s, whole.fleet) == approx(printed, abs=1e-3)


@pytest.mark.parametrize(
    ("case", "printed"), {"A": (83.6, 137.7), "B": (44.6, 73.4), "E": (25.1, 41.3)}.items()
)
def test_mirrored_early_loads_are_as_printed(case, printed):
    *_, loads = solved(case, mirrored=True)
    assert (loads.sum() / 38, loads[29]) == approx(printed, abs=0.15)


@pytest.mark.parametrize(
    ("case", "printed", "fleet"),
    [("F", (90, 44.5865, 1499.8, 2389.8, 91.2036), 44), ("G", (97.9174, 41.002, 1631.8, 2600, 95.5703), 42)],
)
def test_the_mirrored_peak_is_as_printed(case, printed, fleet):
    best, whole, loads = solved(case, mirrored=True)
    found = best.dispatch_s, best.fleet, loads.sum() / 38, loads[29], whole.dispatch_s
    assert found == approx(printed, rel=0.005)
    assert whole.fleet == approx(fleet)


@pytest.mark.parametrize(
    ("case", "service", "expected", "fullest"),
    [
        ("A", (300, 13.37), (57.0, 61.8, 103.5), 23),
        ("B", (160, 25.06), (30.4, 33.0, 55.2), 23),
        ("E", (90, 44.56), (17.1, 18.5, 31.0), 23),
        ("F", (90, 44.57), (955.7, 885.3, 1949.7), 24),
        ("G", (120.02, 33.47), (1274.4, 1180.6, 2600.0), 24),
    ],
)
def test_corrected_loads_agree_with_an_independent_calculation(case, service, expected, fullest):
    best, _, loads = solved(case, mirrored=False)
    assert (best.dispatch_s, best.fleet) == approx(service, abs=0.006)
    assert (loads.sum() / 38, loads[29], loads.max()) == approx(expected, abs=0.06)
    assert loads.argmax() + 1 == fullest
    assert loads[[19, 39]] == approx(0, abs=1e-9)


def test_load_profiles_agree_with_an_independent_calculation():
    profiles = np.loadtxt(DATA / "load-profiles.csv", delimiter=",", skiprows=1)[:, 1:].T
    found = [demand(name, mirrored).loads(np.ones(40)) for name in ("early", "peak") for mirrored in (0, 1)]
    assert np.array(found) == approx(profiles, abs=1e-4)


def test_the_waiting_cuts_are_those_of_the_thesis():
    """Equations 2.37 and 2.42, worked by hand for headways of 90 to 300 s."""
    assert np.array(LINE.waiting_cuts()) == approx(np.array([(125, 0), (195, -11200), (265, -27300)]))
    flat = replace(LINE, short_waits_free=True).waiting_cuts()
    assert np.array(flat) == approx(np.array([(0, 0), (195, -31200), (265, -47300)]))


def test_dwells_make_the_fleet_whole_when_the_headway_cannot():
    """As in the thesis's case C: 45 trains at 90 s, with a mean dwell of 16 s."""
    problem, flows = replace(FOR_WAITING, desired=2300, comfortable=2400), demand("peak", True)
    whole = whole_fleet(problem, flows, constant_headway(problem, flows))
    assert (whole.dispatch_s, whole.fleet, whole.dwells_s.mean()) == approx((90, 45, 16))


def test_runs_with_time_in_hand_are_shortened_to_save_a_train():
    best = constant_headway(FOR_FLEET, demand("early"))
    slow = best._replace(runs_s=best.runs_s * 1.06)  # 14.05 trains
    whole = whole_fleet(FOR_FLEET, demand("early"), slow)
    assert (whole.dispatch_s, whole.fleet) == approx((300, 14))
    assert whole.runs_s == approx(LINE.min_runs_s * 3600 / 3410)


@pytest.mark.parametrize(
    ("change", "limit", "platform"),
    [
        ({"capacity": 1900}, Limit.CAPACITY, 24),  # 1949.7 at 90 s
        ({"door_rate_per_s": 25}, Limit.MAX_DWELL, 21),
        ({"fleet": 30}, Limit.FLEET, 1),
    ],
)
def test_the_limit_that_binds_is_found(change, limit, platform):
    with pytest.raises(Binds) as raised:
        constant_headway(replace(FOR_FLEET, **change), demand("peak"))
    assert (raised.value.limit, raised.value.stop + 1) == (limit, platform)


def test_a_batch_of_early_trains_needs_the_fleet_of_the_constant_headway():
    problem = replace(FOR_FLEET, jump_weights=Jumps(1000, 10000, 1, 1))
    trains = variable_headway(problem, [demand("early", True)] * 10)
    assert [train.fleet for train in trains] == approx([13.4] * 10, abs=0.05)


def test_a_batch_closes_up_for_rising_demand():
    forecast = [demand("early").blend(demand("peak"), step / 10) for step in range(1, 11)]
    leader = constant_headway(FOR_FLEET, demand("early"))
    trains = variable_headway(FOR_FLEET, forecast, leader)
    assert_keeps_the_model(FOR_FLEET, leader, trains, forecast)
    assert trains[0].dispatch_s > 250 and trains[-1].headways_s[20] < 130


def morning(mirrored):
    """Train 1, and the demand of trains 2 to 30. The thesis does not state the ramp: it is the bridge's."""
    early, peak = demand("early", mirrored), demand("peak", mirrored)
    forecast = [early.blend(peak, np.clip((train - 10) / 16, 0, 1)) for train in range(2, 31)]
    return constant_headway(CHAPTER_3, early), forecast


def test_the_moving_horizon_is_near_the_printed_one():
    first = variable_headway(CHAPTER_3, [demand("early", True)] * 2)[0]
    trains = [first, *moving_horizon(CHAPTER_3, first, morning(mirrored=True)[1], horizon=1)]
    found = [(trains[number - 1].dispatch_s, trains[number - 1].fleet) for number in (10, 20, 30)]
    printed = [(300, 14.0867), (162.8518, 24.828), (98.8547, 40.879)]
    assert np.array(found) == approx(np.array(printed), rel=0.013)


def test_a_horizon_of_one_train_traps_itself_and_one_of_two_does_not():
    first, forecast = morning(mirrored=False)
    with pytest.raises(Binds) as raised:
        list(moving_horizon(CHAPTER_3, first, forecast, horizon=1))
    assert raised.value.limit is Limit.JUMPS
    assert_keeps_the_model(CHAPTER_3, first, list(moving_horizon(CHAPTER_3, first, forecast)), forecast)


@pytest.mark.parametrize("mirrored", [False, True])
def test_the_bridge_joins_two_periods_in_19_trains(mirrored):
    early, peak = demand("early", mirrored), demand("peak", mirrored)
    before, after = (
        whole_fleet(CHAPTER_3, each, constant_headway(CHAPTER_3, each)) for each in (early, peak)
    )
    trains = list(bridge(CHAPTER_3, (before, early), (after, peak), ramp=16, closing=5))
    forecast = [early.blend(peak, min(step / 16, 1)) for step in range(1, 21)]
    assert_keeps_the_model(CHAPTER_3, before, [*trains, after], forecast)
    headways_s = np.array([train.headways_s for train in trains[:16]])
    assert after.dispatch_s - 1e-4 < headways_s.min() < headways_s.max() < before.dispatch_s + 1e-4
