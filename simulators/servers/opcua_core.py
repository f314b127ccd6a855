"""An asyncua server that starts in milliseconds.

asyncua builds all six thousand nodes of namespace 0 for each server, which takes seconds. Like an embedded
server, this one holds only the folders, the Server object, and the types that those and our models use.
"""

import asyncio
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from asyncua import ua
from asyncua.server.binary_server_asyncio import BinaryServer
from asyncua.server.internal_server import InternalServer
from asyncua.server.server import Server
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.ua_binary import uatcp_to_binary

from metropace.adapters.opcua.connection import endpoint_url, node_id
from metropace.adapters.opcua.size_limit import LARGEST_MESSAGE, Refusal, SizeLimit, TooLarge
from metropace.adapters.security import certificates
from metropace.config.links import Credentials
from metropace.simulators.servers.opcua_access import Access

# Types are listed under their supertype. All names are those of `ObjectIds`.
_TYPES = {
    ua.NodeClass.ReferenceType: {
        "ReferenceTypesFolder": "References",
        "References": "HierarchicalReferences NonHierarchicalReferences",
        "HierarchicalReferences": "HasChild Organizes",
        "HasChild": "Aggregates HasSubtype",
        "Aggregates": "HasComponent HasProperty",
        "NonHierarchicalReferences": "HasTypeDefinition HasEncoding HasModellingRule",
    },
    ua.NodeClass.DataType: {
        "DataTypesFolder": "BaseDataType",
        "BaseDataType": "Boolean Number String DateTime LocalizedText Structure Enumeration",
        "Number": "Integer UInteger Float Double",
        "Integer": "Int32 Int64",
        "UInteger": "Byte UInt32",
        "DateTime": "UtcTime",
        "Structure": "Argument BuildInfo ServerStatusDataType OptionSet Union",
        "Enumeration": "ServerState",
    },
    ua.NodeClass.ObjectType: {
        "ObjectTypesFolder": "BaseObjectType",
        "BaseObjectType": "FolderType ServerType ServerCapabilitiesType DataTypeEncodingType "
        "ModellingRuleType",
        "FolderType": "OperationLimitsType",
    },
    ua.NodeClass.VariableType: {
        "VariableTypesFolder": "BaseVariableType",
        "BaseVariableType": "BaseDataVariableType PropertyType",
        "BaseDataVariableType": "ServerStatusType BuildInfoType",
    },
}
_ABSTRACT = {
    "References",
    "HierarchicalReferences",
    "NonHierarchicalReferences",
    "HasChild",
    "Aggregates",
    "BaseDataType",
    "Number",
    "Integer",
    "UInteger",
    "Structure",
    "Enumeration",
    "OptionSet",
    "Union",
    "BaseVariableType",
}
_FOLDERS = {
    "RootFolder": "ObjectsFolder TypesFolder ViewsFolder",
    "TypesFolder": "ReferenceTypesFolder DataTypesFolder ObjectTypesFolder VariableTypesFolder",
}
# The Server object's members: path, type definition and, for a variable, data type.
_SERVER = (
    ("ServerArray", "PropertyType", "String[]"),
    ("NamespaceArray", "PropertyType", "String[]"),
    ("ServiceLevel", "PropertyType", "Byte"),
    ("ServerStatus", "ServerStatusType", "ServerStatusDataType"),
    ("ServerStatus_StartTime", "BaseDataVariableType", "UtcTime"),
    ("ServerStatus_CurrentTime", "BaseDataVariableType", "UtcTime"),
    ("ServerStatus_State", "BaseDataVariableType", "ServerState"),
    ("ServerStatus_BuildInfo", "BuildInfoType", "BuildInfo"),
    ("ServerStatus_BuildInfo_ProductUri", "BaseDataVariableType", "String"),
    ("ServerStatus_BuildInfo_ManufacturerName", "BaseDataVariableType", "String"),
    ("ServerStatus_BuildInfo_ProductName", "BaseDataVariableType", "String"),
    ("ServerStatus_BuildInfo_SoftwareVersion", "BaseDataVariableType", "String"),
    ("ServerStatus_BuildInfo_BuildNumber", "BaseDataVariableType", "String"),
    ("ServerStatus_BuildInfo_BuildDate", "BaseDataVariableType", "UtcTime"),
    ("ServerCapabilities", "ServerCapabilitiesType", ""),
    ("ServerCapabilities_OperationLimits", "OperationLimitsType", ""),
    ("ServerCapabilities_OperationLimits_MaxNodesPerRead", "PropertyType", "UInt32"),
    ("ServerCapabilities_OperationLimits_MaxNodesPerBrowse", "PropertyType", "UInt32"),
    ("ServerCapabilities_OperationLimits_MaxMonitoredItemsPerCall", "PropertyType", "UInt32"),
)


def _standard_id(symbol: str) -> ua.NodeId:
    return node_id(getattr(ObjectIds, symbol)) if symbol else ua.NodeId()


def _node(
    symbol: str, node_class: ua.NodeClass, parent: str, reference: str, definition: str, **attributes: object
) -> ua.AddNodesItem:
    name = symbol.rpartition("_")[2].removesuffix("Folder")
    described = getattr(ua, f"{node_class.name}Attributes")(DisplayName=ua.LocalizedText(name), **attributes)
    return ua.AddNodesItem(
        RequestedNewNodeId=_standard_id(symbol),
        BrowseName=ua.QualifiedName(name),
        NodeClass=node_class,
        ParentNodeId=_standard_id(parent),
        ReferenceTypeId=_standard_id(reference),
        TypeDefinition=_standard_id(definition),
        NodeAttributes=described,
    )


