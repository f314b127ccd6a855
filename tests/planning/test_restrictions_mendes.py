"""The closed form and the shipped train, against the figures printed in Mendes's 2009 thesis."""

import csv
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from metropace.config.site import load_site
from metropace.planning.restrictions.mendes import Passage, inertia_kg, mean_acceleration_m_s2
from metropace.railway.line import Leg, Track
from metropace.railway.physics.course import build_course
from metropace.railway.physics.runs import flat_out

HERE = Path(__file__).parent


def table(path):
    with (HERE / path).open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


TRACTION = table("../railway/data/ute2240-traction.csv")
FROM_REST_S = {float(row["speed_kmh"]): float(row["time_s"]) for row in TRACTION}


@pytest.fixture(scope="module")
def ute():
    return load_site("cp-regional").railway.stock


def passage(v0, va, vm, length_m, acceleration=None):
    """By default, with the thesis's own times from rest."""
    acceleration = acceleration or (vm - va) / 3.6 / (FROM_REST_S[vm] - FROM_REST_S[va])
    return Passage(v0 / 3.6, va / 3.6, vm / 3.6, length_m, acceleration, 0.77)


def printed(row):
    return passage(*(float(row[key]) for key in ("v0_kmh", "va_kmh", "vm_kmh", "length_m")))


def kwh(stock, each, factor=0.71):
    return (each.braking_j(inertia_kg(stock), factor) + each.recovery_j(stock)) / 3.6e6


@pytest.mark.parametrize("row", table("data/mendes/energy_vs_speed.csv"), ids=lambda row: row["va_kmh"])
def test_table_4_1(ute, row):
    assert kwh(ute, printed(row)) == approx(float(row["energy_kwh"]), rel=0.002)
    braking_kwh = printed(row).braking_j(inertia_kg(ute), 0.71) / 3.6e6
    assert braking_kwh == approx(float(row["kinetic_term_kwh"]), rel=0.002)


@pytest.mark.parametrize("row", table("data/mendes/energy_vs_length.csv"), ids=lambda row: row["length_m"])
def test_energy_against_length(ute, row):
    assert kwh(ute, printed(row)) == approx(float(row["energy_kwh"]), rel=0.002)


@pytest.mark.parametrize(("number", "tolerance"), [(0, 0.002), (1, 0.005)])
def test_the_worked_examples_with_their_rounded_ratio(ute, number, tolerance):
    row = {key: float(cell) for key, cell in table("data/mendes/worked_examples.csv")[number].items()}
    each = passage(
        row["v0_kmh"], row["va_kmh"], row["phi"] * row["v0_kmh"], row["length_m"], row["accel_mps2"]
    )
    assert kwh(ute, each) == approx(row["energy_kwh"], rel=tolerance)


@pytest.mark.parametrize("row", table("data/mendes/report_norte.csv"), ids=lambda row: row["pk_start_km"])
def test_the_daily_report_as_two_units_with_a_coasting_factor_of_0_8(ute, row):
    energy_kwh = 2 * kwh(ute, printed(row), 0.71 * 0.8)
    assert energy_kwh == approx(float(row["energy_kwh"]), rel=0.002)
    euros = 0.07 * energy_kwh + 0.88 * printed(row).thesis_time_s / 60
    assert euros == approx(float(row["total_cost_eur"]), rel=0.002)


@pytest.mark.parametrize(
    ("worse", "better", "electric", "diesel"),
    [((30, 1000), (60, 1000), 8695.68, 17_714.7), ((60, 1010), (60, 1000), 24.65, 50.21)],
)
def test_the_yearly_savings_of_20_trains_a_day(ute, worse, better, electric, diesel):
    """The thesis prints 17,746.3 for the first diesel figure, a slip in its arithmetic."""
    before, after = (kwh(ute, passage(120, speed, 120, length_m)) for speed, length_m in (worse, better))
    yearly_kwh = (before - after) * 20 * 365
    assert yearly_kwh / 0.8 * 0.056 == approx(electric, rel=0.002)
    assert yearly_kwh / 0.33 / 10.2 * 0.48 == approx(diesel, rel=0.002)


