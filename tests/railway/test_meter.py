"""Totalling a meter, on cases worked by hand.

A source of 1,200 V and 0.01 ohm gives at most 1200² / 0.04 W = 36 MW, which is 10 kWh a second.
With a lag of 9 s, a step between readings one second apart may be 100 kWh at most.
"""

import math
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.railway.meter import Meter, StepKind
from metropace.railway.network import Substation
from metropace.railway.observations import Quality, Reading

KWH = 3.6e6
RECTIFIER = Substation(name="A", position_m=0, tracks=("1",), no_load_v=1200, resistance_ohm=0.01)
REVERSIBLE = replace(RECTIFIER, inverter_v=1300)


def reading(kwh, quality=Quality.GOOD):
    return Reading(value=kwh * KWH, quality=quality, source_time_s=None, age_s=0)


def meter_after(substation, totals_kwh):
    """Read it once a second."""
    meter = Meter(substation, lag_s=9)
    for second, kwh in enumerate(totals_kwh):
        meter.read(reading(kwh), second)
    return meter


@pytest.mark.parametrize(
    ("substation", "totals_kwh", "drawn_kwh", "returned_kwh"),
    [
        pytest.param(RECTIFIER, [5000], 0, 0, id="the first reading is only the start"),
        pytest.param(RECTIFIER, [5000, 5002, 5002, 5007], 7, 0, id="rising"),
        pytest.param(RECTIFIER, [5000, 5099, 5200, 5201], 99 + 1, 0, id="just under and over the bound"),
        pytest.param(RECTIFIER, [5000, 5002, 0, 3], 2 + 3, 0, id="reset"),
        pytest.param(RECTIFIER, [40, 42, 0, 3], 2 + 3, 0, id="reset of a small total"),
        pytest.param(RECTIFIER, [99_996, 99_999, 1, 5], 3 + 4, 0, id="roll-over"),
        pytest.param(RECTIFIER, [5000, 9e6, 5002, 5003], 1, 0, id="misread high"),
        pytest.param(
            RECTIFIER, [50, 0, 0, 53, 54], 1, 0, id="misread as zero, with a way back that could be real"
        ),
        pytest.param(RECTIFIER, [50, 0, 52, 53, 0, 55, 56], 1 + 1, 0, id="misread twice"),
        pytest.param(RECTIFIER, [5000, 4999, 5000, 4999, 5000], 0, 0, id="a last digit that flickers"),
        pytest.param(RECTIFIER, [5000, math.nan, math.inf, 5004], 4, 0, id="not a number"),
        pytest.param(REVERSIBLE, [5000, 5005, 5002, 5001, 5003], 5 + 2, 3 + 1, id="backwards at an inverter"),
        pytest.param(REVERSIBLE, [1, -2, -1], 1, 3, id="backwards through zero"),
        pytest.param(REVERSIBLE, [5000, 4998, 0, 3], 3, 2, id="reset at an inverter"),
        pytest.param(REVERSIBLE, [3, 1, 99_999, 99_995], 0, 2 + 4, id="roll-over backwards"),
    ],
)
def test_totals(substation, totals_kwh, drawn_kwh, returned_kwh):
    meter = meter_after(substation, totals_kwh)
    assert meter.drawn_j == drawn_kwh * KWH
    assert meter.returned_j == returned_kwh * KWH
    assert meter.net_j == (drawn_kwh - returned_kwh) * KWH


def test_the_next_good_reading_spans_the_bad_ones():
    meter = Meter(RECTIFIER, lag_s=9)
    meter.read(reading(0, Quality.INVALID), 0)
    assert not meter.has_been_read
    meter.read(reading(5000), 1)
    meter.read(reading(5010, Quality.QUESTIONABLE), 3599)
    step = meter.read(reading(8000), 3600)
    assert (step.kind, step.net_j) == (StepKind.STEADY, 3000 * KWH)


def test_a_meter_that_moves_every_quarter_of_an_hour_is_counted():
    meter = meter_after(RECTIFIER, [5000] * 900)
    step = meter.read(reading(5750), 900)
    assert (step.kind, step.net_j) == (StepKind.CATCH_UP, 750 * KWH)
    assert meter.read(reading(6500), 901).kind is StepKind.JUMP


def test_a_reset_after_an_idle_hour_is_not_energy_returned():
    """The hour would allow 36,000 kWh, but only a quarter of it is allowed for."""
    meter = meter_after(REVERSIBLE, [20_000] * 3600)
    step = meter.read(reading(0), 3600)
    assert (step.kind, step.net_j, meter.returned_j) == (StepKind.JUMP, 0, 0)


@given(st.lists(st.floats() | st.floats(0, 300)))
def test_whatever_is_read_the_energy_drawn_and_returned_stay_finite_and_never_fall(totals_kwh):
    meter = Meter(REVERSIBLE, lag_s=9)
    for second, kwh in enumerate(totals_kwh):
        drawn_j = meter.drawn_j
        returned_j = meter.returned_j
        meter.read(reading(kwh), second)
        assert drawn_j <= meter.drawn_j < math.inf
        assert returned_j <= meter.returned_j < math.inf
