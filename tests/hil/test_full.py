"""The `full` controller over real sockets."""

import asyncio

import pytest

from metropace.config.scenario import SpeedRestriction, SubstationTrip
from metropace.railway.observations import Quantity
from metropace.studies.bench.rig import rig
from metropace.studies.bench.waiting import until
from metropace.studies.measures.run import measure
from support.metrics import scrape
from support.studies import simulate


@pytest.fixture(scope="module")
def site(line4):
    # The plant is stepped by hand here, so a reading's age in real seconds says nothing.
    return line4.with_settings(full={"planner_steps": 500, "stale_readings_s": 600})


@pytest.mark.slow
async def test_the_meters_show_the_energy_that_simulate_gives(site):
    expected = measure(await asyncio.to_thread(simulate, site, "full", "calm", warm_up_s=0, duration_s=600))
    async with rig(site, "full") as line:

        async def meters_j():
            true = line.plant.supply.readings()

            def read():
                return [feed.readings()[Quantity.ENERGY].value for feed in line.daemon.feeds]

            wanted = [true[feed.link.substation][Quantity.ENERGY].value for feed in line.daemon.feeds]
            await until(lambda: read() == pytest.approx(wanted, abs=3600, rel=1e-6))
            return sum(read())

        await line.all_links_up()
        before_j = await meters_j()
        await line.step()
        await until(lambda: line.daemon.planner.plan)
        await line.step(599)
        metered_kwh = (await meters_j() - before_j) / 3.6e6
    # Auxiliaries are left out, or they would hide a difference.
    auxiliary_kwh = expected["auxiliary_kwh"]
    assert metered_kwh - auxiliary_kwh == pytest.approx(expected["rectifier_kwh"] - auxiliary_kwh, rel=0.01)


@pytest.mark.slow
async def test_a_breaker_and_a_restriction_reach_the_planner_and_a_bad_value_is_an_alarm(site):
    async with rig(site, "full") as line:
        daemon = line.daemon
        await line.all_links_up()
        line.play(SubstationTrip(kind="substation-trip", at_s=0, substation="República"))
        line.play(
            SpeedRestriction(kind="restriction", at_s=0, track="1", start_m=9500, end_m=9800, speed_km_h=36)
        )
        await line.step()
        (feed,) = (each for each in daemon.feeds if each.link.substation == "República")
        await until(lambda: feed.readings()[Quantity.BREAKER].value == 0)
        await line.step()
        await until(lambda: daemon.planner.plan and daemon.planner.plan.conditions.tripped, within_s=120)
        conditions = daemon.planner.plan.conditions
        assert (conditions.tripped, conditions.restrictions) == (("República",), (("1", 9500, 9800, 10),))

        assert (await scrape(line.url))["metropace_alarm", "power-data"] == 0
        feed.put(Quantity.POWER, float("nan"), feed.readings()[Quantity.POWER].quality, None)
        daemon.timed_cycle()
        assert (await scrape(line.url))["metropace_alarm", "power-data"] == 1
