"""Rectifiers and feeders in the controller's model and plans, and in the plant that they are read from."""

from dataclasses import replace

import numpy as np
import pytest

from metropace.control.energy.linear_network import LinearNetwork
from metropace.control.energy.meters import Meters
from metropace.control.plans.lap import Lap
from metropace.railway.network import Feeder, Rectifier, Switch
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.parts import UNREAD, whole_of
from metropace.railway.physics.loadflow import place_origins
from metropace.simulators.plant.power import Supply
from support.small_line import small_conditions, small_railway
from support.straight_line import NETWORK, readings, straight_railway

RAILWAY = straight_railway()
TRACKS = RAILWAY.line.tracks
MIDDLE = np.array([place_origins(TRACKS)["1"] + 2000])


def with_first_fitted(network):
    """Its rectifiers have three quarters and a quarter of its conductance."""
    first, *others = network.substations
    rectifiers = [Rectifier("R1", first.resistance_ohm * 4 / 3), Rectifier("R2", first.resistance_ohm * 4)]
    feeders = [Feeder(f"F{track}", track, first.position_m, first.feeder_ohm) for track in first.tracks]
    return replace(network, substations=(first.fitted(rectifiers, feeders), *others))


FITTED = with_first_fitted(NETWORK)  # West has 2000 V behind 0.02 Ω
R1_OPEN = Switch("West", closed=False, rectifier="R1")


def loaded_supply(**part):
    supply = Supply(FITTED, TRACKS)
    if part:
        supply.set_breaker("West", closed=False, **part)
    supply.solve(MIDDLE, np.array([2e6 + RAILWAY.stock.auxiliary_w]))
    supply.meter()
    return supply


def test_the_plants_rectifiers_share_the_load_and_each_keeps_its_total():
    supply = loaded_supply()
    both_w = supply.flow.substation_w[0]
    supply.set_breaker("West", closed=False, rectifier="R1")
    alone_w = supply.solve(MIDDLE, np.array([2e6])).substation_w[0]
    supply.meter()
    west = supply.readings()["West"]
    assert [part.value for part in west[Quantity.POWER].parts] == pytest.approx([0, alone_w])
    assert [part.value for part in west[Quantity.ENERGY].parts] == pytest.approx(
        [0.75 * both_w, 0.25 * both_w + alone_w]
    )
    assert west[Quantity.ENERGY].value == pytest.approx(both_w + alone_w)


@pytest.mark.parametrize("part", [{"rectifier": "R1"}, {"feeder": "F1"}])
def test_an_open_breaker_passes_for_no_error_of_the_model(part):
    meters = Meters(RAILWAY, FITTED)
    supply = loaded_supply(**part)
    for _ in range(400):
        meters.read(supply.readings())
        meters.compare(MIDDLE, np.array([2e6]))
    assert meters.switches == (Switch("West", closed=False, **part),)
    assert (meters.tripped, meters.fault, meters.lasting_mismatch) == ((), "", "")
    assert meters.network.substations[0].no_load_v == pytest.approx(2000)
    assert meters.auxiliary_w == pytest.approx(RAILWAY.stock.auxiliary_w, abs=10)


def test_nothing_is_learnt_while_a_rectifiers_breaker_is_unknown():
    meters = Meters(RAILWAY, FITTED, switches=(R1_OPEN,))
    closed = Reading(value=1.0, quality=Quality.GOOD, source_time_s=None, age_s=0.0)
    breakers = {Quantity.BREAKER: whole_of(Quantity.BREAKER, {"R1": UNREAD, "R2": closed})}
    meters.read({"West": readings(voltage=1990, current=500) | breakers})
    assert (meters.switches, meters.network.substations[0].no_load_v) == ((R1_OPEN,), 2000)
    assert "West (breaker)" in meters.fault


def test_a_busbar_that_feeds_nothing_has_no_part_in_the_linear_model():
    cut_off = FITTED.switched(
        [Switch("West", closed=False, feeder=each.name) for each in FITTED.substations[0].feeders]
    )
    assert LinearNetwork(cut_off, TRACKS).watts_per_drop == pytest.approx([0, 2000**2 / 0.02])


def test_a_plan_is_priced_on_the_network_of_its_conditions():
    plain = small_railway()
    first, *others = plain.network.substations
    weaker = replace(
        plain.network, substations=(replace(first, resistance_ohm=4 * first.resistance_ohm), *others)
    )
    fitted = with_first_fitted(plain.network)

    def energy_j(network, *switches):
        conditions = small_conditions(plain)._replace(switches=switches)
        circuit = conditions.circuit
        levels = np.ones(len(circuit.stops), int)
        lap = Lap(replace(plain, network=network), conditions)
        return lap.cost(np.array(circuit.dwells_s), np.array(circuit.runs_s), levels).energy_j

    assert energy_j(fitted) == pytest.approx(energy_j(plain.network))
    assert energy_j(fitted, R1_OPEN._replace(substation=first.name)) == pytest.approx(energy_j(weaker))
    assert energy_j(weaker) > 1.001 * energy_j(plain.network)
