"""The equation of motion against answers worked out on paper."""

import math
from dataclasses import replace

import numpy as np
import pytest

from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import Restriction
from metropace.railway.physics import motion
from metropace.railway.physics.runs import coasting_run, flat_out
from metropace.railway.stock import Effort, RollingStock

from .legs import course_of, random_course

# 1 m/s² each way up to 20 m/s, with no resistance: 1,000 m take 70 s, and the kinetic energy is 20 MJ.
PLAIN = RollingStock(100e3, 100, 20, Effort(100e3), Effort(100e3), (0, 0, 0), friction_braking_n=0)

CASES = {
    "plain": ({}, {}, 70, 20, 20),
    "passengers": ({"passenger_mass_kg": 100}, {"passengers": 250}, 75, 25, 25),
    "passengers do not rotate": (
        {"passenger_mass_kg": 100, "rotating_allowance": 0.25},
        {"passengers": 250},
        *(80, 30, 30),
    ),
    "efficiencies": ({"traction_efficiency": 0.8, "regeneration_efficiency": 0.5}, {}, 70, 25, 10),
    "friction takes half": ({"electric_braking": Effort(50e3), "friction_braking_n": 50e3}, {}, 70, 20, 10),
    "no regeneration under 10 m/s": ({"min_regeneration_m_s": 10}, {}, 70, 20, 15),
    "comfort limits": ({"acceleration_m_s2": 0.5, "braking_m_s2": 0.8}, {}, 82.5, 20, 20),
    # 10 s and 50 m to 10 m/s, then 15 s and 700/3 m at constant power.
    "power limit": ({"traction": Effort(100e3, 1e6)}, {}, 45 + (750 - 700 / 3) / 20, 20, 20),
    "rise": ({}, {"gradients": ((0, 0.25 / 9.81),)}, 50 + 10 / 0.75 + 8, 41, 16),
    "curve": ({"curve_resistance_m": 25 / 9.81}, {"radii_m": ((0, 100),)}, 50 + 10 / 0.75 + 8, 41, 16),
    # 10 m/s until the front is at 400 m: 10 + 35 + 10 + 12.5 + 20 s.
    "the tail clears a limit": ({}, {"speed_limits_m_s": ((0, 10), (300, 20))}, 87.5, 20, 20),
}


@pytest.mark.parametrize(("stock", "leg", "run_s", "drawn_mj", "returned_mj"), CASES.values(), ids=CASES)
def test_flat_out(stock, leg, run_s, drawn_mj, returned_mj):
    run = flat_out(course_of(replace(PLAIN, **stock), 1000, **leg))
    assert run.run_s == pytest.approx(run_s, abs=0.01)
    assert (run.drawn_j / 1e6, run.regenerated_j / 1e6) == pytest.approx((drawn_mj, returned_mj), rel=0.002)


def test_a_restriction_binds_only_its_own_track():
    course = course_of(PLAIN, 1000)
    assert flat_out(course.restricted([Restriction("1", -50, 300, 10)])).run_s == pytest.approx(87.5, abs=0.2)
    assert course.restricted([Restriction("2", 0, 300, 10)]) is course


def test_without_resistance_the_optimum_is_power_coast_brake():
    run = coasting_run(course_of(replace(PLAIN, regeneration_efficiency=0), 1000), 110)
    assert run.net_j == pytest.approx(5e6, rel=0.001)  # 1000 / v + v = 110 s at 10 m/s


def test_position_speed_and_energy_at_a_time():
    found = flat_out(course_of(PLAIN, 1000)).at(np.array([-5, 10, 30, 60, 99]))
    expected = [[0, 50, 400, 950, 1000], [0, 10, 20, 10, 0], [0, 5e6, 20e6, 5e6, 0]]
    assert np.array(found) == pytest.approx(np.array(expected), rel=1e-4, abs=1e-3)


@pytest.mark.parametrize(
    ("gradient", "message"),
    [(1.5 / 9.81, r"A → B: the train stalls at 70\d m on track 1"), (-0.11, "A → B: the brakes cannot")],
)
def test_an_impossible_gradient_is_refused(gradient, message):
    with pytest.raises(ImpossibleRun, match=message):
        flat_out(course_of(PLAIN, 1000, gradients=((300, gradient),)))


def test_a_stall_within_the_last_metres_is_refused():
    with pytest.raises(ImpossibleRun, match="stalls at 995 m"):
        flat_out(course_of(PLAIN, 1000, gradients=((598, 1.5 / 9.81),)))


@pytest.mark.parametrize("margin", [0, 0.08, 2])
@pytest.mark.parametrize("seed", [*range(12), 21, 56])
def test_a_train_driven_second_by_second_keeps_to_its_level(seed, margin):
    course, _ = random_course(seed)
    run = coasting_run(course, flat_out(course).run_s * (1 + margin))
    paths, movers = np.zeros((1, len(run.speed_m_s)), motion.WAYPOINT), np.zeros(1, motion.MOVER)
    paths["distance"], paths["limit"], paths["target"] = course.distance_m, course.limit_m_s, run.speed_m_s
    paths["slope"][0, :-1] = course.slope
    movers["cells"], movers["mass"] = len(course.slope), course.mass_kg
    movers["authority"] = movers["power_cap"] = math.inf
    movers["sure_braking"] = course.sure_braking_m_s2
    seconds, net_j = 0, 0.0
    while movers[0]["cells"] and seconds < 2 * run.run_s:
        motion.advance(course.stock.vehicle, movers, paths)
        seconds, net_j = seconds + 1, net_j + movers[0]["power"]
    assert seconds - 1 + movers[0]["arrived"] == pytest.approx(run.run_s, abs=0.2)
    assert net_j == pytest.approx(run.net_j, abs=0.002 * flat_out(course).drawn_j)
    assert movers[0]["overspeed"] == 0
