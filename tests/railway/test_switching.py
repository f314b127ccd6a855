"""Rectifiers and feeders: the network that their breakers make, and the sums of their readings."""

import math
import re
import subprocess

import pytest

from metropace.railway.errors import SupplyError
from metropace.railway.line import Track
from metropace.railway.meter import StepKind, SubstationMeter
from metropace.railway.network import Feeder, Network, Rectifier, SectionBreak, Substation, Switch
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.parts import UNREAD, PartQuantity, by_point, by_quantity, whole_of
from metropace.railway.switching import Outage, as_read, outage_of

from .networks import Instant, Train

# One track of 0.05 Ω/km. A feeds both sides of a break at 1 km, and B is at 3 km.
TRACKS = {"1": Track("1", 0, 3000, resistance_ohm_m=5e-5)}
A = Substation("A", 1000, (), 1600, 1.0).fitted(
    [Rectifier("R1", 0.03), Rectifier("R2", 0.06)],
    [Feeder("west", "1", 990, 0.004), Feeder("east", "1", 1010, 0.004)],
)
NETWORK = Network(
    (A, Substation("B", 3000, ("1",), 1600, 0.02)), (1800, 1900), section_breaks=(SectionBreak("1", 1000),)
)
POWER_W = 3e6


def opened(**part):
    return Switch("A", closed=False, **part)


def in_parallel(one, other):
    return one * other / (one + other)


TO_A_OHM = 0.004 + 990 * 5e-5  # from a train at 2 km
TO_B_OHM = 0.02 + 1000 * 5e-5


@pytest.mark.parametrize(
    ("switches", "ohm"),
    [
        ([], in_parallel(0.02 + TO_A_OHM, TO_B_OHM)),
        ([opened(rectifier="R1")], in_parallel(0.06 + TO_A_OHM, TO_B_OHM)),
        ([opened(rectifier="R2")], in_parallel(0.03 + TO_A_OHM, TO_B_OHM)),
        ([opened(feeder="west")], in_parallel(0.02 + TO_A_OHM, TO_B_OHM)),
        ([opened(feeder="east")], TO_B_OHM),
        ([opened(rectifier="R1"), opened(rectifier="R2")], TO_B_OHM),
        ([opened()], TO_B_OHM),
        ([opened(feeder="gone since the plan was stored")], in_parallel(0.02 + TO_A_OHM, TO_B_OHM)),
    ],
)
def test_one_train_sees_the_resistance_that_the_breakers_leave(switches, ohm):
    """V (1600 − V) / R = P."""
    flow = Instant(NETWORK.switched(switches), TRACKS, [Train("1", 2000, POWER_W)]).solve()
    assert flow.train_v[0] == pytest.approx(800 + math.sqrt(800**2 - POWER_W * ohm), abs=0.01)


def test_an_open_feeder_leaves_its_side_of_the_break_dead():
    with pytest.raises(SupplyError, match="no substation in service feeds the train at 500 m"):
        Instant(NETWORK.switched([opened(feeder="west")]), TRACKS, [Train("1", 500, POWER_W)]).solve()


CIRCUIT = """A's busbar, with each rectifier and breaker as an element, and trains at 0.5 and 2 km
B1 bus 0 I=-{R1}*max(1600-V(bus),0)/0.03
B2 bus 0 I=-{R2}*max(1600-V(bus),0)/0.06
BB b 0 I=-max(1600-V(b),0)/0.02
Rwest bus w 0.004
Reast bus e {east_ohm}
Rw w near 0.0245
Re e far 0.0495
Rb far b 0.05
Bnear near 0 I=1e6/max(V(near),800)
Bfar far 0 I=2e6/max(V(far),800)
.nodeset V(bus)=1500 V(b)=1500 V(near)=1500 V(far)=1500
.options reltol=1e-8
.control
set numdgt=10
op
print v(bus) v(near) v(far)
quit
.endc
.end
"""


@pytest.mark.parametrize("open_parts", [(), ("R1",), ("R2", "east"), ("R1", "R2")])
def test_ngspice_agrees(program, open_parts):
    closed = {name: int(name not in open_parts) for name in ("R1", "R2")}
    circuit = CIRCUIT.format(**closed, east_ohm=1e12 if "east" in open_parts else 0.004)
    done = subprocess.run(
        [program("ngspice"), "-n", "-b"], input=circuit, capture_output=True, text=True, timeout=30
    )
    expected_v = [float(volts) for volts in re.findall(r"^v\(\w+\) = (\S+)$", done.stdout, re.MULTILINE)]
    switches = [opened(feeder=name) if name == "east" else opened(rectifier=name) for name in open_parts]
    trains = [Train("1", 500, 1e6), Train("1", 2000, 2e6)]
    flow = Instant(NETWORK.switched(switches), TRACKS, trains).solve()
    assert [flow.substation_v[0], *flow.train_v] == pytest.approx(expected_v, abs=0.01)


