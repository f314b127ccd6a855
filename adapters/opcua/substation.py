"""Reads substations over OPC UA. The links to one server share a session."""

import math
from collections.abc import Sequence
from typing import NoReturn

from asyncua import ua
from asyncua.client.client import Client
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.feed import Sample, SubstationFeed
from metropace.adapters.link import keep_connected
from metropace.adapters.opcua.connection import connect, namespace_index, node_id, require_running
from metropace.adapters.polling import polls
from metropace.config.addresses.opcua import parse_address
from metropace.config.links import Point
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


def _sample(point: Point, value: ua.DataValue) -> Sample:
    status = value.StatusCode or ua.StatusCode()
    if status.value in _WRONG_NODE:
        raise LookupError(f"cannot read {point.address}: {status.name}")
    time_s = value.SourceTimestamp.timestamp() if value.SourceTimestamp else 0.0
    source_time_s = time_s if time_s > 0 else None  # a server without a clock sends the year 1601
    number = value.Value.Value if value.Value else None
    if status.is_bad() or number is None:
        return Sample(raw=math.nan, quality=Quality.INVALID, source_time_s=source_time_s)
    is_known_text = isinstance(number, str) and point.coding.takes_text
    if not (isinstance(number, int | float) or is_known_text):
        raise TypeError(f"{point.address} holds a {type(number).__name__}, not a number")
    quality = Quality.GOOD if status.is_good() else Quality.QUESTIONABLE
    return Sample(raw=number, quality=quality, source_time_s=source_time_s)


async def _poll(client: Client, feed: SubstationFeed, namespaces: list[str]) -> None:
    """Read a link's points at once. Unlike a subscription, a read confirms those that did not change."""
    points = feed.link.points
    nodes = [client.get_node(_resolve(point.address, namespaces)) for point in points.values()]
    *values, state = await client.read_attributes([*nodes, client.nodes.server_state])
    require_running(state)
    samples = {key: _sample(point, value) for (key, point), value in zip(points.items(), values, strict=True)}
    for key, sample in samples.items():
        feed.put(key, sample.raw, sample.quality, sample.source_time_s)
    feed.status.up()


async def _read_server(feeds: Sequence[SubstationFeed]) -> None:
    link = feeds[0].link
    clock = feeds[0].clock
    async with connect(link.host, link.port, link.credentials, clock.timeouts.request_s) as client:
        namespaces: list[str] = []
        async for _ in polls(clock):
            # A server may add a namespace as it runs, so look again while a link lacks anything.
            if not (namespaces and all(feed.status.connected for feed in feeds)):
                namespaces = await client.get_namespace_array()
            for feed in feeds:
                try:
                    await _poll(client, feed, namespaces)
                except (LookupError, TypeError) as wrong_point:  # the other links go on
                    feed.status.down(str(wrong_point))


async def read_substation(*feeds: SubstationFeed) -> NoReturn:
    """Poll one link, or several that share a session, once a plant second until cancelled."""
    statuses = [feed.status for feed in feeds]
    longest_retry_s = feeds[0].clock.timeouts.longest_retry_s
    await keep_connected(lambda: _read_server(feeds), *statuses, longest_retry_s=longest_retry_s)
