"""The simulated ATS's OPC UA server."""

import asyncio
from collections.abc import Callable
from datetime import UTC, datetime

from asyncua import ua
from asyncua.common.manage_nodes import create_encoding
from asyncua.common.node import Node
from asyncua.common.structures104 import new_enum, new_struct_field
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.opcua import ats_codec, ats_model
from metropace.adapters.opcua.ats_model import Enumeration, Structure
from metropace.adapters.opcua.connection import node_id
from metropace.config.links import Credentials
from metropace.railway.commands import Command, Outcome
from metropace.railway.observations import Traffic
from metropace.railway.timetable import Timetable
from metropace.simulators.servers.opcua_core import create_server, no_value_yet


class AtsServer:
    def __init__(
        self,
        host: str,
        port: int,
        service_day_start: datetime,
        apply: Callable[[Command], Outcome],
        credentials: Credentials | None = None,
    ) -> None:
        """`apply` is called on the event loop, once for each command, in the order sent."""
        self._host = host
        self._port = port
        self._service_day_start = service_day_start
        self._apply = apply
        self._admitted = [credentials] if credentials else []
        self._server: Server | None = None
        self._namespace = 0
        self._timetable: Timetable | None = None
        self._version = 0

    async def start(self) -> None:
        """Listen, or raise OSError or CredentialError."""
        server = await create_server("ats", self._host, self._port, self._admitted)
        self._namespace = await server.register_namespace(ats_model.NAMESPACE)
        for enumeration in ats_model.ENUMERATIONS:
            await self._add_enumeration(server, enumeration)
        for structure in ats_model.STRUCTURES:
            await self._add_structure(server, structure)
        await self._add_ats(server)
        await server.start()
        self._server = server
        self._timetable = None

    async def publish(self, timetable: Timetable, traffic: Traffic) -> None:
        """`timetable` must be the same object for as long as it stays in force."""
        if timetable is not self._timetable:
            body = await asyncio.to_thread(ats_codec.encode_timetable, timetable, self._version + 1)
            await self._write(ats_model.TIMETABLE, ats_model.TIMETABLE_TYPE, body)
            self._timetable = timetable
            self._version += 1
        body = ats_codec.encode_traffic(traffic, self._version)
        await self._write(ats_model.TRAFFIC, ats_model.TRAFFIC_TYPE, body)

    async def stop(self) -> None:
        server = self._server
        self._server = None
        if server:
            await server.stop()

    async def _write(self, name: str, structure: Structure, body: bytes) -> None:
        if self._server:
            value = ua.Variant(
                ats_model.wrap(structure, self._namespace, body), ua.VariantType.ExtensionObject
            )
            await self._server.write_attribute_value(self._id(name), ua.DataValue(value))

    async def _send_commands(
        self, _ats: ua.NodeId, *arguments: ua.Variant
    ) -> list[ua.Variant] | ua.StatusCode:
        try:
            (encoded,) = arguments
            commands = [
                ats_codec.decode_command(ats_model.unwrap(ats_model.COMMAND_TYPE, self._namespace, value))
                for value in encoded.Value
            ]
        except (TypeError, ValueError):
            return ua.StatusCode(ua.UInt32(StatusCodes.BadInvalidArgument))
        outcomes = [ats_codec.encode_outcome(self._apply(command)) for command in commands]
        return [ua.Variant(outcomes, ua.VariantType.Int32)]

    def _id(self, identifier: int | str) -> ua.NodeId:
        return node_id(identifier, self._namespace)

    def _name(self, identifier: str) -> ua.QualifiedName:
        return ua.QualifiedName(identifier.rpartition(".")[2], self._namespace)

    async def _add_enumeration(self, server: Server, enumeration: Enumeration) -> None:
        data_type = await new_enum(
            server, self._id(enumeration.type_id), self._name(enumeration.name), list(enumeration.members)
        )
        names = await data_type.add_property(
            self._id(f"{enumeration.name}.EnumStrings"),
            ua.QualifiedName("EnumStrings"),
            [ua.LocalizedText(member) for member in enumeration.members],
        )
        await names.write_value_rank(ua.ValueRank.OneDimension)

    async def _add_structure(self, server: Server, structure: Structure) -> None:
        base = server.nodes.base_structure_type
        data_type = await base.add_data_type(self._id(structure.type_id), self._name(structure.name))
        encoding = await create_encoding(
            data_type, self._id(structure.encoding_id), ua.QualifiedName("Default Binary")
        )
        await encoding.add_reference(
            ObjectIds.DataTypeEncodingType, ObjectIds.HasTypeDefinition, bidirectional=False
        )
        definition = ua.StructureDefinition(encoding.nodeid, base.nodeid, ua.StructureType.Structure)
        for name, kind, array in structure.fields:
            field = new_struct_field(
                name, kind if isinstance(kind, ua.VariantType) else self._id(kind.type_id), array
            )
            if array:
                field.ArrayDimensions = [ua.UInt32(0)]  # any length; asyncua would declare one element
            definition.Fields.append(field)
        await data_type.write_data_type_definition(definition)

    async def _add_ats(self, server: Server) -> None:
        ats = await server.nodes.objects.add_object(self._id(ats_model.ATS), self._name(ats_model.ATS))
        await self._add_variable(server, ats, ats_model.TRAFFIC, ats_model.TRAFFIC_TYPE)
        await self._add_variable(server, ats, ats_model.TIMETABLE, ats_model.TIMETABLE_TYPE)
        await ats.add_variable(
            self._id(ats_model.SERVICE_DAY_START),
            self._name(ats_model.SERVICE_DAY_START),
            self._service_day_start.astimezone(UTC),
        )
        await ats.add_method(
            self._id(ats_model.SEND_COMMANDS),
            self._name(ats_model.SEND_COMMANDS),
            self._send_commands,
            [self._array_argument("Commands", ats_model.COMMAND_TYPE)],
            [self._array_argument("Outcomes", ats_model.OUTCOME_TYPE)],
        )

    async def _add_variable(self, server: Server, ats: Node, name: str, structure: Structure) -> None:
        await ats.add_variable(self._id(name), self._name(name), None, datatype=self._id(structure.type_id))
        await server.write_attribute_value(self._id(name), no_value_yet())

    def _array_argument(self, name: str, kind: Structure | Enumeration) -> ua.Argument:
        return ua.Argument(
            Name=ua.String(name),
            DataType=self._id(kind.type_id),
            ValueRank=ua.Int32(ua.ValueRank.OneDimension),
            ArrayDimensions=[ua.UInt32(0)],
        )
