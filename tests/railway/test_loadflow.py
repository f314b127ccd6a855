"""The load flow's properties, its edges and its refusals."""

import math
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from metropace.railway.errors import InvalidTrain, SupplyError
from metropace.railway.line import Track
from metropace.railway.network import Network, SectionBreak, Substation, Tie
from metropace.railway.physics.loadflow import LoadFlow

from .networks import Instant, Train, random_instant

TRACKS = {name: Track(name, 0, 4000, resistance_ohm_m=4e-5) for name in ("up", "down")}
WEST = Substation("West", 0, ("up", "down"), 1600, 0.02)
EAST = replace(WEST, name="East", position_m=4000)
ONE_SIDED = Network((WEST,), cutback_v=(1750, 1800))


def solve(network, *trains):
    return Instant(network, TRACKS, [Train(*train) for train in trains]).solve()


def behind(ohm, power_w):
    """The voltage of a constant power behind a resistance."""
    return 800 + math.sqrt(800**2 - ohm * power_w)


@st.composite
def instants(draw):
    """With current limiting, so that any demand has a solution."""
    network, tracks, trains = random_instant(draw(st.integers(0, 10_000)))
    volts = network.cutback_v[0]
    trains = [train._replace(power_w=draw(st.floats(-8e6, 8e6))) for train in trains]
    return Instant(replace(network, current_limit_v=(0.5 * volts, 0.7 * volts)), tracks, trains)


@given(instants())
def test_energy_balances(instant):
    flow, asked_w = instant.solve(), np.array([train.power_w for train in instant.trains])
    supplied_w = flow.rectifier_w - flow.inverter_w
    assert supplied_w == pytest.approx(
        asked_w.sum() - flow.curtailed_w + flow.rheostat_w + flow.loss_w, abs=20
    )
    assert supplied_w == pytest.approx(flow.substation_w.sum(), abs=1e-3)
    assert flow.substation_a.sum() == pytest.approx((flow.train_w / flow.train_v).sum(), abs=0.02)
    assert flow.loss_w >= -1e-3
    assert np.all((np.minimum(asked_w, 0) <= flow.train_w) & (flow.train_w <= np.maximum(asked_w, 0)))
    assert np.all(flow.train_v <= instant.network.cutback_v[1] + 1e-6)


@given(instants())
def test_the_order_of_trains_does_not_matter(instant):
    backwards = instant._replace(trains=instant.trains[::-1]).solve()
    assert backwards.train_w[::-1] == pytest.approx(instant.solve().train_w, abs=50)


GAP = (SectionBreak("up", 1000),)
ONLY_UP = tuple(replace(each, tracks=("up",)) for each in (WEST, EAST))
PLACES = {
    "on the substation": (ONE_SIDED, "up", 0, 0.02),
    "at the end of the first track": (ONE_SIDED, "up", 4000, 0.18),
    "at the end of the last track": (ONE_SIDED, "down", 4000, 0.18),
    "behind a feeder": (replace(ONE_SIDED, substations=(replace(WEST, feeder_ohm=0.01),)), "up", 0, 0.03),
    "just before a break": (replace(ONE_SIDED, substations=ONLY_UP, section_breaks=GAP), "up", 999.999, 0.06),
    "on a break, so past it": (replace(ONE_SIDED, substations=ONLY_UP, section_breaks=GAP), "up", 1000, 0.14),
    "on a post": (replace(ONE_SIDED, ties=(Tie("post", "up", 2000, "down", 2000),)), "down", 2000, 0.06),
    "on a busbar with no rectifier": (
        replace(ONE_SIDED, substations=(WEST, EAST)).without(["East"]),
        *("up", 4000, 0.10),
    ),
}


@pytest.mark.parametrize("trains", [1, 3], ids=["alone", "on each other"])
@pytest.mark.parametrize(("network", "track", "position_m", "ohm"), PLACES.values(), ids=PLACES)
def test_trains_at_awkward_places(network, track, position_m, ohm, trains):
    flow = solve(network, *[(track, position_m, 3e6 / trains)] * trains)
    assert flow.train_v == pytest.approx([behind(ohm, 3e6)] * trains, abs=0.01)


@pytest.mark.parametrize("margin", [1e-2, 1e-4, 1e-6, 1e-8])
def test_the_collapse_limit_is_sharp(margin):
    most_w = 1600**2 / (4 * 0.18)
    flow = solve(ONE_SIDED, ("down", 4000, most_w * (1 - margin)))
    assert flow.train_v[0] == pytest.approx(800 * (1 + math.sqrt(margin)), abs=0.01)
    with pytest.raises(
        SupplyError, match=r"collapses at 4000 m on track down, where a train asks for 35\d\d kW"
    ):
        solve(ONE_SIDED, ("up", 0, 0), ("down", 4000, most_w * (1 + margin)))