def good(value, age_s=0.0):
    return Reading(value=value, quality=Quality.GOOD, source_time_s=None, age_s=age_s)


def breakers(quantity=Quantity.BREAKER, **positions):
    parts = {name: good(value) if isinstance(value, int) else value for name, value in positions.items()}
    return {quantity: whole_of(quantity, parts)}


def test_a_whole_is_the_sum_of_its_parts_and_as_old_as_the_oldest():
    points = {
        Quantity.VOLTAGE: good(1500),
        PartQuantity(Quantity.POWER, "R1"): good(2e6, age_s=3),
        PartQuantity(Quantity.POWER, "R2"): good(1e6),
        PartQuantity(Quantity.BREAKER, "R1"): good(1),
        PartQuantity(Quantity.BREAKER, "R2"): good(0),
        PartQuantity(Quantity.FEEDERS, "west"): good(1),
        PartQuantity(Quantity.FEEDERS, "east"): good(0),
    }
    readings = by_quantity(points)
    values = {quantity: each.value for quantity, each in readings.items()}
    assert values == {"voltage": 1500, "power": 3e6, "breaker": 1, "feeders": 0}
    assert readings[Quantity.POWER].age_s == 3
    assert by_point(readings).items() >= points.items()
    assert [str(key) for key in points][2::3] == ["power of rectifier R2", "breaker of feeder west"]


@pytest.mark.parametrize("quantity", [Quantity.POWER, Quantity.BREAKER])
def test_a_missing_part_does_not_pass_for_a_smaller_whole(quantity):
    whole = whole_of(quantity, {"R1": good(1), "R2": UNREAD})
    assert (whole.quality, math.isnan(whole.value)) == (Quality.INVALID, True)


def test_each_breaker_keeps_its_last_state_while_it_cannot_be_read():
    last = A.switched([opened(rectifier="R1"), opened(feeder="east")])
    readings = breakers(R1=good(1, age_s=60), R2=0) | breakers(Quantity.FEEDERS, west=0, east=UNREAD)
    now = as_read(A, last, readings, stale_s=15)
    assert (now.in_service, now.tracks) == (False, ())


SPARE = A.fitted([Rectifier("R1", 0.04), Rectifier("R2", 0.04, closed=False)], A.feeders)


def test_one_breaker_for_all_rectifiers_brings_back_only_those_that_the_site_runs():
    tripped = as_read(SPARE, SPARE, {Quantity.BREAKER: good(0)})
    assert not tripped.in_service
    assert as_read(SPARE, tripped, {Quantity.BREAKER: good(1)}) == SPARE


@pytest.mark.parametrize(
    ("site", "readings", "outage"),
    [
        (A, breakers(R1=1, R2=1), Outage()),
        (A, breakers(R1=1, R2=0), Outage(rectifiers=("R2",))),
        (A, breakers(R1=0, R2=0), Outage(is_out=True, rectifiers=("R1", "R2"))),
        (A, breakers(Quantity.FEEDERS, east=0), Outage(feeders=("east",))),
        (SPARE, breakers(R1=1, R2=0), Outage()),
        (SPARE, breakers(R1=0, R2=1), Outage()),
        (SPARE, breakers(R1=0, R2=0), Outage(is_out=True, rectifiers=("R1",))),
    ],
)
def test_an_outage_is_what_is_open_and_not_made_up_for(site, readings, outage):
    assert outage_of(site, readings) == outage


def test_one_meters_reset_does_not_hide_behind_the_others_rise():
    meter = SubstationMeter(A, lag_s=0)

    def read(now_s, first, second):
        return meter.read(whole_of(Quantity.ENERGY, {"R1": first, "R2": second}), now_s)

    assert (read(0, good(5e6), UNREAD), meter.has_been_read) == ({}, False)
    read(1, good(5e6), good(50e6))
    steps = read(2, good(8e6), good(0))
    assert [step.kind for step in steps.values()] == [StepKind.STEADY, StepKind.JUMP]
    read(3, good(9e6), UNREAD)
    assert meter.drawn_j == 3e6
    read(4, good(10e6), good(2e6))
    assert (meter.drawn_j, meter.net_j) == (7e6, 7e6)