def _children(tree: dict[str, str]) -> Iterator[tuple[str, str]]:
    return ((parent, child) for parent, children in tree.items() for child in children.split())


def _core_nodes() -> Iterator[ua.AddNodesItem]:
    """Each comes after its parent and its type definition."""
    for node_class, tree in _TYPES.items():
        for parent, name in _children(tree):
            supertype = "" if parent.endswith("Folder") else parent
            yield _node(name, node_class, supertype, "HasSubtype", "", IsAbstract=name in _ABSTRACT)
    yield _node("RootFolder", ua.NodeClass.Object, "", "", "FolderType")
    for parent, name in _children(_FOLDERS):
        yield _node(name, ua.NodeClass.Object, parent, "Organizes", "FolderType")
    yield _node("ModellingRule_Mandatory", ua.NodeClass.Object, "", "", "ModellingRuleType")
    yield _node("Server", ua.NodeClass.Object, "ObjectsFolder", "Organizes", "ServerType")
    for path, definition, data_type in _SERVER:
        symbol = f"Server_{path}"
        reference = "HasProperty" if definition == "PropertyType" else "HasComponent"
        parent = symbol.rpartition("_")[0]
        if data_type:
            rank = ua.ValueRank.OneDimension if data_type.endswith("[]") else ua.ValueRank.Scalar
            type_id = _standard_id(data_type.removesuffix("[]"))
            yield _node(
                symbol, ua.NodeClass.Variable, parent, reference, definition, DataType=type_id, ValueRank=rank
            )
        else:
            yield _node(symbol, ua.NodeClass.Object, parent, reference, definition)


def _type_roots() -> Iterator[ua.AddReferencesItem]:
    """The folders need their types first, so the types are hung on them afterwards."""
    for tree in _TYPES.values():
        folder, root = map(_standard_id, next(_children(tree)))
        for source, target in ((folder, root), (root, folder)):
            yield ua.AddReferencesItem(
                SourceNodeId=source,
                ReferenceTypeId=_standard_id("Organizes"),
                IsForward=source is folder,
                TargetNodeId=target,
            )


class _CoreServer(InternalServer):
    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        refused = [
            *self.node_mgt_service.try_add_nodes(list(_core_nodes()), check=False),
            *self.node_mgt_service.try_add_references(list(_type_roots())),
        ]
        assert not refused, refused

    async def stop(self) -> None:
        # asyncua would wait up to a second for its clock, and leave subscribed sessions running.
        if self.time_task:
            self.time_task.cancel()
            self.time_task = None
        for session in list(self._external_sessions.values()):
            await session.close_session()
        await super().stop()

    def lookup_external_session(self, auth_token: ua.NodeId) -> None:
        """A session stays on its channel: asyncua would hand it to another before it checks the user."""


class _Listener(BinaryServer):
    def _make_protocol(self) -> Any:
        protocol = super()._make_protocol()

        def answer(refusal: Refusal) -> None:
            too_large = isinstance(refusal, TooLarge)
            code = StatusCodes.BadTcpMessageTooLarge if too_large else StatusCodes.BadTcpMessageTypeInvalid
            error = ua.ErrorMessage(ua.StatusCode(ua.UInt32(code)), ua.String(f"refused {refusal}"))
            if protocol.transport:
                protocol.transport.write(uatcp_to_binary(ua.MessageType.Error, error))  # type: ignore[arg-type]

        return SizeLimit(protocol, answer)


class _Server(Server):
    async def start(self) -> None:
        """As the library's, but with our listener."""
        await self._setup_server_nodes()
        await self.iserver.start()
        host = self.endpoint.hostname
        port = self.endpoint.port
        assert host and port is not None
        self.limits.max_message_size = LARGEST_MESSAGE
        self.bserver = _Listener(self.iserver, host, port, self.limits)
        self.bserver.set_policies(self._policies)
        try:
            await self.bserver.start()
        except OSError:
            await self.iserver.stop()
            raise


async def create_server(name: str, host: str, port: int, admitted: Sequence[Credentials] = ()) -> Server:
    """A server that is ready for its nodes, and not yet listening. With nobody named, it is open to all."""
    access = await asyncio.to_thread(Access, admitted) if admitted else None
    server = _Server(_CoreServer(access))
    server.iserver.allow_remote_admin = False
    server.set_server_name(f"metropace {name} simulator")
    await server.init()
    uri = access and certificates.application_uri(access.certificate)
    await server.set_application_uri(uri or f"urn:metropace:simulator:{name}:{port}")
    server.set_endpoint(endpoint_url(host, port))
    if access:
        server.iserver.certificate = access.certificate
        server.iserver.private_key = access.key
        server.set_security_policy([ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt])
        server.set_identity_tokens(access.tokens)
    else:
        server.set_security_policy([ua.SecurityPolicyType.NoSecurity])
        server.set_identity_tokens([ua.AnonymousIdentityToken])
    return server


def no_value_yet() -> ua.DataValue:
    return ua.DataValue(StatusCode=ua.StatusCode(ua.UInt32(StatusCodes.BadWaitingForInitialData)))