@pytest.mark.parametrize(
    ("mass_t", "allowance", "c", "factor", "constants"),
    [
        (165.6, 0.06, 0.00033, 0.71 * 0.9, (1.202e-3, 4.507e-6, 1.487e-7)),
        (171.7, 0.05, 0.00024, 0.9, (1.739e-3, 4.674e-6, 1.122e-7)),
    ],
    ids=["UTE 2240", "UTD 600"],
)
def test_the_final_formulas_constants(ute, mass_t, allowance, c, factor, constants):
    c1, c2, c3 = constants
    stock = replace(ute, mass_kg=mass_t * 1e3, rotating_allowance=allowance)
    # Instant changes of speed leave D = LA (V0 − VA) / VA, here 1000 m.
    each = Passage(100 / 3.6, 50 / 3.6, 100 / 3.6, 1000, 1e9, 1e9)
    assert each.braking_j(inertia_kg(stock), factor) / 3.6e6 == approx(c1 * 7500, rel=0.001)
    for resistance, expected in (
        ((0, 9.8 * mass_t * 0.01 * 3.6, 0), c2 * 100 * 1000),
        ((0, 0, 9.8 * mass_t * c * 3.6**2), c3 * 100**2 * 2 * 1000),
    ):
        assert each.recovery_j(replace(stock, resistance=resistance)) / 3.6e6 == approx(expected, rel=0.001)


@pytest.mark.parametrize(
    ("speed", "thesis_s", "delay_s"),
    [(100, 61.4, 10.6), (80, 100.7, 29.3), (60, 138.7, 57.1), (30, 224.9, 140.6), (10, 481.4, 399.4)],
)
def test_the_delay_is_less_than_the_thesiss_time(speed, thesis_s, delay_s):
    each = passage(120, speed, 120, 1000)
    assert each.thesis_time_s == approx(thesis_s, rel=0.002)
    assert each.delay_s == approx(delay_s, abs=0.06)


def test_the_cases_that_the_thesis_has_no_rule_for(ute):
    slower_anyway = passage(60, 80, 100, 500)
    assert (kwh(ute, slower_anyway), slower_anyway.delay_s, slower_anyway.thesis_time_s) == (0, 0, 0)
    never_faster = Passage(30, 10, 5, 300, 0.5, 1)
    assert never_faster.delay_s == approx(20 + 300 / 10 - (400 + 300) / 30)  # it brakes for 20 s and 400 m


@pytest.mark.parametrize(("low", "high", "rate"), [(80, 100, 0.241), (60, 120, 0.192), (30, 120, 0.244)])
def test_the_mean_acceleration(ute, low, high, rate):
    assert mean_acceleration_m_s2(ute, low / 3.6, high / 3.6) == approx(rate, rel=0.005)


def test_the_shipped_train_is_that_of_table_3_3(ute):
    for row in TRACTION:
        resistance_n = np.polyval(ute.resistance[::-1], float(row["speed_kmh"]) / 3.6)
        assert resistance_n / 9.8 == approx(float(row["resistance_kgf"]), abs=0.01)
    run = flat_out(build_course(Leg("a", "b", "1", 0, 5000), Track("1", 0, 5000), ute))
    at_top = np.flatnonzero(run.speed_m_s > 120 / 3.6 - 1e-3)
    assert run.time_s[at_top[0]] == approx(116.25, rel=0.005)
    before = slice(at_top[0] - 2, at_top[0])  # it reaches the speed within the next cell
    distance_of = np.polyfit(run.speed_m_s[before] ** 2, run.course.distance_m[before], 1)
    assert np.polyval(distance_of, (120 / 3.6) ** 2) == approx(2636.1, rel=0.005)
    assert 5000 - run.course.distance_m[at_top[-1]] == approx(721.5, abs=5)


def test_the_shipped_train_coasts_and_balances_as_in_the_thesis(ute):
    coasting_m_s2 = np.polyval(ute.resistance[::-1], 80 / 3.6) / inertia_kg(ute)
    assert coasting_m_s2 == approx(0.0386, abs=0.0002)
    climb = Track("1", 0, 30_000, gradients=((0, 0.015),))
    run = flat_out(build_course(Leg("a", "b", "1", 0, 30_000), climb, ute))
    assert run.speed_m_s.max() * 3.6 == approx(107.7, abs=0.3)
