"""Reads a substation over OPC UA."""

import math
from typing import NoReturn

from asyncua import ua
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.feed import Sample, SubstationFeed
from metropace.adapters.link import keep_connected
from metropace.adapters.opcua.connection import connect, namespace_index, node_id, require_running
from metropace.adapters.polling import polls
from metropace.config.addresses.opcua import parse_address
from metropace.railway.observations import Quality

# These fault the point list. Any other bad status is the device's verdict on its own measurement.
_WRONG_NODE = {
    StatusCodes.BadNodeIdUnknown,
    StatusCodes.BadNodeIdInvalid,
    StatusCodes.BadAttributeIdInvalid,
    StatusCodes.BadNotReadable,
    StatusCodes.BadUserAccessDenied,
}


def _resolve(address: str, namespaces: list[str]) -> ua.NodeId:
    namespace, identifier = parse_address(address)
    return node_id(
        identifier, namespace_index(namespaces, namespace) if isinstance(namespace, str) else namespace
    )


def _sample(address: str, value: ua.DataValue) -> Sample:
    status = value.StatusCode or ua.StatusCode()
    if status.value in _WRONG_NODE:
        raise LookupError(f"cannot read {address}: {status.name}")
    time_s = value.SourceTimestamp.timestamp() if value.SourceTimestamp else 0.0
    source_time_s = time_s if time_s > 0 else None  # a server without a clock sends the year 1601
    number = value.Value.Value if value.Value else None
    if status.is_bad() or number is None:
        return Sample(raw=math.nan, quality=Quality.INVALID, source_time_s=source_time_s)
    if not isinstance(number, int | float):
        raise TypeError(f"{address} holds a {type(number).__name__}, not a number")
    quality = Quality.GOOD if status.is_good() else Quality.QUESTIONABLE
    return Sample(raw=float(number), quality=quality, source_time_s=source_time_s)


async def _read_server(feed: SubstationFeed) -> None:
    link = feed.link
    async with connect(link.host, link.port, link.credentials, feed.clock.timeouts.request_s) as client:
        namespaces = await client.get_namespace_array()
        nodes = [client.get_node(_resolve(point.address, namespaces)) for point in link.points.values()]
        # One read fetches every point. Unlike a subscription, it also confirms those that did not change.
        async for _ in polls(feed.clock):
            *values, state = await client.read_attributes([*nodes, client.nodes.server_state])
            require_running(state)
            samples = {
                quantity: _sample(point.address, value)
                for (quantity, point), value in zip(link.points.items(), values, strict=True)
            }
            for quantity, sample in samples.items():
                feed.put(quantity, sample.raw, sample.quality, sample.source_time_s)
            feed.status.up()


async def read_substation(feed: SubstationFeed) -> NoReturn:
    """Poll once a plant second, until cancelled."""
    await keep_connected(
        lambda: _read_server(feed), feed.status, longest_retry_s=feed.clock.timeouts.longest_retry_s
    )
