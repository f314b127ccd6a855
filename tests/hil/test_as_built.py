"""The daemon follows rectifiers and feeders over all three protocols, as the plant's breakers open."""

import math

import pytest

from metropace.config.scenario import SubstationTrip
from metropace.config.site import load_site
from metropace.railway.network import Switch
from metropace.railway.observations import Quantity
from metropace.railway.parts import by_point, quantity_of
from metropace.service.console.views import Views
from metropace.studies.bench.programs import launch
from metropace.studies.bench.rig import rig
from metropace.studies.bench.waiting import until
from support.as_built import as_built
from support.metrics import scrape

TRIPS = [
    Switch("Caxingui", closed=False, rectifier="R2"),
    Switch("Caxingui", closed=False, feeder="F2"),
    Switch("Pinheiros", closed=False, rectifier="R2"),
    Switch("Pinheiros", closed=False, feeder="F2"),
    Switch("Luz", closed=False, rectifier="R1"),
    Switch("Luz", closed=False, feeder="F1"),
]
# A register holds whole kilowatts and whole watt-hours.
TOLERANCES = {Quantity.VOLTAGE: 1, Quantity.POWER: 1e3, Quantity.ENERGY: 3600}


async def step_and_read(line, seconds):
    """Let the daemon's links catch up with the plant in each second, and end on a cycle."""

    def agrees(feed, key, value):
        truth = by_point(line.plant.supply.readings()[feed.link.substation])[key].value
        point = feed.link.points[key]
        error = math.remainder(value - truth, point.wraps_at * point.factor if point.wraps_at else math.inf)
        return abs(error) <= TOLERANCES.get(quantity_of(key), 0)

    def is_read():
        feeds = line.daemon.feeds
        return all(agrees(feed, key, each.value) for feed in feeds for key, each in feed.readings().items())

    for _ in range(seconds):
        await line.step()
        await until(is_read)
    line.daemon.timed_cycle()


def breaker_alarms(daemon):
    return {key: alarm.cause for key, alarm in daemon.alarms.standing.items() if key.name.endswith("-open")}


@pytest.mark.slow
async def test_open_breakers_reach_the_model_the_alarms_the_console_and_the_metrics(tmp_path):
    site = load_site(as_built(tmp_path / "site")).with_settings(full={"planner_steps": 20})
    journal = tmp_path / "journal.sqlite"
    async with rig(site, "full", journal=journal) as line:
        daemon = line.daemon
        views = Views(daemon)
        await line.all_links_up()
        await step_and_read(line, 1)
        assert (breaker_alarms(daemon), daemon.controller.regulator.switches) == ({}, ())

        for trip in TRIPS:
            part = {"rectifier": trip.rectifier} if trip.rectifier else {"feeder": trip.feeder}
            line.play(
                SubstationTrip(
                    kind="substation-trip", at_s=0, duration_s=2, substation=trip.substation, **part
                )
            )
        await step_and_read(line, 1)
        assert list(daemon.controller.regulator.switches) == TRIPS
        assert daemon.controller.regulator.tripped == ("Luz",)
        assert list(daemon.planner._wanted.switches) == TRIPS
        assert breaker_alarms(daemon) == {
            (
                "substation-open" if trip.rectifier else "feeder-open",
                trip.substation,
            ): f"open: {trip.rectifier or trip.feeder}"
            for trip in TRIPS
        }
        shown = {each["name"]: each for each in views.live()["substations"]}["Caxingui"]
        assert (shown["breaker_closed"], shown["open_rectifiers"], shown["open_feeders"]) == (
            True,
            ["R2"],
            ["F2"],
        )
        metrics = await scrape(line.url)
        assert metrics["metropace_link_up", "Caxingui/relay", "modbus"] == 1
        assert metrics["metropace_feeder_breaker_closed", "F2", "Pinheiros"] == 0
        assert metrics["metropace_rectifier_power_watts", "R2", "Caxingui"] == 0
        true_w = line.plant.supply.readings()["Pinheiros"][Quantity.POWER].value
        assert metrics["metropace_substation_power_watts", "Pinheiros"] == pytest.approx(true_w, abs=2e3)

        await step_and_read(line, 2)
        assert (breaker_alarms(daemon), daemon.controller.regulator.switches) == ({}, ())
    async with launch("replay", journal) as program:
        assert (await program.ended())[0] == 0
