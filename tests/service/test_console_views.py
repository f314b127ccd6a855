import json
import math
from dataclasses import replace

import pytest

from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.service.console import layout
from metropace.service.console.history import History
from metropace.service.console.views import Views
from metropace.service.daemon.daemon import Daemon
from metropace.studies.bench.rig import rig
from support.sites import SAMPLE


async def test_the_views_agree_with_the_plant(line4):
    async with rig(line4, "rorr", substations=False) as line:
        views, plant, agreements = Views(line.daemon), line.plant, []
        first_m, first_calls = plant.metres_run, len(plant.calls)
        for _ in range(100):
            metres_run, calls = plant.metres_run - first_m, list(plant.calls)[first_calls:]
            powers_w = {name: plant.fleet.movers["power"][each.index] for name, each in plant.trains.items()}
            await line.step()
            for train in views.live()["trains"]:
                if abs(power_w := powers_w[train["id"]]) > 1e6:
                    agreements.append(train["traction"] == ("drawing" if power_w > 0 else "regenerating"))
        live, diagram = views.live(), views.diagram()
        line.daemon.segments.step(line.daemon.snapshot._replace(traffic_age_s=60))
        doubted = views.live()["trains"]

    json.dumps([live, diagram], allow_nan=False)
    assert [(each["doubt"], each["from_stop"], each["share"]) for each in doubted] == [
        ("stale", each["from_stop"], each["share"]) for each in live["trains"]
    ]
    assert len(agreements) > 50
    assert sum(agreements) > 0.85 * len(agreements)  # the plant's is the mean of the last second
    assert live["totals"]["train_km"] == pytest.approx(metres_run / 1e3, rel=0.01)
    assert live["totals"]["energy_kwh"] is None
    left = {(call.train, call.visit.stop): call.departure_s for call in calls}
    seen = {
        (each["train"], call["stop"]): call["departure_s"]
        for each in diagram["trains"]
        for call in each["past"]
        if call["departure_s"]
    }
    assert len(left) == live["totals"]["departures"] > 3
    assert {key: seen[key] for key in left} == pytest.approx(left, abs=0.1)


def test_energy_is_summed_across_a_bad_reading_and_a_meter_reset(line4):
    history = History(line4.railway)
    view = Daemon(line4, "rt").view
    good, bad = Quality.GOOD, Quality.INVALID
    for kwh, quality in [
        (5000, good),
        (5002, good),
        (0, bad),
        (math.nan, good),
        (5005, good),
        (0, good),
        (1, good),
    ]:
        readings = {"Luz": {Quantity.ENERGY: Reading(kwh * 3.6e6, quality, None, 0)}}
        view = replace(view, time_s=view.time_s + 1, substations=readings)
        history.note(view)
    assert history.totals()["energy_kwh"] == 2 + 3 + 1


@pytest.mark.parametrize(
    ("branch", "wanted"),
    [
        ("ABXY", {"X": (2, 1), "Y": (3, 1)}),
        ("YXBA", {"X": (2, 1), "Y": (3, 1)}),
        ("XYCD", {"X": (0, 1), "Y": (1, 1)}),
        ("AXD", {"X": (1.5, 1)}),
    ],
)
def test_a_branch_lies_below_its_trunk_on_the_side_that_it_leads_to(line4, branch, wanted):
    places = layout.station_places(replace(line4.railway.line, stops={}), ["ABCD", branch])
    trunk = {"A": (0, 0), "B": (1, 0), "C": (2, 0), "D": (3, 0)}
    assert {name: (each["column"], each["row"]) for name, each in places.items()} == trunk | wanted


def test_a_branched_site_is_laid_out_before_the_ats_has_spoken():
    views = Views(Daemon(replace(load_site(SAMPLE), links=(), standby=None), "rorr", keeps_state=False))
    rows = {each["name"]: each["row"] for each in views.line()["stations"]}
    assert rows["Oeste"] == rows["Junção"] == 0
    assert {rows["Colina"], rows["Praia"]} == {0, 1}
    assert (views.live()["stale"], views.live()["trains"], views.diagram()["time_s"]) == (True, [], None)
