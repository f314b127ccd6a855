"""Report blocks that are buffered, taken or missing, and connections that open dead."""

import asyncio
import contextlib
import logging
from dataclasses import replace

import pytest

from metropace.adapters.iec61850.client import read_substations
from metropace.adapters.iec61850.connection import Connection, connect
from metropace.adapters.iec61850.ied import find
from metropace.config.links import LOOPBACK, Point
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ieds import Cable, logged, moves, record_values
from support.links import serving
from support.substations import TIME_S, VALUES, feed_for, iec61850_link, readings, until_all, values_of


@pytest.fixture(autouse=True)
def _log_events(caplog):
    caplog.set_level(logging.INFO, "metropace")


@pytest.fixture
def link():
    return replace(iec61850_link(free_port()), report="SS1LD0/LLN0.BR.brcb01")


@pytest.fixture
async def server(link):
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        yield server


@pytest.fixture
async def cable(link):
    async with serving(Cable(link.port)) as cable:
        yield cable


@pytest.fixture
async def feed(link, server, cable):
    feed = feed_for(replace(link, port=cable.port))
    async with running(read_substations([feed])):
        await until_all(feed, Quality.GOOD)
        yield feed


async def switch(server, breaker, after_s, **changes):
    await server.publish({"SS1": readings(time_s=TIME_S + after_s, breaker=breaker, **changes)})


@pytest.mark.parametrize("before", [[], [("open", 1), ("closed", 2)]])
async def test_a_trip_during_an_outage_is_logged_once_and_never_taken_for_the_present(
    server, cable, feed, caplog, before
):
    for position, after_s in before:
        await switch(server, float(position == "closed"), after_s)
    await until(lambda: moves(caplog) == before)
    async with cable.pulled(feed):
        values = record_values(feed)
        await switch(server, 0.0, 10, voltage=0.0)
        await switch(server, 1.0, 20)
    await until(lambda: ("closed", 20) in moves(caplog))
    await until_all(feed, Quality.GOOD, TIME_S + 20)
    assert moves(caplog) == [*before, ("open", 10), ("closed", 20)]
    assert values == set(VALUES.items())
    assert not logged(caplog, "buffered reports lost")


async def test_what_is_left_of_an_overflowed_buffer_is_taken(server, cable, feed, caplog):
    await switch(server, 0.0, 1)
    await until(lambda: moves(caplog))
    async with cable.pulled(feed):
        values = record_values(feed)
        await switch(server, 1.0, 2)
        for step in range(3000):  # the buffer holds 64 kB
            await switch(server, 1.0, 3, voltage=float(step))
        await switch(server, 0.0, 4)
        await switch(server, 1.0, 5)
    await until(lambda: ("closed", 5) in moves(caplog))
    await until_all(feed, Quality.GOOD, TIME_S + 5)
    assert moves(caplog) == [("open", 1), ("open", 4), ("closed", 5)]
    assert values == set(VALUES.items())
    assert len(logged(caplog, "buffered reports lost")) == 1


async def test_reports_go_on_after_the_device_restarts(server, cable, feed, caplog):
    await switch(server, 0.0, 1)
    await until(lambda: moves(caplog))
    async with cable.pulled(feed):
        await server.stop()
        await server.start()
    await until(lambda: feed.status.connected)
    await switch(server, 1.0, 2)
    await until(lambda: ("closed", 2) in moves(caplog))
    assert len(logged(caplog, "buffered reports lost")) == 1


@pytest.mark.slow
@pytest.mark.parametrize("block", ["RP.urcb01", "BR.brcb01"])
async def test_a_second_client_polls_until_the_block_is_free(link, block, caplog):
    link = replace(link, report=f"SS1LD0/LLN0.{block}")
    leader, standby = feed_for(link), feed_for(replace(link, substation="standby"))
    async with serving(Iec61850Server([link], LOOPBACK)) as server, contextlib.AsyncExitStack() as stack:
        async with running(read_substations([leader])):
            await until(lambda: leader.status.connected)
            await stack.enter_async_context(running(read_substations([standby])))
            await server.publish({"SS1": readings()})
            await until_all(standby, Quality.GOOD)
            (refusal,) = logged(caplog, "reports refused, polling instead")
            assert refusal.error == f"{link.report} is in use by another client"
        await until(
            lambda: [record.link for record in logged(caplog, "reports enabled")] == ["SS1", "standby"]
        )
        await switch(server, 0.0, 1)
        await until(lambda: values_of(standby)[Quantity.BREAKER] == 0)
        if block.startswith("BR"):  # only a report gives this
            await until(lambda: ("open", 1) in moves(caplog))
    assert standby.status.connections == 1


async def test_a_device_without_the_block_is_polled(link, server, caplog):
    feed = feed_for(replace(link, report="SS1LD0/LLN0.RP.urcb09"))
    async with running(read_substations([feed])):
        await until_all(feed, Quality.GOOD)
        await switch(server, 0.0, 1)
        await until(lambda: values_of(feed)[Quantity.BREAKER] == 0)
    (refusal,) = logged(caplog, "reports refused, polling instead")
    assert "cannot read SS1LD0/LLN0.RP.urcb09" in refusal.error


async def test_a_connection_that_opens_dead_is_replaced(link, server, monkeypatch):
    opened = []

    def open_first_dead(connection):
        opened.append(connection)
        if len(opened) > 1:
            really_open(connection)

    def read():
        with connect(link) as connection:
            return find(connection, Point("SS1LD0/MMDC1.Vol")).read(connection).raw

    really_open = Connection.open
    monkeypatch.setattr(Connection, "open", open_first_dead)
    assert await asyncio.to_thread(read) == VALUES[Quantity.VOLTAGE]
    assert len(opened) > 1
