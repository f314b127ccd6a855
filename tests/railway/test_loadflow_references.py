"""The load flow against a circuit simulator and against published tables."""

import csv

import pytest

from metropace.railway.errors import SupplyError
from metropace.railway.line import Track
from metropace.railway.network import Network, Substation

from . import spice
from .networks import Instant, Train, random_instant


def test_ngspice_agrees_on_random_networks(program):
    ngspice, compared = program("ngspice"), []
    for seed in range(260):
        instant = random_instant(seed)
        expected = spice.voltages(ngspice, instant)
        if expected is None or len(instant.trains) < 2:
            continue
        flow = instant.solve()
        assert flow.train_v == pytest.approx(expected[1], abs=0.1), seed
        # A busbar with no current may float anywhere.
        for ours_v, amperes, theirs_v in zip(flow.substation_v, flow.substation_a, expected[0], strict=True):
            assert abs(amperes) < 1e-3 or ours_v == pytest.approx(theirs_v, abs=0.1), seed
        compared.append((instant, flow))

    assert len(compared) >= 200
    features = {
        "cut-back": lambda _, flow: flow.rheostat_w > 0,
        "current limiting": lambda _, flow: flow.curtailed_w > 0,
        "inverting": lambda _, flow: flow.inverter_w > 0,
        "outage": lambda case, _: not all(each.in_service for each in case.network.substations),
        "section break": lambda case, _: case.network.section_breaks,
        "branch": lambda case, _: any(train.track == "branch" for train in case.trains),
    }
    for name, shows in features.items():
        assert sum(bool(shows(*each)) for each in compared) >= 15, name


def test_demand_that_is_refused_collapses_in_ngspice_too(program):
    ngspice, refused = program("ngspice"), 0
    for seed in range(1000, 1100):
        instant = random_instant(seed, load=3)
        try:
            instant.solve()
        except SupplyError:
            refused += 1
            assert spice.voltages(ngspice, instant) is None, seed
    assert refused >= 10


@pytest.mark.parametrize(("name", "feeds_m"), [("one_sided", [0]), ("two_sided", [0, 20_000])])
def test_the_recs_3kv_tables(public_data, name, feeds_m):
    substations = tuple(Substation(f"{at_m}", at_m, ("1",), 3571.25, 0.07372, 0.05138) for at_m in feeds_m)
    tracks = {"1": Track("1", 0, 20_000, resistance_ohm_m=0.072043e-3)}
    with public_data(f"dc-network/recs-3kv/{name}.csv").open() as file:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(file)]
    assert len(rows) == 11
    for row in rows:
        # The tables are for 1,000 A, and a train asks for a power.
        train = Train("1", row["position_km"] * 1000, row["pantograph_v"] * 1000)
        flow = Instant(Network(substations, (3800, 3900)), tracks, [train]).solve()
        found = {"position_km": row["position_km"], "pantograph_v": flow.train_v[0]}
        for letter, volts, amperes in zip("ab", flow.substation_v, flow.substation_a, strict=False):
            found |= {f"substation_{letter}_v": volts, f"substation_{letter}_a": amperes}
        assert {key: found[key] for key in row} == pytest.approx(row, abs=0.1)
