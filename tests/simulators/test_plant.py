import itertools
from dataclasses import replace

import numpy as np
import pytest

from metropace.config.scenario import DoorHold, SubstationTrip, load_scenario
from metropace.railway.commands import Command, Outcome
from metropace.railway.errors import SupplyError
from metropace.railway.settings.regulation import Driving
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.simulators.plant.plant import Plant
from metropace.studies.measures.run import all_calls, measure
from support.studies import seconds_stopped_in_tunnel, simulate

CALLS = (
    Call("Pinheiros 1", 976, 1000),
    Call("Faria Lima 1", 1069.7, 1093.7),
    Call("Fradique Coutinho 1", 1167.2, 1191),
)
COMMAND = Command(
    "01",
    "A",
    "Pinheiros 1",
    earliest_departure_s=1005,
    level=4,
    sequence=5,
    expiry_s=1010,
    epoch=2,
    reason="",
)


@pytest.fixture
def plant(line4):
    """One train, standing at Pinheiros since 976 s and ready at 994 s."""
    plant = Plant(
        line4.railway, Timetable((Trip("A", "", "01", CALLS),)), load_scenario("calm", line4), seed=0
    )
    run_to(plant, 980)
    return plant


def run_to(plant, time_s):
    while plant.time_s < time_s:
        plant.step()


@pytest.mark.parametrize(
    ("changes", "departure_s", "level"),
    [
        ({}, 1005, 4),
        ({"earliest_departure_s": 996.5}, 996.5, 4),
        ({"earliest_departure_s": 985}, 994, 4),  # never before it is ready
        ({"earliest_departure_s": 1100}, 1010, 2),  # the hold ends with the command
        ({"expiry_s": 990}, 1000, 2),
        ({"stop": "Faria Lima 1"}, 1000, 2),
    ],
    ids=str,
)
def test_a_train_obeys_a_command_until_it_expires(plant, changes, departure_s, level):
    assert plant.apply(COMMAND._replace(**changes)) is Outcome.APPLIED
    run_to(plant, 1020)
    assert (plant.calls[0].departure_s, plant.calls[0].level) == (pytest.approx(departure_s), level)


@pytest.mark.parametrize(
    ("changes", "outcome"),
    [
        ({}, Outcome.REPEATED),
        ({"sequence": 4}, Outcome.REPEATED),
        ({"sequence": 6}, Outcome.APPLIED),
        ({"sequence": 1, "epoch": 3}, Outcome.APPLIED),
        ({"sequence": 6, "epoch": 1}, Outcome.DEPOSED),
        ({"sequence": 6, "expiry_s": 980}, Outcome.EXPIRED),
        ({"sequence": 6, "level": 5}, Outcome.INVALID),
        ({"sequence": 6, "train": "02"}, Outcome.INVALID),
        ({"sequence": 6, "stop": "Luz 1"}, Outcome.INVALID),
        ({"sequence": 6, "earliest_departure_s": float("nan")}, Outcome.INVALID),
    ],
    ids=str,
)
def test_the_answer_to_a_second_command(plant, changes, outcome):
    plant.apply(COMMAND)
    assert plant.apply(COMMAND._replace(**changes)) is outcome


def test_a_command_for_a_stop_already_left_is_too_late_and_the_train_ends_its_duty(plant):
    run_to(plant, 1001)
    assert plant.apply(COMMAND) is Outcome.TOO_LATE
    run_to(plant, 1192)
    assert plant.finished
    assert plant.metres_run == pytest.approx(8932 - 7064)


@pytest.mark.parametrize(
    ("name", "driving"), [("conventional", Driving.CEILING), ("coasting", Driving.COASTING)]
)
def test_a_lap_takes_the_time_and_energy_of_the_level_tables(line4, name, driving):
    runs = [levels[2] for levels in line4.railway.driven(driving).levels.values()]
    cycle_s = line4.service.cycle_s(line4.railway)
    recording = simulate(line4, name, "calm", trains=1, warm_up_s=0, duration_s=round(cycle_s))
    measures = measure(recording)
    assert max(abs(call.arrival_s - call.visit.arrival_s) for call in all_calls(recording)) < 0.1
    assert measures["pantograph_kwh"] - measures["auxiliary_kwh"] == pytest.approx(
        sum(run.net_j for run in runs) / 3.6e6, rel=0.005
    )
    assert measures["train_km"] == pytest.approx(2 * (15.447 - 2.050), abs=0.01)


@pytest.mark.parametrize("scenario", ["everyday", "substation-out"])
def test_energy_balances_at_every_step(line4, scenario):
    recording = simulate(line4, "rt", scenario, trains=12, duration_s=900)
    for flow, asked_w in zip(recording.flows, recording.powers_w, strict=True):
        assert flow.rectifier_w == pytest.approx(asked_w.sum() + flow.rheostat_w + flow.loss_w, abs=10)
    assert max(flow.rheostat_w for flow in recording.flows) > 1e6


