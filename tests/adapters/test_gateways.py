"""Links that share a connection, and Modbus units that are slow, silent or coded in their own way."""

import asyncio
import contextlib
import math
from dataclasses import replace

import pytest

from metropace.adapters.probe import probe_links
from metropace.adapters.readers import reading_jobs
from metropace.adapters.substations import by_substation
from metropace.config.addresses.modbus import Framing
from metropace.config.coding import Bits, Coding, parse_marks
from metropace.config.links import LOOPBACK, Point, Protocol, SubstationLink
from metropace.config.site import load_site
from metropace.railway.observations import Quality, Quantity
from metropace.railway.parts import PartQuantity
from metropace.simulators.servers.host import SERVERS
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.as_built import as_built
from support.ieds import SCL, foreign_ied, logged
from support.links import Relay, serving
from support.modbus_wire import Gateway
from support.substations import (
    feed_for,
    iec61850_link,
    modbus_link,
    opcua_link,
    readings,
    until_all,
    values_of,
)


def rtu_link(port, number):
    return replace(modbus_link(port, number), framing=Framing.RTU)


class CountingRelay(Relay):
    connections = 0

    def _accept(self, from_client, to_client):
        self.connections += 1
        super()._accept(from_client, to_client)


@contextlib.asynccontextmanager
async def reading(feeds):
    async with contextlib.AsyncExitStack() as stack:
        for job in reading_jobs(feeds).values():
            await stack.enter_async_context(running(job()))
        yield


async def some_polls_of(feed, count=5):
    enough = feed.status.values_read + count * len(feed.link.points)
    await until(lambda: feed.status.values_read >= enough)


@pytest.mark.parametrize(
    ("link_to", "missing"),
    [
        (modbus_link, "input:40"),
        (rtu_link, "input:40"),
        (opcua_link, "ns=2;s=Nothing"),
        (iec61850_link, "SS1LD0/MMDC1.Volt"),
    ],
)
async def test_a_gateway_gets_one_connection_and_a_wrong_link_disturbs_no_other(link_to, missing):
    port = free_port()
    served = [link_to(port, number) for number in range(1, 7)]
    async with (
        serving(SERVERS[served[0].protocol](served, LOOPBACK)) as server,
        serving(CountingRelay(port)) as relay,
    ):
        await server.publish({link.substation: readings(voltage=1400.0 + n) for n, link in enumerate(served)})
        links = [replace(link, port=relay.port) for link in served]
        survey = await probe_links(None, links)
        assert (survey.failures, relay.connections) == (0, 1)

        links[0] = replace(links[0], points=links[0].points | {Quantity.VOLTAGE: Point(missing)})
        wrong, *others = feeds = [feed_for(link) for link in links]
        async with reading(feeds):
            await until(lambda: missing in wrong.status.error)
            for feed in others:
                await until_all(feed, Quality.GOOD)
            await some_polls_of(others[-1])
    assert relay.connections == 2
    assert [values_of(feed)[Quantity.VOLTAGE] for feed in others] == [1401, 1402, 1403, 1404, 1405]
    assert [(feed.status.connected, feed.status.connections) for feed in others] == [(True, 1)] * 5


def unit(gateway, number, framing=Framing.TCP, **points):
    points = {Quantity(name): point for name, point in points.items()} or {Quantity.VOLTAGE: register(0)}
    link = SubstationLink(
        f"SS{number}", Protocol.MODBUS, LOOPBACK, gateway.port, points, unit_id=number, framing=framing
    )
    return feed_for(link, request_s=0.3)


def register(number, **fields):
    return Point(f"input:{number}", **{"type": "uint16"} | fields)


@pytest.mark.parametrize("framing", Framing)
async def test_a_silent_unit_is_seldom_asked_and_comes_back(framing):
    async with serving(Gateway({2: {0: 1502}}, rtu=framing is Framing.RTU)) as gateway:
        silent, sound = feeds = [unit(gateway, 1, framing), unit(gateway, 2, framing)]
        async with reading(feeds):
            await some_polls_of(sound, 10)
            assert silent.status.error.startswith("no answer from unit 1")
            asked = [number for number, _, _ in gateway.requests]
            assert asked.count(1) < asked.count(2) / 2
            gateway.units[1] = {0: 1501}
            await until(lambda: silent.status.connected)
    assert [values_of(feed)[Quantity.VOLTAGE] for feed in feeds] == [1501, 1502]
    assert sound.status.connections == 1


