"""Dwells and runs drawn from recorded stop events."""

import datetime
import math
import runpy
import statistics
from dataclasses import replace
from pathlib import Path

import pytest

from metropace.config.problems import BadInput
from metropace.config.readers.recorded import Variation
from metropace.config.scenario import Passengers, Scenario, load_scenario
from metropace.railway.timetable import Visit, clock_text
from metropace.simulators.plant.draws import SlowRuns
from metropace.simulators.plant.plant import Plant
from metropace.studies.measures.run import measure
from metropace.studies.simulation.loop import Case, run_case
from support.one_train import TIMETABLE

LEG = ("Pinheiros 1", "Faria Lima 1")
TIMES = {
    "clock": clock_text,
    "Unix": lambda seconds: 1_700_000_000 + seconds,
    "dated": lambda seconds: datetime.datetime(2024, 2, 7) + datetime.timedelta(seconds=seconds),
}


def loaded(folder, site, table, keys=""):
    (folder / "events.csv").write_text(table, encoding="utf-8")
    (folder / "real.toml").write_text(f'[recorded]\nfile = "events.csv"\n{keys}')
    return load_scenario(str(folder / "real.toml"), site).recorded


def trips(time=clock_text):
    """Trip n stands 40 + n s at Pinheiros, runs 95 + n s, and stands 30 s, or 80 s if it is the last."""
    rows = ["trip,stop,arrival,departure"]
    for n in range(11):
        now_s = 86_000 + 200 * n
        calls = (
            ("West", n, 50),
            ("PINHEIROS", 40 + n, 95 + n),
            ("Faria Lima", 30 + 50 * (n == 10), 60),
            ("East", 9 * n, 0),
        )
        for stop, dwell_s, run_s in calls:
            rows.append(f"{n},{stop},{time(now_s)},{time(now_s + dwell_s)}")
            now_s += dwell_s + run_s
    return "\n".join(rows)


@pytest.mark.parametrize("form", TIMES)
def test_places_get_their_own_spread_or_the_pool_without_the_ends_of_trips(tmp_path, line4, form):
    recorded = loaded(tmp_path, line4, trips(TIMES[form]))
    own = [*range(-5, 6)]
    assert list(recorded.dwell_extra_s["Pinheiros 1"]) == own
    assert list(recorded.dwell_extra_s["Paulista 1"]) == sorted([*own, *[0] * 10, 50])
    assert recorded.run_ratio[LEG] == pytest.approx([n / 100 for n in range(95, 106)])
    assert len(recorded.run_ratio["Faria Lima 1", "Fradique Coutinho 1"]) == 33


def test_durations_with_layovers_and_a_cap(tmp_path, line4):
    rows = [f"A,{20 + n},B,{95 + n}\nLong,{200 + 9 * n}\nEnd,{9 * n}" for n in range(11)]
    table = "\n".join(["stop,dwell_s,to_stop,run_s", *rows, "Rare,1", "Rare,99"])
    recorded = loaded(tmp_path, line4, table, 'terminals = ["End"]\nmax_extra_s = 2')
    assert recorded.dwell_extra_s["Paulista 1"] == (-5, -4, -3, -2, -1, 0, 1, 2, 2, 2, 2)
    assert max(recorded.run_ratio[LEG]) == 1.02