@pytest.mark.slow
@pytest.mark.parametrize("trains", [19, 45])
def test_trains_queue_behind_a_held_one_and_never_come_too_close(line4, trains):
    """Judged from the reported positions alone. With 45 trains the line is beyond its capacity."""
    hold = [DoorHold(kind="door-hold", at_s=0, stop="Oscar Freire 1", hold_s=400)]
    recording = simulate(line4, "none", events=hold, trains=trains, warm_up_s=0, duration_s=1200)
    gaps_m = []
    for traffic, track in itertools.product(recording.traffic, "12"):
        on_line = (
            each for each in traffic.trains if each.track == track and each.position_m < 15447
        )  # Luz has two sidings
        gaps_m += list(np.diff(sorted(each.position_m for each in on_line)))
    assert 129 + 30 - 0.01 <= min(gaps_m) < 129 + 30 + 6
    assert seconds_stopped_in_tunnel(recording) > 100
    speeds = np.array([[train.speed_m_s for train in each.trains] for each in recording.traffic[200:]])
    assert speeds.max() <= 80 / 3.6 + 1e-6
    assert -0.98 - 1e-6 <= np.diff(speeds, axis=0).min() <= np.diff(speeds, axis=0).max() <= 1.12 + 1e-6
    assert (speeds[-200:].max(axis=0) > 0).all()
    assert measure(recording)["violations"] == 0


def test_lost_separation_is_counted(line4):
    recording = simulate(line4, "none", "calm", duration_s=5)
    plant = recording.plant
    distances_m = plant.fleet.distance_m.copy()
    for train in plant.trains.values():
        plant.fleet.distance_m[train.index] += 5000 * (not train.at_stop and train.index % 2)
    plant.protection.grant_authorities()
    plant.fleet.distance_m[:] = distances_m
    recording.end()
    assert measure(recording)["violations_by_kind"]["lost_separation"] > 0


def test_a_restriction_holds_until_the_tail_has_cleared_it(line4):
    recording = simulate(line4, "flat-out", "restriction", warm_up_s=1000, duration_s=600)
    reports = [train for each in recording.traffic for train in each.trains if train.track == "1"]
    assert max(each.speed_m_s for each in reports if 9500 <= each.position_m <= 9929) == pytest.approx(
        25 / 3.6
    )
    assert min(each.speed_m_s for each in reports if 9960 <= each.position_m <= 10000) > 30 / 3.6


def test_passengers_follow_the_stated_distribution_and_are_the_same_for_every_controller(line4):
    def needs_s(name, seed):
        scenario = load_scenario("everyday", line4)
        scenario = replace(
            scenario, passengers=scenario.passengers.model_copy(update={"dwell_per_headway": 0})
        )
        railway = line4.railway
        plant = Plant(railway, line4.timetable, scenario, seed)
        visits = [
            (train, visit)
            for train, duty in line4.timetable.duties.items()
            for visit in duty.visits
            if "reversal" not in visit.stop
        ]
        order = visits if name == "forwards" else visits[::-1]
        return {
            key: plant.platforms.dwell_s(key[0], railway.line.stops[key[1].stop], key[1], 0) for key in order
        }

    needs = needs_s("forwards", 1)
    assert needs == needs_s("backwards", 1) != needs_s("forwards", 2)
    # 98 % of stops take 18 + 4 e^(−1/2) s on average, and 2 % take 16 + 4 + 25 s.
    assert np.mean(list(needs.values())) == pytest.approx(
        0.98 * (18 + 4 * np.exp(-0.5)) + 0.02 * 45, abs=0.15
    )
    assert min(needs.values()) == 18


def test_a_crowd_lengthens_dwells_at_its_station_alone(line4):
    calls = [
        call
        for call in all_calls(simulate(line4, "none", "crowd", warm_up_s=901, duration_s=900))
        if call.arrival_s > 18901
    ]
    least_s = {
        stop: min(call.ready_s - call.arrival_s for call in calls if call.visit.stop.startswith(stop))
        for stop in ("Pinheiros", "Butantã")
    }
    assert least_s == pytest.approx({"Pinheiros": 30, "Butantã": 18})


def test_a_weak_supply_slows_trains_that_limit_their_current_and_stops_the_run_otherwise(line4):
    names = ("Caxingui", "Pinheiros", "Fradique Coutinho", "Paulista")
    trips = [SubstationTrip(kind="substation-trip", at_s=0, substation=name) for name in names]
    with pytest.raises(SupplyError, match=r"at 05:\d\d:\d\d, the network cannot feed .* m on track"):
        simulate(line4, "none", "calm", trips, duration_s=300)

    site = line4.with_settings(power={"current_limit_end_v": 1000, "current_limit_start_v": 1200})
    recording = simulate(site, "none", "calm", trips, duration_s=300)
    assert 1000 <= min(flow.train_v.min() for flow in recording.flows) < 1200
    assert measure(recording)["lateness_s"] > 5
    for flow, asked_w in zip(recording.flows, recording.powers_w, strict=True):
        assert flow.rectifier_w == pytest.approx(asked_w.sum() + flow.rheostat_w + flow.loss_w, abs=10)