@pytest.mark.parametrize("code", [0x06, 0x0B])
async def test_a_busy_unit_is_asked_again_at_the_next_poll(code):
    async with serving(Gateway({1: {0: 1500, 200: 7}})) as gateway:
        feed = unit(gateway, 1, voltage=register(0), current=register(200))
        async with reading([feed]):
            await some_polls_of(feed)
            gateway.refusals[1] = [code, 0] * 6 + [code] * 3  # no poll gets through whole
            await until(lambda: not gateway.refusals[1])
            await some_polls_of(feed)
            assert (feed.status.connections, gateway.connections) == (1, 1)

            gateway.refusals[1] = [code] * 1000
            assert f"(exception {code})" in await until(lambda: feed.status.error)
            gateway.refusals[1] = []
            await until(lambda: feed.status.connected)
    assert (values_of(feed), gateway.connections) == ({"voltage": 1500, "current": 7}, 1)


async def test_a_gap_that_is_refused_as_a_device_failure_is_read_in_parts():
    async with serving(Gateway({1: {0: 1500, 9: 7}}, gap_code=4)) as gateway:
        feed = unit(gateway, 1, voltage=register(0), current=register(9))
        async with reading([feed]):
            await some_polls_of(feed)
    assert values_of(feed) == {"voltage": 1500, "current": 7}
    assert gateway.requests.count((1, 0, 10)) == 1


async def test_a_sites_marks_and_maps_are_applied_to_the_words_on_the_wire(tmp_path):
    links = [link for link in load_site(as_built(tmp_path / "site")).links if link.substation == "Caxingui"]
    units = {
        1: {0: 0x8000, 1: 0xFF9C, 2: 5},  # no voltage, and -100 kW
        2: {1: 700, 2: 0xFFFF, 3: 0xFFFF},  # no energy
        3: {0: 0b10_0000000000_10_01},  # R1 is 1, and so open. F1 is inverted
    }
    async with serving(Gateway(units, rtu=True)) as gateway:
        survey = await probe_links(None, [replace(link, port=gateway.port) for link in links])
    assert [
        (point.quantity, point.rectifier or point.feeder, point.value, point.quality)
        for point in survey.points
    ] == [
        ("voltage", None, None, "invalid"),
        ("power", "R1", -100e3, "good"),
        ("energy", "R1", 5 * 3600, "good"),
        ("power", "R2", 700e3, "good"),
        ("energy", "R2", None, "invalid"),
        ("breaker", "R1", 0, "good"),
        ("breaker", "R2", 1, "good"),
        ("breaker", "F1", 1, "good"),
        ("breaker", "F2", 1, "good"),
    ]


@pytest.mark.parametrize("link_to", [opcua_link, iec61850_link])
async def test_marks_and_counters_work_where_values_have_a_quality_of_their_own(link_to):
    link = link_to(free_port())
    current = replace(link.points[Quantity.CURRENT], coding=Coding(not_available=parse_marks("0x8000")))
    energy = replace(link.points[Quantity.ENERGY], wraps_at=1000)  # watt-hours
    feed = feed_for(replace(link, points={Quantity.CURRENT: current, Quantity.ENERGY: energy}))
    async with serving(SERVERS[link.protocol]([link], LOOPBACK)) as server, reading([feed]):
        await server.publish({"SS1": readings(energy=990 * 3600.0)})
        await until_all(feed, Quality.GOOD)
        await server.publish({"SS1": readings(energy=15 * 3600.0, current=-32768.0)})
        await until(lambda: values_of(feed)[Quantity.ENERGY] == 1015 * 3600)
        await until(lambda: feed.readings()[Quantity.CURRENT].quality is Quality.INVALID)


