"""The profiles, the linear network and the expected load of the straight line, against hand calculations."""

from dataclasses import replace

import numpy as np
import pytest

from metropace.control.energy.linear_network import LinearNetwork
from metropace.control.energy.load import ExpectedLoad
from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from support.straight_line import NETWORK, straight_railway

RAILWAY = straight_railway()
TRACKS = RAILWAY.line.tracks
WATT = 1 / 2000**2  # An ohm times this is a drop, as a share of the voltage, for each watt drawn.


@pytest.fixture(scope="module")
def profiles():
    return Profiles(RAILWAY.levels, TRACKS)


@pytest.fixture
def load(profiles):
    load = ExpectedLoad(profiles, LinearNetwork(NETWORK, TRACKS))
    load.reset(now_s=1000.0, places=np.empty(0), auxiliary_w=0.0, measured=NETWORK)
    return load


def flat_out_w():
    """In second s of its start a train gains ½ m ((s + 1)² − s²). Braking gives half of that back."""
    starting_w = 200e3 * (np.arange(20) + 0.5)
    return np.concatenate([starting_w, np.zeros(20), -starting_w[::-1] / 2])


def test_a_profile_is_the_run_worked_by_hand(profiles):
    row = profiles.first_row["S1", "S2"]
    assert profiles.leg_of(row + 1) == ("S1", "S2")
    assert profiles.run_s[row : row + 2] == pytest.approx([60, 66], abs=0.01)
    assert profiles.net_j[row : row + 2] == pytest.approx([20e6, 12.8e6], rel=0.002)
    assert profiles.power_w[row, :60] == pytest.approx(flat_out_w(), abs=1e3)
    assert profiles.place[row, [10, 30, 65]] - profiles.place[0, 0] == pytest.approx(
        [850, 1200, 1600], abs=0.1
    )


def test_a_load_is_shared_as_the_resistances_say(profiles):
    # At 800 m, West is 0.02 + 0.008 Ω away and East 0.02 + 0.032 Ω. So West gives 0.052 / 0.08 of the load.
    network = LinearNetwork(NETWORK, TRACKS)
    (probe,) = network.nearest_probes(profiles.place[0, 0] + np.array([810.0]))
    assert network.drops[probe] * network.watts_per_drop == pytest.approx([0.65, 0.35], rel=1e-3)
    assert network.own_loss[probe] / WATT == pytest.approx(0.028 * 0.052 / 0.08, rel=1e-3)
    assert network.weights[probe] == pytest.approx([0.8, 0.2], rel=1e-3)


def test_a_tripped_substation_gives_nothing(profiles):
    network = LinearNetwork(NETWORK.without(["West"]), TRACKS)
    (probe,) = network.nearest_probes(profiles.place[0, 0] + np.array([800.0]))
    assert network.drops[probe] * network.watts_per_drop == pytest.approx([0, 1], abs=1e-3)
    assert network.own_loss[probe] / WATT == pytest.approx(0.052, rel=1e-3)


@pytest.mark.parametrize("network", [None, NETWORK.without(["West", "East"])])
def test_with_no_supply_a_load_does_nothing(network):
    linear = LinearNetwork(network, TRACKS)
    (probe,) = linear.nearest_probes(np.array([800.0]))
    assert linear.own_loss[probe] == 0
    assert not linear.drops[probe].any()


def test_runs_add_up_from_their_nearest_seconds(load):
    # One started 40 s ago, so it brakes now. The other starts in 10 s.
    load.add([ExpectedRun(960.4, row=0), ExpectedRun(1009.6, row=0), ExpectedRun(1000.0, NO_ROW)])
    wanted_w = np.zeros(len(load.line_w))
    wanted_w[:20] += flat_out_w()[40:]
    wanted_w[10:70] += flat_out_w()
    assert load.line_w == pytest.approx(wanted_w, abs=2e3)


def test_a_run_is_cut_off_where_the_forecast_ends(load):
    load.add([ExpectedRun(1000.0 + len(load.line_w) - 2, row=0)])
    assert load.line_w[-3:] == pytest.approx([0, 100e3, 300e3], abs=1e3)


def test_a_run_loads_the_substations_from_where_it_is(load, profiles):
    # In its second 10 the train draws 2.1 MW at 850 m. West gives (0.02 + 0.0315) / 0.08 of that.
    load.add([ExpectedRun(1000.0, profiles.first_row["S1", "S2"])])
    assert load.drops[10] / (0.02 * WATT) == pytest.approx([2.1e6 * 0.64375, 2.1e6 * 0.35625], rel=1e-3)


def test_a_run_can_be_taken_out_of_a_copy_or_of_the_load_itself(load):
    run = ExpectedRun(1000.0, row=0)
    load.add([run])
    assert not load.without(run).line_w.any()
    assert load.line_w[10] == pytest.approx(2.1e6, rel=1e-3)
    load.remove([run])
    assert not load.line_w.any()
    assert not load.drops.any()


def test_auxiliaries_and_unequal_voltages_load_every_second(load, profiles):
    # 8 V between the substations would drive 100 A round 0.08 Ω, which moves 200 kW from East to West.
    west, east = NETWORK.substations
    measured = replace(NETWORK, substations=(replace(west, no_load_v=2004), replace(east, no_load_v=1996)))
    places = profiles.place[0, 0] + np.array([800.0, 2000.0])
    load.reset(now_s=0.0, places=places, auxiliary_w=1e6, measured=measured)
    assert set(load.line_w) == {2e6}
    for drops in load.drops[[0, -1]]:
        assert drops / (0.02 * WATT) == pytest.approx(
            [650e3 + 500e3 + 200e3, 350e3 + 500e3 - 200e3], rel=1e-3
        )
