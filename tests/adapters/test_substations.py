"""What every substation protocol must do, each against its simulated server."""

import asyncio
import math
import socket
from collections.abc import Callable
from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import pytest

from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import Timeouts
from metropace.adapters.modbus import substation as modbus
from metropace.adapters.opcua import substation as opcua
from metropace.config.links import LOOPBACK, Point
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.iec61850 import Iec61850Server
from metropace.simulators.servers.modbus import ModbusServer
from metropace.simulators.servers.opcua import OpcUaServer
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.links import Relay, serving
from support.substations import (
    TIME_S,
    VALUES,
    feed_for,
    iec61850_link,
    modbus_link,
    opcua_link,
    readings,
    until_all,
    values_of,
)


def each(read_substation):
    async def read(feeds):
        async with asyncio.TaskGroup() as tasks:
            for feed in feeds:
                tasks.create_task(read_substation(feed))

    return read


class Stack(NamedTuple):
    link: Callable
    server: type
    read: Callable
    missing_address: str


STACKS = {
    "modbus": Stack(modbus_link, ModbusServer, each(modbus.read_substation), "input:40"),
    "iec61850": Stack(iec61850_link, Iec61850Server, iec61850.read_substations, "SS1LD0/MMDC1.Volt"),
    "opcua": Stack(opcua_link, OpcUaServer, each(opcua.read_substation), "ns=2;s=SS1.Volt"),
}


@pytest.fixture(params=STACKS)
def stack(request):
    return STACKS[request.param]


@pytest.fixture
def links(stack):
    port = free_port()
    return [stack.link(port, 1), stack.link(port, 2)]


@pytest.fixture
async def server(stack, links):
    async with serving(stack.server(links, LOOPBACK)) as server:
        yield server


async def test_substations_on_one_port_each_give_their_own_values(stack, links, server):
    first, second = feeds = [feed_for(link) for link in links]
    async with running(stack.read(feeds)):
        await until_all(first, Quality.INVALID, time_s=None)  # nothing is published yet
        await server.publish(
            {"SS1": readings(), "SS2": readings(voltage=1480.0), "SS3": readings(voltage=1.0)}
        )
        await until_all(first, Quality.GOOD)
        await until_all(second, Quality.GOOD)
    assert values_of(first) == VALUES
    assert values_of(second) == VALUES | {Quantity.VOLTAGE: 1480.0}
    assert (first.status.connected, first.status.connections) == (True, 1)


async def test_quality_time_and_a_tripped_breaker_come_through(stack, links, server):
    feed = feed_for(links[0])
    async with running(stack.read([feed])):
        for step, quality in enumerate([Quality.GOOD, Quality.QUESTIONABLE, Quality.INVALID]):
            await server.publish({"SS1": readings(quality, TIME_S + step)})
            await until_all(feed, quality, TIME_S + step)
        await server.publish({"SS1": readings(breaker=0.0, current=0.0)})
        await until_all(feed, Quality.GOOD)
    assert values_of(feed) == VALUES | {Quantity.BREAKER: 0.0, Quantity.CURRENT: 0.0}


async def test_steady_values_are_confirmed(stack, links, server):
    await server.publish({"SS1": readings(current=0.0, power=0.0)})
    feed = feed_for(links[0])
    async with running(stack.read([feed])):
        await until_all(feed, Quality.GOOD)
        since_s = feed.clock.now_s()
        await until(lambda: feed.clock.now_s() - since_s > 1 + max(r.age_s for r in feed.readings().values()))


@pytest.mark.parametrize(
    ("first", "then", "age_s"),
    [
        (readings(), readings(), 31),
        (readings(voltage=math.nan), readings(voltage=math.nan), 31),
        (readings(), readings(voltage=1499.0), 0),
        (readings(), readings(time_s=TIME_S + 31), 0),
        (readings(current=0.0, power=0.0), readings(current=0.0, power=0.0), 0),
    ],
    ids=["stuck", "stuck with a NaN", "one new value", "new source time", "idle"],
)
def test_values_that_stand_still_under_load_grow_old(first, then, age_s):
    feed = SubstationFeed(modbus_link(1), SimpleNamespace(now_s=lambda: 0, timeouts=Timeouts()))
    for now_s, values in ((100, first), (131, then)):
        feed.clock.now_s = lambda now_s=now_s: now_s
        for quantity, reading in values.items():
            feed.put(quantity, *reading[:3])
    assert {reading.age_s for reading in feed.readings().values()} == {age_s}


async def test_the_link_returns_after_a_restart(stack, links, server):
    feed = feed_for(links[0])
    async with running(stack.read([feed])):
        await until(lambda: feed.status.connected)
        await server.stop()
        await until(lambda: not feed.status.connected)
        assert feed.status.error
        async with serving(stack.server(links, LOOPBACK)) as restarted:
            await restarted.publish({"SS1": readings()})
            await until_all(feed, Quality.GOOD)
            assert (feed.status.connected, feed.status.connections) == (True, 2)


async def test_a_frozen_substation_is_noticed_and_delays_no_other(stack, links, server):
    async with serving(Relay(links[0].port)) as relay:
        frozen, other = feeds = [feed_for(replace(links[0], port=relay.port)), feed_for(links[1])]
        async with running(stack.read(feeds)):
            await until(lambda: frozen.status.connected)
            relay.freeze()
            await server.publish({"SS2": readings()})
            await until_all(other, Quality.GOOD)
            await until(lambda: not frozen.status.connected)
            assert "no answer from" in frozen.status.error
            relay.thaw()
            await until(lambda: frozen.status.connected)
            assert other.status.connections == 1


async def test_cancelling_does_not_wait_for_a_frozen_substation(stack, links, server):
    tasks = asyncio.all_tasks()
    async with serving(Relay(links[0].port)) as relay:
        feed = feed_for(replace(links[0], port=relay.port), request_s=600)
        reading = asyncio.create_task(stack.read([feed]))
        try:
            await until(lambda: feed.status.connected)
            relay.freeze()
        finally:
            reading.cancel()
        await until(reading.done)  # long before any request has timed out
    await server.stop()
    await until(lambda: asyncio.all_tasks() - tasks <= {asyncio.current_task()}, within_s=10)


async def test_a_wrong_address_is_named_in_the_link_error(stack, links, server):
    points = links[0].points | {Quantity.VOLTAGE: Point(stack.missing_address)}
    feed = feed_for(replace(links[0], points=points))
    async with running(stack.read([feed])):
        await until(lambda: stack.missing_address in feed.status.error)
    assert not feed.status.connected
    assert not feed.readings()


async def test_a_taken_port_raises_os_error(stack, links, server):
    with pytest.raises(OSError, match=str(links[0].port)):
        await stack.server(links, LOOPBACK).start()


async def test_a_server_listens_only_on_its_host(links, server):
    with socket.socket() as neighbour:
        neighbour.bind(("127.0.0.2", links[0].port))  # would clash with a server on all addresses
