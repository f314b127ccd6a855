"""What follows from a railway's description, and what its settings refuse."""

from dataclasses import replace

import numba
import numpy as np
import pytest
from pydantic import ValidationError

from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import Restriction, Track
from metropace.railway.meter import meters_of
from metropace.railway.model import slowest_level_within
from metropace.railway.physics.kernel import kernel
from metropace.railway.physics.loadflow import Flow, LoadFlow
from metropace.railway.physics.standing import standing_power_w
from metropace.railway.settings.cunha import Cunha
from metropace.railway.settings.regulation import Actrem, Driving, Levels, Limits, Trial
from metropace.railway.stabling import Day, Pool, Stabling
from metropace.railway.stock import Effort, RollingStock
from support.small_line import NETWORK, SERVICE, small_line, small_railway

# It takes 20 s and 200 m to reach its top speed, and the same to stop.
PLAIN = RollingStock(
    mass_kg=1e5,
    length_m=0,
    top_speed_m_s=20,
    traction=Effort(1e6),
    electric_braking=Effort(1e6),
    resistance=(0, 0, 0),
    acceleration_m_s2=1,
    braking_m_s2=1,
)
LEG = ("A1", "B1")  # from 200 m to 1000 m


@pytest.mark.parametrize("driving", Driving)
def test_levels_add_their_margins_to_the_flat_out_time(driving):
    railway = small_railway(stock=PLAIN).driven(driving)
    assert railway.settings.levels.driving is driving
    assert [run.run_s for run in railway.levels[LEG]] == pytest.approx([60, 61.2, 62.4, 64.8, 67.8], abs=0.01)


def test_a_run_says_when_it_passes_a_point():
    run = small_railway(stock=PLAIN).levels[LEG][0]
    assert [run.time_at_s(at_m) for at_m in (-5, 50, 402, 900)] == pytest.approx([0, 10, 30.1, 60], abs=0.01)


def test_a_restriction_slows_only_the_legs_that_it_lies_on():
    railway = small_railway(stock=PLAIN)
    levels = railway.levels_under((Restriction("up", 201, 999, 10.0),))
    assert levels[LEG][0].run_s == pytest.approx(10 + 700 / 10 + 10, abs=0.01)
    assert [leg for leg in levels if levels[leg] is not railway.levels[leg]] == [LEG]


def test_a_restriction_that_takes_away_the_momentum_for_a_climb_is_refused():
    line = small_line()
    hill = Track("up", 0, 1800, gradients=((600, 0.15), (700, 0.0)))
    weak = replace(PLAIN, traction=Effort(1e5))
    railway = small_railway(line=replace(line, tracks={**line.tracks, "up": hill}), stock=weak)
    with pytest.raises(ImpossibleRun, match=r"A1 → B1: the train stalls at 6\d\d m"):
        railway.levels_under((Restriction("up", 500, 600, 5.0),))


def test_passengers_lengthen_the_dwell_only_at_platforms():
    needed_s = small_railway().needed_dwells_s
    assert (needed_s["B1"], needed_s["C"]) == (15 + 3, 20)


def test_the_slowest_level_that_fits_or_else_the_fastest():
    assert [slowest_level_within((60, 62, 65), allowed_s) for allowed_s in (50, 62, 64.9, 99)] == [0, 1, 1, 2]


def test_two_substations_placed_alike_share_the_standing_trains():
    railway = small_railway(network=replace(NETWORK, ties=()))
    assert standing_power_w(railway, 300e3, substation=None) == 300e3
    assert standing_power_w(railway, 300e3, substation="West") == pytest.approx(150e3, rel=0.03)
    dead = small_railway(network=NETWORK.without(["West", "East"]))
    assert standing_power_w(dead, 300e3, substation="West") == 0


def test_instants_with_different_trains_join_into_a_series():
    solver = LoadFlow(NETWORK, small_line().tracks)
    instants = [solver.solve(np.full(count, 900.0), np.full(count, 1e5)) for count in (1, 3)]
    series = Flow.without_trains(instants)
    assert series.rectifier_w == pytest.approx([1e5, 3e5], rel=0.01)
    assert series.substation_w == pytest.approx(np.array([[0.5e5, 0.5e5], [1.5e5, 1.5e5]]), rel=0.01)
    assert series.train_v.shape == (2, 0)


def test_each_substation_has_a_meter():
    assert list(meters_of(small_railway())) == ["West", "East"]
    assert meters_of(small_railway(network=None)) == {}


def test_a_kernel_is_compiled_even_where_it_cannot_be_cached():
    scope = {}
    exec("def double(value): return 2 * value", scope)  # it has no file to keep a cache beside
    with pytest.raises(RuntimeError):
        numba.njit(cache=True)(scope["double"])
    compiled = kernel(scope["double"])
    assert compiled(21) == 42
    assert compiled.signatures


def test_a_kind_of_day_changes_only_what_it_states():
    assert Day().service(SERVICE) == SERVICE
    assert Day(trains=2, start_s=0.0).service(SERVICE) == replace(SERVICE, trains=2, start_s=0.0)


def test_stocks_can_be_set_and_freed():
    stabling = Stabling(pools={"yard": Pool(capacity=9, stock=5), "siding": Pool(capacity=2, stock=1)})
    assert stabling.stocked({"yard": 7}).pools == {"yard": Pool(9, 7), "siding": Pool(2, 1)}
    assert stabling.freed().pools == {"yard": Pool(9, None), "siding": Pool(2, None)}


@pytest.mark.parametrize(
    ("keys", "is_public", "offset_s"),
    [({}, True, 5), ({"early_departure_s": 5}, False, 60), ({"max_plan_offset_s": 20}, False, 20)],
)
def test_how_far_a_plan_may_move_the_timetable(keys, is_public, offset_s):
    limits = Limits(**keys)
    assert (limits.keeps_public_times, limits.plan_offset_s) == (is_public, offset_s)


@pytest.mark.parametrize(
    ("table", "keys", "cause"),
    [
        (Limits, {"assumed": ["colour"]}, "assumed names 'colour'"),
        (Levels, {"margins_percent": [2, 4]}, "must start at 0 and rise"),
        (Levels, {"margins_percent": [0, 4, 4]}, "must start at 0 and rise"),
        (Actrem, {"min_dwell_s": 30}, "min_dwell_s ≤ max_dwell_s"),
        (Trial, {"period_s": 1300}, "at least 120 more than settle_s"),
        (Cunha, {"depot": "Yard"}, "give all or none"),
    ],
)
def test_settings_that_contradict_each_other_are_refused(table, keys, cause):
    with pytest.raises(ValidationError, match=cause):
        table(**keys)
