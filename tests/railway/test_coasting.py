"""Least-energy runs on random legs."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from metropace.railway.errors import ImpossibleRun, RunTooShort
from metropace.railway.physics.course import build_course
from metropace.railway.physics.runs import ceiling_run, coasting_run, flat_out
from support.thorough import thorough

from .dynamic_programme import cheapest, drag_n, effort_n, inertia_kg
from .legs import random_course

MARGINS = (0.001, 0.01, 0.04, 0.13, 0.3, 0.6, 1, 2, 3)
# The last five: climbs that need momentum, and runs too slow to regenerate.
SEEDS = (*range(70), 452, 1911, 101, 609, 614)


def assert_possible(run, track):
    course, speed = run.course, run.speed_m_s
    stock, leg = course.stock, course.leg
    assert speed[0] == speed[-1] == 0
    assert speed.max() <= stock.top_speed_m_s + 1e-9

    run_m = np.linspace(0, leg.length_m, 3000)
    front_m = leg.from_m + leg.direction * run_m
    tail_m = front_m - leg.direction * stock.length_m
    squared = np.interp(run_m, course.distance_m, speed**2)
    for (start_m, limit), (end_m, _) in pairwise([*track.speed_limits_m_s, (np.inf, 0)]):
        inside = (np.maximum(front_m, tail_m) > start_m) & (np.minimum(front_m, tail_m) < end_m)
        assert np.all(squared[inside] <= limit**2 + 1e-6)

    rate = np.diff(speed**2) / (2 * np.diff(course.distance_m))
    assert rate.min() >= -stock.braking_m_s2 - 1e-6
    assert rate.max() <= stock.acceleration_m_s2 + 1e-6
    middle = np.sqrt((speed[1:] ** 2 + speed[:-1] ** 2) / 2)
    force_n = inertia_kg(course) * rate + drag_n(course, course.slope, middle)
    assert np.all(force_n <= 1.003 * effort_n(stock.traction, middle))
    assert np.all(-force_n <= 1.003 * effort_n(stock.electric_braking, middle) + stock.friction_braking_n + 1)


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_every_target_is_met_within_the_limits_and_more_time_never_costs_more(seed):
    course, track = random_course(seed)
    fastest = before = flat_out(course)
    assert_possible(fastest, track)
    for margin in MARGINS:
        run_s = fastest.run_s * (1 + margin)
        run, ceiling = coasting_run(course, run_s), ceiling_run(course, run_s)
        for each in (run, ceiling):
            assert each.run_s == pytest.approx(run_s, abs=0.2)
            assert_possible(each, track)
        assert run.net_j <= min(before.net_j, ceiling.net_j) + 1e-4 * fastest.drawn_j
        before = run


@pytest.mark.parametrize("watts_per_kg", [0.3, 4])
@pytest.mark.parametrize("seed", [*range(4), *thorough(*range(4, 20))])
def test_no_worse_than_a_dynamic_programme(seed, watts_per_kg):
    course, _ = random_course(seed)
    course = replace(course, stock=replace(course.stock, min_regeneration_m_s=0))
    run_s, net_j = cheapest(course, watts_per_kg * course.mass_kg)
    fastest = flat_out(course)
    excess = (coasting_run(course, run_s).net_j - net_j) / fastest.drawn_j
    assert -0.01 < excess < 0.0005  # the lower bound shows that the programme is a close rival


@pytest.mark.parametrize("drive", [coasting_run, ceiling_run])
def test_too_little_time_is_refused_with_the_least_possible(line4, drive):
    course = line4.railway.courses["Vila Sônia 1", "Morumbi 1"]
    with pytest.raises(
        RunTooShort, match=r"Morumbi 1 cannot be run in 80\.0 s: the least .* 87\."
    ) as refusal:
        drive(course, 80)
    assert drive(course, refusal.value.least_s).run_s == pytest.approx(87.2, abs=0.3)
    with pytest.raises(RunTooShort):
        drive(course, refusal.value.least_s - 0.05)


@pytest.mark.parametrize("run_s", [np.nan, np.inf])
def test_a_target_that_is_no_time_is_refused(run_s):
    with pytest.raises(ImpossibleRun, match="not a running time"):
        coasting_run(random_course(0)[0], run_s)


def test_passengers_cost_energy_at_the_same_running_time(line4):
    empty = line4.railway.courses["Pinheiros 1", "Faria Lima 1"]
    full = build_course(replace(empty.leg, passengers=1000), line4.railway.line.tracks["1"], empty.stock)
    assert coasting_run(full, 80).net_j > 1.15 * coasting_run(empty, 80).net_j  # 18 % more mass, uphill
