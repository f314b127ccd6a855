"""Simulated substations as objects of one OPC UA server."""

from collections.abc import Sequence
from datetime import UTC

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.opcua.connection import node_id
from metropace.config.addresses.opcua import parse_address
from metropace.config.links import SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading, SubstationReadings
from metropace.simulators.servers.opcua_core import create_server, no_value_yet

_OWN_NAMESPACE = 1  # the server's, in which the substations' objects cannot clash with a point
_STATUS = {
    Quality.GOOD: StatusCodes.Good,
    Quality.QUESTIONABLE: StatusCodes.Uncertain,
    Quality.INVALID: StatusCodes.BadSensorFailure,
}


def _variant(quantity: Quantity, number: float) -> ua.Variant:
    if quantity is Quantity.BREAKER:
        return ua.Variant(number != 0, ua.VariantType.Boolean)
    return ua.Variant(number, ua.VariantType.Double)


def _data_value(quantity: Quantity, reading: Reading, factor: float) -> ua.DataValue:
    time_s = reading.source_time_s
    return ua.DataValue(
        _variant(quantity, reading.value / factor),
        ua.StatusCode(ua.UInt32(_STATUS[reading.quality])),
        SourceTimestamp=None if time_s is None else ua.DateTime.fromtimestamp(time_s, UTC),
    )


async def _namespace_index(server: Server, namespace: int | str) -> int:
    if isinstance(namespace, str):
        return await server.register_namespace(namespace)
    for index in range(len(await server.get_namespace_array()), namespace + 1):
        await server.register_namespace(f"urn:metropace:namespace:{index}")
    return namespace


class OpcUaServer:
    def __init__(self, links: Sequence[SubstationLink], host: str) -> None:
        self._links = links
        self._host = host
        self._port = links[0].port
        self._server: Server | None = None
        self._nodes: dict[str, ua.NodeId] = {}

    async def start(self) -> None:
        admitted = [link.credentials for link in self._links if link.credentials]
        server = await create_server("substations", self._host, self._port, admitted)
        self._nodes.clear()
        for link in self._links:
            await self._add_substation(server, link)
        await server.start()
        self._server = server

    async def publish(self, readings: SubstationReadings) -> None:
        for link in self._links:
            for quantity, reading in readings.get(link.substation, {}).items():
                if self._server and (point := link.points.get(quantity)):
                    value = _data_value(quantity, reading, point.factor)
                    await self._server.write_attribute_value(self._nodes[point.address], value)

    async def stop(self) -> None:
        server = self._server
        self._server = None
        if server:
            await server.stop()

    async def _add_substation(self, server: Server, link: SubstationLink) -> None:
        substation = await server.nodes.objects.add_object(
            node_id(f"Substations/{link.substation}", _OWN_NAMESPACE),
            ua.QualifiedName(link.substation, _OWN_NAMESPACE),
        )
        for quantity, point in link.points.items():
            if point.address in self._nodes:
                continue
            namespace, identifier = parse_address(point.address)
            index = await _namespace_index(server, namespace)
            node = self._nodes[point.address] = node_id(identifier, index)
            await substation.add_variable(
                node, ua.QualifiedName(quantity.title(), index), _variant(quantity, 0.0)
            )
            await server.write_attribute_value(node, no_value_yet())