def test_current_limiting_feeds_what_would_collapse():
    flow = solve(replace(ONE_SIDED, current_limit_v=(1000, 1200)), ("up", 4000, 5e6))
    # V (1600 − V) / 0.18 = 5e6 (V − 1000) / 200
    assert flow.train_v[0] == pytest.approx(max(np.roots([1, 2900, -4.5e6])), abs=0.01)


@pytest.mark.parametrize("power_w", [10, 3e6])
@pytest.mark.parametrize("spare_w", [1, 30, 1000])
def test_the_least_surplus_lifts_the_line_and_the_least_deficit_does_not(power_w, spare_w):
    # A standing third train makes the surplus or the deficit; the pair passes its power with no loss.
    pair = [("up", 2000, power_w), ("up", 2000, -power_w)]
    assert solve(ONE_SIDED, *pair, ("up", 2000, spare_w)).train_v == pytest.approx([1600] * 3, abs=0.1)
    lifted_v = 1800 - 50 * power_w / (power_w + spare_w)
    assert solve(ONE_SIDED, *pair, ("up", 2000, -spare_w)).train_v == pytest.approx([lifted_v] * 3, abs=0.1)


def test_a_few_watts_to_spare_lift_one_section_while_another_draws():
    network = replace(ONE_SIDED, substations=ONLY_UP, section_breaks=GAP)
    flow = solve(network, ("up", 0, -5), ("up", 4000, 10))
    assert flow.train_v == pytest.approx([1800, 1600], abs=0.01)


def test_an_inverter_takes_what_no_train_does():
    network = replace(ONE_SIDED, substations=(replace(WEST, inverter_v=1650, inverter_ohm=0.05),))
    flow = solve(network, ("up", 0, -1.7e6))  # 1,000 A at 1,700 V
    assert (flow.train_v[0], flow.substation_a[0]) == pytest.approx((1700, -1000), abs=0.01)
    assert (flow.inverter_w, flow.loss_w, flow.rheostat_w) == pytest.approx((1.65e6, 5e4, 0), abs=50)


DEAD = {
    "past a break": (replace(ONE_SIDED, section_breaks=GAP), "up"),
    "an open feeder": (replace(ONE_SIDED, substations=ONLY_UP), "down"),
    "an outage": (ONE_SIDED.without(["West"]), "down"),
}


@pytest.mark.parametrize("power_w", [1e6, 0, -1e6])
@pytest.mark.parametrize(("network", "track"), DEAD.values(), ids=DEAD)
def test_a_dead_section_is_refused_by_place(network, track, power_w):
    with pytest.raises(
        SupplyError, match=f"no substation in service feeds the train at 2500 m on track {track}"
    ):
        solve(network, (track, 2500, power_w))


BAD = {
    "no place": ([math.nan], [1e6], "off the line, at nan m"),
    "endless place": ([math.inf], [1e6], "off the line, at inf m"),
    "before the line": ([-1], [1e6], "off the line, at -1 m on track up"),
    "past a track": ([4001], [1e6], "off the line, at 4001 m on track up"),
    "before a track": ([4999], [1e6], "off the line, at -1 m on track down"),
    "past the line": ([9001], [1e6], "off the line, at 4001 m on track down"),
    "no power": ([10, 20], [1e6, math.nan], "at 20 m on track up is nan"),
    "endless power": ([10], [-math.inf], "at 10 m on track up is -inf"),
    "too few powers": ([10, 20], [1e6], "places"),
}


@pytest.mark.parametrize(("places", "powers_w", "message"), BAD.values(), ids=BAD)
def test_bad_trains_are_refused(places, powers_w, message):
    solver = LoadFlow(replace(ONE_SIDED, substations=(replace(WEST, feeder_ohm=0.01),)), TRACKS)
    with pytest.raises(InvalidTrain, match=message):
        solver.solve(np.array(places, float), np.array(powers_w))
    with pytest.raises(InvalidTrain, match=message):
        solver.solve_series(np.array([places], float), np.array([powers_w]))


@pytest.mark.parametrize(("track", "position_m"), [("up", 6000), ("up", math.nan), ("sideways", 0)])
def test_a_position_off_its_track_never_lands_on_another(track, position_m):
    with pytest.raises(InvalidTrain, match=f"track {track}"):
        LoadFlow(ONE_SIDED, TRACKS).place(track, position_m)


def test_a_series_solves_each_instant():
    flow = LoadFlow(ONE_SIDED, TRACKS).solve_series(np.array([[0.0], [1000.0]]), np.array([[1e6], [2e6]]))
    assert flow.train_v[:, 0] == pytest.approx([behind(0.02, 1e6), behind(0.06, 2e6)], abs=0.01)
