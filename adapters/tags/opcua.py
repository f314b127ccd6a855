"""Reads and writes flat tags over OPC UA. A read, unlike a subscription, confirms values that stay alike."""

import contextlib
import math
from collections.abc import AsyncIterator, Awaitable, Callable, Mapping, Sequence
from datetime import UTC, datetime
from typing import TypeVar

import numpy as np
from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.attribute_ids import AttributeIds
from asyncua.ua.object_ids import ObjectIds
from asyncua.ua.status_codes import StatusCodes
from asyncua.ua.uaerrors import UaStatusCodeError

from metropace.adapters.opcua.connection import connect, namespace_index, node_id, require_running
from metropace.adapters.tags.port import NoValue, Port, TagFault, Values, number_of
from metropace.config.addresses.opcua import parse_address
from metropace.config.ats_tags import UNIX_UNITS, WRITTEN, Signal, Tag, TagLink, text_of
from metropace.config.coding import Raw

Asked = TypeVar("Asked")
Answered = TypeVar("Answered")

# These fault the table. Any other bad status is the ATS's verdict on its own value.
_WRONG_NODE = {
    StatusCodes.BadNodeIdUnknown,
    StatusCodes.BadNodeIdInvalid,
    StatusCodes.BadAttributeIdInvalid,
    StatusCodes.BadUserAccessDenied,
}
_TYPES = {
    ua.VariantType.Boolean: "bool",
    ua.VariantType.SByte: "int8",
    ua.VariantType.Byte: "uint8",
    ua.VariantType.Int16: "int16",
    ua.VariantType.UInt16: "uint16",
    ua.VariantType.Int32: "int32",
    ua.VariantType.UInt32: "uint32",
    ua.VariantType.Int64: "int64",
    ua.VariantType.UInt64: "uint64",
    ua.VariantType.Float: "float32",
    ua.VariantType.Double: "float64",
    ua.VariantType.String: "text",
    ua.VariantType.DateTime: "DateTime",
}
_CURRENT_WRITE = 0b10  # the bit of an access level that allows writing


@contextlib.asynccontextmanager
async def open_opcua(link: TagLink, timeout_s: float) -> AsyncIterator[Port]:
    async with connect(link.host, link.port, link.credentials, timeout_s) as client:
        port = _OpcUaPort(client, link.tags, await client.get_namespace_array())
        await port.learn_types()
        yield port


class _OpcUaPort:
    """The tags' nodes, over one session."""

    def __init__(self, client: Client, tags: Sequence[Tag], namespaces: list[str]) -> None:
        self._client = client
        self._nodes: dict[Tag, ua.NodeId] = {}
        self._unresolved: dict[Tag, TagFault] = {}
        self._types: dict[Tag, ua.VariantType] = {}  # a server takes a value only in the node's own type
        self._most_at_once = len(tags) + 1
        for tag in tags:
            try:
                self._nodes[tag] = _resolve(tag.address, namespaces)
            except LookupError as failure:
                self._unresolved[tag] = TagFault(tag, str(failure))

    async def learn_types(self) -> None:
        """Ask for the type of each written node, which may have no value to show it."""
        tags = [tag for tag in self._nodes if tag.signal in WRITTEN]
        by_node = {node_id(kind.value): kind for kind in _TYPES}  # a built-in type's node has its number
        for tag, answer in zip(tags, await self._attribute(tags, AttributeIds.DataType), strict=True):
            if answer.Value and answer.Value.Value in by_node:
                self._types[tag] = by_node[answer.Value.Value]

    async def read(self) -> Values:
        nodes = [*self._nodes.values(), node_id(ObjectIds.Server_ServerStatus_State)]
        *answers, state = await self._read(nodes, AttributeIds.Value)
        require_running(state)
        values: dict[Tag, Raw | TagFault] = dict(self._unresolved)
        for tag, answer in zip(self._nodes, answers, strict=True):
            if answer.Value and answer.Value.VariantType in _TYPES:
                self._types[tag] = answer.Value.VariantType
            values[tag] = _value(tag, answer)
        return values

    async def write(self, values: Mapping[Tag, Raw]) -> list[TagFault]:
        faults = []
        writes = {}
        for tag, raw in values.items():
            try:
                # Many servers refuse a value that comes with a status or a time.
                value = ua.DataValue(self._variant(tag, raw), StatusCode=None)
            except TagFault as fault:
                faults.append(fault)
            else:
                writes[tag] = ua.WriteValue(self._nodes[tag], ua.UInt32(AttributeIds.Value), Value=value)
        statuses = await self._in_batches(
            list(writes.values()), lambda batch: self._client.uaclient.write(ua.WriteParameters(batch))
        )
        for tag, status in zip(writes, statuses, strict=True):
            if not status.is_good():
                faults.append(TagFault(tag, f"cannot write {tag.address}: {status.name}"))
        return faults

    async def unwritable(self, tags: Sequence[Tag]) -> list[TagFault]:
        tags = [tag for tag in tags if tag in self._nodes]
        of_node = await self._attribute(tags, AttributeIds.AccessLevel)
        of_user = await self._attribute(tags, AttributeIds.UserAccessLevel)
        faults = []
        for tag, node_access, user_access in zip(tags, of_node, of_user, strict=True):
            if _forbids_writing(node_access):
                faults.append(TagFault(tag, f"{tag.address} is read-only"))
            elif _forbids_writing(user_access):
                faults.append(TagFault(tag, f"this user may not write {tag.address}"))
            elif fault := self._misfit(tag):
                faults.append(fault)
        return faults

    def type_of(self, tag: Tag) -> str | None:
        return _TYPES[self._types[tag]] if tag in self._types else None

    def _misfit(self, tag: Tag) -> TagFault | None:
        """Return why the node's type cannot hold all that the table would have written to it."""
        try:
            for raw in (tag.neutral or 1, tag.least or 1, tag.most or 1, *tag.codes.values()):
                self._variant(tag, raw)
            if tag.latest_time is not None:
                self._variant(tag, tag.latest_time)
        except TagFault as fault:
            return fault
        return None

    def _variant(self, tag: Tag, raw: Raw) -> ua.Variant:
        """Return the value in the node's type. Raise TagFault."""
        if tag in self._unresolved:
            raise TagFault(tag, str(self._unresolved[tag]))
        kind = self._types.get(tag)
        if kind is None:
            raise TagFault(tag, f"{tag.address} is missing, or holds no number, Boolean or text")
        if cause := _wrong_type(tag, kind):
            raise TagFault(tag, cause)
        return ua.Variant(_converted(tag, raw, kind), kind)

    async def _attribute(self, tags: Sequence[Tag], attribute: int) -> list[ua.DataValue]:
        return await self._read([self._nodes[tag] for tag in tags], attribute)

    async def _read(self, nodes: Sequence[ua.NodeId], attribute: int) -> list[ua.DataValue]:
        def request(batch: list[ua.ReadValueId]) -> Awaitable[list[ua.DataValue]]:
            wanted = ua.ReadParameters(TimestampsToReturn=ua.TimestampsToReturn.Neither, NodesToRead=batch)
            return self._client.uaclient.read(wanted)

        return await self._in_batches([ua.ReadValueId(node, ua.UInt32(attribute)) for node in nodes], request)

    async def _in_batches(
        self, asked: list[Asked], request: Callable[[list[Asked]], Awaitable[list[Answered]]]
    ) -> list[Answered]:
        """Ask for all at once, or else in batches that are small enough for the server."""
        answers: list[Answered] = []
        while batch := asked[len(answers) : len(answers) + self._most_at_once]:
            try:
                answered = await request(batch)
            except UaStatusCodeError as failure:
                if failure.code != StatusCodes.BadTooManyOperations or len(batch) == 1:
                    raise
                self._most_at_once = len(batch) // 2
                continue
            if len(answered) != len(batch):
                raise ValueError(f"the server gave {len(answered)} answers for {len(batch)} nodes")
            answers += answered
        return answers


