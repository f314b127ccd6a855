"""What a scenario does to the plant and to its ATS."""

from dataclasses import replace

import pytest

from metropace.adapters.ats import create_adapter
from metropace.adapters.link import PlantClock
from metropace.config.scenario import Mismatch, SubstationTrip, Withdrawal, load_scenario
from metropace.railway.observations import Quantity
from metropace.simulators.plant.director import Director
from metropace.simulators.plant.plant import Plant
from metropace.simulators.servers.host import Bench, BenchSetup
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.waiting import running, until
from metropace.studies.measures.run import measure
from support.demand import C, trips
from support.studies import simulate


def trip(at_s, duration_s):
    return SubstationTrip(kind="substation-trip", at_s=at_s, substation="Caxingui", duration_s=duration_s)


def test_a_short_outage_within_a_long_one_does_not_end_it(line4):
    recording = simulate(line4, "none", events=[trip(0, 600), trip(10, 20)], warm_up_s=0, duration_s=120)
    assert measure(recording)["substations"]["Caxingui"]["energy_kwh"] == 0


@pytest.mark.parametrize(
    ("outages", "open_s"),
    [
        ([(0, 20), (10, 20)], 30),
        ([(0, 20), (20, 20)], 40),
        ([(0, None), (10, 20)], 60),
        ([(0, 5), (9, 5)], 10),
    ],
)
def test_a_breaker_is_open_while_any_outage_lasts(line4, outages, open_s):
    scenario = replace(load_scenario("calm", line4), events=tuple(trip(*each) for each in outages))
    plant = Plant(line4.railway, trips(C), scenario, seed=0)
    director = Director(plant, scenario, plant.time_s)
    breaker = []
    for _ in range(60):
        director.step()
        breaker.append(plant.supply.readings()["Caxingui"][Quantity.BREAKER].value)
    assert breaker.count(0) == open_s


@pytest.mark.parametrize("reports_stabled", [False, True])
def test_the_ats_can_go_on_reporting_a_stabled_train(line4, reports_stabled):
    scenario = replace(load_scenario("calm", line4), plant=Mismatch(reports_stabled=reports_stabled))
    plant = Plant(line4.railway, trips(C, C), scenario, seed=0)
    while plant.time_s < 1300:  # the first train's duty ends at 1230 s
        plant.step()
    reports = {each.train: each for each in plant.traffic().trains}
    assert list(plant.trains) == ["1"]
    assert sorted(reports) == (["0", "1"] if reports_stabled else ["1"])
    if reports_stabled:
        stabled = reports["0"]
        assert (stabled.trip, stabled.stop, stabled.at_stop) == ("T0", "Fradique Coutinho 1", True)
        assert (stabled.position_m, stabled.speed_m_s, stabled.time_s) == pytest.approx((8932, 0, 1300))
    while not plant.finished:  # it is in nobody's way
        plant.step()


def test_a_withdrawn_train_is_reported_where_its_duty_ended(line4, tmp_path):
    path = tmp_path / "stabled.toml"
    path.write_text("[plant]\nreports_stabled = true\n")
    withdrawal = Withdrawal(kind="withdrawal", at_s=0, train="07")
    recording = simulate(line4, "none", str(path), [withdrawal], duration_s=900)
    (report,) = (each for each in recording.traffic[-1].trains if each.train == "07")
    assert "07" not in recording.trains[-1]
    last = next(trip for trip in recording.timetable.trips if trip.id == "07-001").calls[-1]
    assert (report.stop, report.time_s) == (last.stop, recording.end_s - 1)


async def test_a_stabled_train_is_reported_over_the_simulated_server(line4):
    site = on_loopback(replace(line4, links=(), service=None, listed_timetable=trips(C, C)))
    scenario = replace(load_scenario("calm", site), plant=Mismatch(reports_stabled=True))
    bench = Bench(BenchSetup(site, scenario, start_s=1300))  # the first train's duty ends at 1230 s
    adapter = create_adapter(site.ats, PlantClock())
    async with bench.serving(), running(adapter.run()):
        view = await until(adapter.latest)
    assert list(bench.plant.trains) == ["1"]
    assert {each.train: each.stop for each in view.traffic.trains}["0"] == "Fradique Coutinho 1"