@pytest.mark.parametrize(
    ("table", "keys", "message"),
    [
        ("stop,dwell_s\nA,20", "", "events.csv: no stop has 10 dwells"),
        ("stop,dwel_s\nA,20", "", "events.csv:1: dwel_s: unknown column 'dwel_s'; did you mean 'dwell_s'"),
        ("stop,run_s\nA,20", "", "events.csv:2: to_stop: a value is required"),
        ("stop,arrival,departure\nA,23:59,0:01", "", "events.csv:2: departure: is before"),
        ("stop,arrival,departure\nA,6:00,1700000000", "", "events.csv:2: departure: has a date"),
        ("stop,arrival\nA,01/02/2024 6:00", "", "events.csv:2: arrival: '01/02/2024 6:00' is not a time"),
        (trips(), 'terminals = ["Wesst"]', "real.toml:3: recorded.terminals: unknown stop 'Wesst'; did you"),
        (trips(), 'terminal = ["West"]', "real.toml:3: recorded.terminal: unknown key 'terminal'; did you"),
    ],
    ids=range(8),
)
def test_a_bad_record_is_refused(tmp_path, line4, table, keys, message):
    with pytest.raises(BadInput) as failure:
        loaded(tmp_path, line4, table, keys)
    assert message in str(failure.value)


def one_train(site, recorded):
    plant = Plant(site.railway, TIMETABLE, Scenario("", recorded=recorded), seed=0)
    while not plant.finished:
        plant.step()
    assert not plant.fleet.movers["overspeed"].any()
    first, second, _ = plant.calls
    return first.ready_s - first.arrival_s, second.arrival_s - first.departure_s


@pytest.mark.parametrize(("ratio", "stretch"), [(0.5, 1), (1.2, 1.2), (4, 4)])
def test_the_plant_stands_and_runs_as_drawn_but_never_faster(line4, ratio, stretch):
    _, level_s = one_train(line4, None)
    dwell_s, run_s = one_train(line4, Variation({LEG[0]: (30,)}, {LEG: (ratio,)}))
    assert dwell_s == pytest.approx(16 + 4 * math.log(2) + 30)
    assert run_s == pytest.approx(level_s * stretch, abs=0.05)


def test_runs_follow_the_sample_in_any_order_of_asking():
    recorded = Variation({}, {LEG: (0.9, 1.0, 1.1, 1.5)})
    visits = [Visit(LEG[0], 0, 0, str(n), str(n)) for n in range(2000)]

    def drawn(seed, order):
        runs = SlowRuns(recorded, seed)
        return {visit: runs.stretch("01", visit, LEG) for visit in order}

    assert drawn(1, visits) == drawn(1, visits[::-1]) != drawn(2, visits)
    assert statistics.fmean(drawn(1, visits).values()) == pytest.approx(1.15, abs=0.015)


def test_controllers_meet_the_same_dwells(tmp_path, line4):
    scenario = Scenario("", Passengers(dwell_per_headway=0), recorded=loaded(tmp_path, line4, trips()))
    case = Case(line4, "conventional", scenario, duration_s=400, warm_up_s=0)
    needed = []
    for recording in map(run_case, (case, replace(case, controller="rt"))):
        assert measure(recording)["violations"] == 0
        calls = recording.plant.calls
        needed.append({(call.train, call.visit): round(call.ready_s - call.arrival_s, 6) for call in calls})
    both = needed[0].keys() & needed[1].keys()
    assert len({needed[0][key] for key in both}) > 5
    assert all(needed[0][key] == needed[1][key] for key in both)


@pytest.mark.slow
def test_the_blue_line_week_has_its_published_spread(tmp_path, line4, public_data):
    write_scenario = runpy.run_path(str(Path(__file__).parents[2] / "benchmarks/blue_line.py"))[
        "write_scenario"
    ]
    path = write_scenario(public_data("operations/mbta-blue-2016-07"), tmp_path)
    table = (tmp_path / "blue-line.csv").read_text()
    assert table.count("\n") == 1 + 11_753 + 9426
    (tmp_path / "blue-line.csv").write_text(
        table.replace("70045,", f"{LEG[0]},").replace("70043,", f"{LEG[1]},")
    )
    recorded = load_scenario(path, line4).recorded
    maverick, run = recorded.dwell_extra_s[LEG[0]], recorded.run_ratio[LEG]
    assert (len(maverick), maverick[-1]) == (992, 1872 - 59)
    assert (len(run), run[-1]) == (968, 532 / 89)
