"""The daemon regulates through our own OPC UA model, behind which the ATS knows only blocks."""

import json

import aiohttp
import pytest

from metropace.studies.bench.rig import rig
from support.cli import metropace
from support.metrics import scrape


@pytest.mark.slow
async def test_trains_are_commanded_shown_as_estimates_and_replayed(line4, tmp_path):
    site = line4.with_settings(ats={"block_m": 300, "gives": []}, service={"trains": 8})
    journal = tmp_path / "journal.sqlite"
    async with rig(site, "rt", substations=False, journal=journal) as line:
        await line.step(150)
        line.plant.calls.clear()
        await line.step(150)
        assert len(line.plant.calls) > 8
        assert all(call.commanded for call in line.plant.calls)
        assert line.daemon.controller.alarms == {}

        metrics = await scrape(line.url)
        live_url = line.url.replace("/metrics", "/api/v1/live")
        async with aiohttp.ClientSession() as session, session.get(live_url, raise_for_status=True) as answer:
            trains = (await answer.json())["trains"]
    assert len(trains) == 8
    for train in trains:
        assert train["stop"] in site.railway.line.stops
        assert train["uncertainty"]["arrival_s"] > 0
        assert train["timetable_delay_s"] is None
        assert ("metropace_train_arrival_uncertainty_seconds", train["id"]) in metrics
        assert ("metropace_train_timetable_delay_seconds", train["id"]) not in metrics

    replayed = metropace("replay", journal, "--json")
    assert replayed.status == 0
    assert json.loads(replayed.out)["mismatches"] == 0