async def test_a_quality_register_may_have_values_of_its_own():
    async with serving(Gateway({1: {0: 1500, 1: 192}})) as gateway:
        link = unit(gateway, 1).link
        feed = feed_for(replace(link, quality_point=register(1, coding=Coding(values={192: 0.0, 64: 1.0}))))
        async with reading([feed]):
            for word, quality in [(192, Quality.GOOD), (64, Quality.QUESTIONABLE), (0, Quality.INVALID)]:
                gateway.units[1][1] = word
                await until_all(feed, quality, time_s=None)


async def test_a_sum_over_two_links_is_invalid_until_both_have_come_and_while_one_is_down():
    async with serving(Gateway({1: {0: 300}, 2: {}})) as gateway:
        feeds = [
            feed_for(
                replace(
                    unit(gateway, number).link,
                    substation="SS",
                    label=f"meter {number}",
                    points={PartQuantity(Quantity.CURRENT, f"R{number}"): register(0)},
                )
            )
            for number in (1, 2)
        ]
        (substation,) = by_substation(feeds)
        assert substation.readings() == {}
        async with reading(feeds):
            await until(lambda: feeds[0].status.connected)
            assert substation.readings()[Quantity.CURRENT].quality is Quality.INVALID
            gateway.units[2][0] = 200
            await until(lambda: substation.connected)
            assert substation.live_readings()[Quantity.CURRENT].value == 500
            gateway.units[2].clear()
            await until(lambda: not substation.connected)
            assert math.isnan(substation.live_readings()[Quantity.CURRENT].value)


@pytest.mark.parametrize(
    ("wraps_at", "numbers", "totals"),
    [
        (65536, [65530, 4, 30000, 60000, 10], [65530, 65540, 95536, 125536, 131082]),
        (65536, [32767, -32768], [32767, 32768]),  # a signed counter
        (1000, [3, 998], [3, -2]),  # an inverter turns it back
        (1000, [900, 0, 901], [900, 1000, 901]),  # a misreading is taken back
        (1000, [900, 999_999, 901], [900, None, 901]),
        (1000, [990, 777, 5], [990, None, 1005]),
    ],
)
def test_a_counter_that_wraps_gives_a_running_total(wraps_at, numbers, totals):
    point = register(0, wraps_at=wraps_at, coding=Coding(not_available=(777,)))
    feed = feed_for(replace(modbus_link(1), points={Quantity.ENERGY: point}))
    found = []
    for number in numbers:
        feed.put(Quantity.ENERGY, number, Quality.GOOD, None)
        energy = feed.readings()[Quantity.ENERGY]
        found.append(energy.value if energy.quality is Quality.GOOD else None)
    assert found == totals


@pytest.mark.parametrize(
    "coding",
    [Coding(), Coding(values={1: 0.0, 2: 1.0}), Coding(bits=Bits(0), invert=True)],
    ids=["plain", "mapped", "bit"],
)
async def test_a_double_point_of_iec_61850_is_mapped_by_the_standards_numbers(coding):
    with foreign_ied() as ied:
        link = iec61850_link(ied.port)
        feed = feed_for(replace(link, points={Quantity.BREAKER: Point("SS1LD0/XCBR1.Pos", coding=coding)}))
        async with reading([feed]):
            assert await until(lambda: values_of(feed)) == {Quantity.BREAKER: 1}
            await asyncio.to_thread(ied.measure, closed=False)
            await until(lambda: values_of(feed) == {Quantity.BREAKER: 0})


async def test_two_report_blocks_with_one_id_are_not_both_enabled_on_a_connection(tmp_path, caplog):
    scl = tmp_path / "twins.icd"
    scl.write_text(SCL.read_text().replace('rptID="buffered"', 'rptID="unbuffered"'))
    with foreign_ied(scl) as ied:
        link = iec61850_link(ied.port)
        feeds = [feed_for(link), feed_for(replace(link, substation="SS2", report="SS1LD0/LLN0.BR.brcb01"))]
        async with reading(feeds):
            (refusal,) = await until(lambda: logged(caplog, "reports refused, polling instead"))
            await until_all(feeds[1], Quality.GOOD)
    assert "has the same RptID as SS1LD0/LLN0.RP.urcb01" in refusal.error
