import struct
from dataclasses import replace
from datetime import UTC, datetime

import pytest
from asyncua import Client, ua

from metropace.adapters.opcua.substation import read_substation
from metropace.config.links import LOOPBACK, Point
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.opcua import OpcUaServer
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.links import Relay, serving, set_server_state
from support.substations import feed_for, opcua_link, readings


async def test_a_plain_client_browses_to_scaled_values_with_status_and_time():
    link = opcua_link(free_port())
    async with (
        serving(OpcUaServer([link], LOOPBACK)) as server,
        Client(f"opc.tcp://{LOOPBACK}:{link.port}") as client,
    ):
        await server.publish({"SS1": readings(Quality.QUESTIONABLE)})
        nodes = await (await client.nodes.objects.get_child("1:SS1")).get_children()
        values = await client.read_attributes(nodes)
        assert [value.Value.Value for value in values] == [1500.5, -250.0, 375.0, 100_000.0, True]
        assert nodes[1].nodeid.to_string() == "ns=4;i=1"
        assert values[0].StatusCode.value == 0x4000_0000
        assert values[0].SourceTimestamp == datetime(2027, 1, 15, 8, 0, 0, 250_000, UTC)
        with pytest.raises(ua.UaStatusCodeError):
            await nodes[4].write_value(False)


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("nsu=urn:other;s=SS1.Voltage", "the server has no namespace urn:other"),
        ("i=2261", "i=2261 holds a str, not a number"),  # the product's name
        ("i=85", "cannot read i=85: BadAttributeIdInvalid"),  # a folder
    ],
)
async def test_a_node_that_is_no_measurement_is_named_in_the_link_error(address, cause):
    link = opcua_link(free_port())
    feed = feed_for(replace(link, points={Quantity.VOLTAGE: Point(address)}))
    async with serving(OpcUaServer([link], LOOPBACK)), running(read_substation(feed)):
        assert cause in await until(lambda: feed.status.error)


async def test_the_adapter_asks_for_nothing_but_a_session_and_reads():
    link = opcua_link(free_port())
    async with serving(OpcUaServer([link], LOOPBACK)), serving(Relay(link.port)) as relay:
        feed = feed_for(replace(link, port=relay.port))
        async with running(read_substation(feed)):
            await until(lambda: feed.status.values_read >= 5 * len(link.points))
    services, at = set(), 0
    while at < len(relay.sent):
        kind, size = struct.unpack_from("<4sI", relay.sent, at)
        if kind == b"MSGF":  # after 24 bytes of headers comes the service, as a four-byte node id
            (service,) = struct.unpack_from("<H", relay.sent, at + 26)
            services.add(ua.ObjectIdNames[service].partition("Request")[0])
        at += size
    assert services - {"CloseSession"} == {"CreateSession", "ActivateSession", "Read"}


async def test_a_server_that_is_not_running_gives_no_readings():
    link = opcua_link(free_port())
    feed = feed_for(link)
    async with serving(OpcUaServer([link], LOOPBACK)) as server, running(read_substation(feed)):
        await until(lambda: feed.status.connected)
        await set_server_state(server, ua.ServerState.CommunicationFault)
        assert "state is CommunicationFault" in await until(lambda: feed.status.error)
