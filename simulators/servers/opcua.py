"""Simulated substations as objects of one OPC UA server."""

from collections.abc import Sequence
from datetime import UTC

from asyncua import ua
from asyncua.server.server import Server
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.opcua.connection import node_id
from metropace.config.addresses.opcua import parse_address
from metropace.config.coding import Raw
from metropace.config.links import Point, SubstationLink
from metropace.railway.observations import Quality, Reading, SubstationReadings
from metropace.railway.parts import BREAKERS, PointKey, quantity_of
from metropace.simulators.servers.base import SharedWords, link_readings
from metropace.simulators.servers.opcua_core import create_server, no_value_yet

_OWN_NAMESPACE = 1  # the server's, in which the substations' objects cannot clash with a point
_STATUS = {
    Quality.GOOD: StatusCodes.Good,
    Quality.QUESTIONABLE: StatusCodes.Uncertain,
    Quality.INVALID: StatusCodes.BadSensorFailure,
}


def _variant_type(key: PointKey, point: Point) -> ua.VariantType:
    coding = point.coding
    if any(isinstance(raw, str) for raw in coding.values):
        return ua.VariantType.String
    if coding.bits:
        return ua.VariantType.UInt64
    if quantity_of(key) in BREAKERS and not coding.values:
        return ua.VariantType.Boolean
    return ua.VariantType.Double


def _variant(kind: ua.VariantType, raw: Raw) -> ua.Variant:
    """Raise ValueError if the type cannot hold the value."""
    convert = {ua.VariantType.String: str, ua.VariantType.UInt64: int, ua.VariantType.Boolean: bool}
    return ua.Variant(convert.get(kind, float)(raw), kind)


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
        self._words = SharedWords()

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
            for key, reading in link_readings(link, readings).items():
                if self._server:
                    value = self._data_value(key, link.points[key], reading)
                    await self._server.write_attribute_value(self._nodes[link.points[key].address], value)

    def _data_value(self, key: PointKey, point: Point, reading: Reading) -> ua.DataValue:
        kind = _variant_type(key, point)
        quality = reading.quality
        try:
            variant = _variant(kind, self._words.raw_value(point.address, point, reading.value))
        except ValueError:
            variant = _variant(kind, 0)
            quality = Quality.INVALID
        time_s = reading.source_time_s
        return ua.DataValue(
            variant,
            ua.StatusCode(ua.UInt32(_STATUS[quality])),
            SourceTimestamp=None if time_s is None else ua.DateTime.fromtimestamp(time_s, UTC),
        )

    async def stop(self) -> None:
        server = self._server
        self._server = None
        if server:
            await server.stop()

    async def _add_substation(self, server: Server, link: SubstationLink) -> None:
        substation = await server.nodes.objects.add_object(
            node_id(f"Substations/{link.name}", _OWN_NAMESPACE),
            ua.QualifiedName(link.name, _OWN_NAMESPACE),
        )
        for key, point in link.points.items():
            if point.address in self._nodes:
                continue
            namespace, identifier = parse_address(point.address)
            index = await _namespace_index(server, namespace)
            node = self._nodes[point.address] = node_id(identifier, index)
            await substation.add_variable(
                node, ua.QualifiedName(str(key).title(), index), _variant(_variant_type(key, point), 0)
            )
            await server.write_attribute_value(node, no_value_yet())
