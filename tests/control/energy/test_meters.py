"""What readings do to the model of the straight line, whose substations have 2000 V behind 0.02 Ω."""

import math

import numpy as np
import pytest

from metropace.control.energy.meters import Meters
from metropace.railway.observations import Quality
from metropace.railway.physics.loadflow import place_origins
from support.straight_line import NETWORK, readings, straight_railway

RAILWAY = straight_railway()
# A train here is fed equally from both ends. At 100 kW the track loses 0.03 % of that.
MIDDLE = np.array([place_origins(RAILWAY.line.tracks)["1"] + 2000])
STANDING_W = np.zeros(1)
IMPOSSIBLE_W = np.array([1e9])


@pytest.fixture
def meters():
    return Meters(RAILWAY, NETWORK)


def voltages(meters):
    return [each.no_load_v for each in meters.network.substations]


def watch(meters, cycles, hindered_share=0.0, **substations):
    for _ in range(cycles):
        meters.read(substations)
        meters.compare(MIDDLE, STANDING_W, hindered_share)


@pytest.mark.parametrize(
    ("volts", "amperes", "no_load_v"),
    [
        (2020, 500, 2030),
        (1991, 500, 2000),  # A change of 1 V is not worth a new solver.
        (2100, 50, 2000),  # The rectifier may be blocked.
        (2290, 500, 2200),  # No correction is over a tenth.
        (1500, 500, 1800),
    ],
)
def test_voltage_and_current_give_the_no_load_voltage(meters, volts, amperes, no_load_v):
    meters.read({"West": readings(voltage=volts, current=amperes)})
    assert voltages(meters) == [no_load_v, 2000]


def test_the_mean_is_plain_for_six_hundred_samples_and_then_forgets(meters):
    for volts in (2000, 2040):
        for _ in range(300):
            meters.read({"West": readings(voltage=volts - 10, current=500)})
    assert voltages(meters)[0] == pytest.approx(2020, abs=2)
    for _ in range(600):
        meters.read({"West": readings(voltage=2110, current=500)})
    assert voltages(meters)[0] == pytest.approx(2120 - 100 / math.e, abs=2.1)


def test_a_breaker_keeps_its_last_known_state():
    meters = Meters(RAILWAY, NETWORK, tripped=("East",))
    meters.read({"East": readings(Quality.INVALID, breaker=1), "West": readings(breaker=0)})
    assert meters.tripped == ("West", "East")
    meters.read({"East": readings(breaker=1)})
    assert meters.tripped == ("West",)
    assert [each.in_service for each in meters.network.substations] == [False, True]


@pytest.mark.parametrize(
    ("own", "named"),
    [
        (readings(Quality.QUESTIONABLE, power=1), "power"),
        (readings(age_s=16, voltage=2000, breaker=1), "voltage, breaker"),
        (readings(voltage=2000, current=100_001), "current"),  # A short circuit gives 2000 V / 0.02 Ω.
        (readings(energy=math.nan), "energy"),
        ({}, "all"),
    ],
)
def test_an_unusable_reading_is_named_for_as_long_as_it_lasts(meters, own, named):
    meters.read({"West": own})
    assert meters.fault == f"bad or stale readings from West ({named}); the model stands in for them"
    meters.read({"West": readings(age_s=15, current=100_000)})
    assert meters.fault == ""


@pytest.mark.parametrize("metered", [("West", "East"), ("West",)])
def test_surplus_power_goes_to_the_auxiliaries_as_trust_grows(meters, metered):
    # Each substation gives 55 kW where the model has 50, so the train draws 10 kW more than the site says.
    substations = {name: readings(power=55e3) for name in metered}
    watch(meters, 150, **substations)
    assert meters.auxiliary_w == pytest.approx(105e3, abs=100)
    watch(meters, 450, **substations)
    assert meters.auxiliary_w == pytest.approx(110e3, abs=100)
    assert meters.lasting_mismatch == ""


def test_nothing_is_learnt_while_a_breaker_is_unknown(meters):
    watch(meters, 300, West=readings(power=80e3), East=readings(Quality.INVALID, breaker=1))
    assert meters.auxiliary_w == 100e3


def test_a_load_that_the_model_cannot_feed_puts_the_sites_auxiliaries_back(meters):
    watch(meters, 300, West=readings(power=80e3))
    meters.compare(MIDDLE, IMPOSSIBLE_W)
    assert meters.auxiliary_w == 100e3


@pytest.mark.parametrize(
    ("west", "hindered_share", "cause"),
    [
        (readings(power=65e3), 0.0, "the substations give +30 kW a train against the site's model"),
        (readings(power=65e3), 0.02, ""),
        (
            readings(power=50e3, voltage=2060, current=500),
            0.02,
            "West shows a no-load voltage of 2070 V, not 2000",
        ),
    ],
)
def test_a_mismatch_is_an_alarm_from_its_three_hundredth_sample(meters, west, hindered_share, cause):
    watch(meters, 299, hindered_share, West=west)
    assert meters.lasting_mismatch == ""
    watch(meters, 1, hindered_share, West=west)
    assert meters.lasting_mismatch == cause


def test_the_model_stands_in_for_a_power_that_is_not_measured_if_it_can(meters):
    meters.read({"West": readings(power=70e3), "East": readings(power=10e3)})
    assert meters.powers_w(MIDDLE, STANDING_W) == {"West": 70e3, "East": 10e3}
    meters.read({"West": readings(power=70e3)})
    assert meters.powers_w(MIDDLE, STANDING_W) == pytest.approx({"West": 70e3, "East": 50e3}, abs=50)
    assert meters.powers_w(MIDDLE, IMPOSSIBLE_W) == {"West": 70e3}