def _resolve(text: str, namespaces: list[str]) -> ua.NodeId:
    address = parse_address(text)
    if isinstance(address.namespace, str):
        return node_id(address.identifier, namespace_index(namespaces, address.namespace))
    return node_id(address.identifier, address.namespace)


def _value(tag: Tag, answer: ua.DataValue) -> Raw | TagFault:
    status = answer.StatusCode or ua.StatusCode()
    # A set-point may be write-only.
    is_hidden = status.value == StatusCodes.BadNotReadable and tag.signal not in WRITTEN
    if status.value in _WRONG_NODE or is_hidden:
        return TagFault(tag, f"cannot read {tag.address}: {status.name}")
    if not status.is_good():
        return NoValue(tag, f"the ATS marks it {status.name}")
    variant = answer.Value
    if variant is None or variant.Value is None:
        return "" if variant and variant.VariantType is ua.VariantType.String else NoValue(tag, "it is null")
    if isinstance(variant.Value, list):
        return TagFault(tag, f"{tag.address} holds an array")
    if cause := _wrong_type(tag, variant.VariantType):
        return TagFault(tag, cause)
    if isinstance(variant.Value, datetime):
        return (variant.Value.replace(tzinfo=UTC).timestamp() - tag.offset) / tag.factor
    if isinstance(variant.Value, float) and not math.isfinite(variant.Value):
        return NoValue(tag, f"it is {variant.Value}")
    raw: Raw = variant.Value
    return raw


def _wrong_type(tag: Tag, kind: ua.VariantType) -> str:
    """Say why a node of this type cannot be the tag, or nothing if it can."""
    found = f"{tag.address} has the type {kind.name}"
    if kind not in _TYPES:
        return f"{found}, which is no number, Boolean or text"
    if tag.type and tag.type != _TYPES[kind]:
        return f"{found}, and the table says {tag.type}"
    if kind is ua.VariantType.DateTime and tag.unit not in UNIX_UNITS and tag.signal is not Signal.HEARTBEAT:
        return f"{found}, which suits only a clock or a departure with the unit unix_s"
    if kind is ua.VariantType.Boolean and (tag.unit or tag.signal in (Signal.TRAIN, Signal.BLOCK)):
        return f"{found}, which cannot hold a {tag.signal}"
    if kind is ua.VariantType.Float and tag.unit in UNIX_UNITS:
        return f"{found}, which holds Unix time only to the nearest two minutes"
    return ""


def _converted(tag: Tag, raw: Raw, kind: ua.VariantType) -> object:
    if kind is ua.VariantType.String:
        return text_of(raw)
    number = number_of(tag, raw)
    if kind is ua.VariantType.DateTime:
        return datetime.fromtimestamp(number * tag.factor + tag.offset, UTC)
    if kind in (ua.VariantType.Float, ua.VariantType.Double):
        return float(number)
    if kind is ua.VariantType.Boolean:
        if number in (0, 1) or tag.signal is Signal.WATCHDOG:  # a count toggles
            return number % 2 == 1
    elif number == int(number) and np.iinfo(_TYPES[kind]).min <= number <= np.iinfo(_TYPES[kind]).max:
        return int(number)
    raise TagFault(tag, f"{text_of(raw)} does not fit the {kind.name} at {tag.address}")


def _forbids_writing(access: ua.DataValue) -> bool:
    level = access.Value.Value if access.Value else None
    return isinstance(level, int) and not level & _CURRENT_WRITE
