"""The daemon watches Line 4's substations over three protocols."""

import pytest

from metropace.config.links import Protocol
from metropace.config.scenario import SubstationTrip
from metropace.railway.observations import Quality, Quantity
from metropace.studies.bench.rig import rig
from metropace.studies.bench.waiting import until
from support.metrics import scrape


@pytest.mark.parametrize("protocol", Protocol)
async def test_a_tripped_substation_is_seen(line4, protocol):
    async with rig(line4, "none") as line:
        feed = next(feed for feed in line.daemon.feeds if feed.link.protocol is protocol)
        name = feed.link.substation

        def sees(quantity, value):
            reading = feed.readings()[quantity]
            return reading.quality is Quality.GOOD and reading.value == pytest.approx(value, abs=0.1)

        def truth(quantity):
            return line.plant.supply.readings()[name][quantity].value

        await line.all_links_up()
        await line.step_until(lambda: truth(Quantity.CURRENT) > 100, within_s=100)
        await until(lambda: sees(Quantity.BREAKER, 1) and sees(Quantity.CURRENT, truth(Quantity.CURRENT)))

        line.play(SubstationTrip(kind="substation-trip", at_s=0, substation=name))
        await line.step()
        volts = truth(Quantity.VOLTAGE)
        await until(
            lambda: sees(Quantity.BREAKER, 0) and sees(Quantity.CURRENT, 0) and sees(Quantity.VOLTAGE, volts)
        )
        line.daemon.timed_cycle()
        metrics = await scrape(line.url)

    assert line.daemon.snapshot.substations[name][Quantity.BREAKER].value == 0
    assert [key for key in line.daemon.alarms.standing if key[0] == "substation-open"] == [
        ("substation-open", name)
    ]
    assert metrics["metropace_link_up", name, protocol] == 1
    assert metrics["metropace_substation_current_amperes", name] == 0
    breakers = {key[1]: value for key, value in metrics.items() if "breaker_closed" in key[0]}
    assert breakers == {link.substation: link.substation != name for link in line4.links}
