"""Reads every point of every substation once, through the daemon's own adapters."""

import asyncio
import math
import time
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from metropace.adapters.attempts import attempt, unreachable
from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import PlantClock
from metropace.adapters.readers import read_device
from metropace.config.links import Point, Protocol, SubstationLink, by_connection
from metropace.railway.observations import Quality, Quantity
from metropace.railway.parts import PartQuantity, PointKey


class PointResult(NamedTuple):
    substation: str
    protocol: str
    quantity: str  # as points.csv has it
    address: str
    value: float | None = None  # SI
    quality: Quality | None = None
    age_s: float | None = None  # this machine's clock less the device's time stamp
    error: str | None = None
    link: str | None = None  # this and the next two are as points.csv has them
    rectifier: str | None = None
    feeder: str | None = None
    row: str | None = None
    warning: str | None = None  # why a value that was read suggests that its row is wrong


class ReportResult(NamedTuple):
    substation: str
    address: str
    in_use: bool | None = None
    error: str | None = None


async def probe_points(
    links: Sequence[SubstationLink], patience_s: float
) -> tuple[list[PointResult], list[ReportResult]]:
    """Return the points, in the order of the links, and the IEC 61850 report blocks."""
    ieds = [link for link in links if link.protocol is Protocol.IEC61850]
    others = [link for link in links if link.protocol is not Protocol.IEC61850]
    devices = [[others[index] for index in indexes] for indexes in by_connection(others)]
    (points, reports), of_devices = await asyncio.gather(
        _probe_ieds(ieds), asyncio.gather(*(_probe_device(each, patience_s) for each in devices))
    )
    points += [point for results in of_devices for point in results]
    order = [(link.substation, link.label or None) for link in links]
    return sorted(points, key=lambda point: order.index((point.substation, point.link))), reports


async def _probe_ieds(links: Sequence[SubstationLink]) -> tuple[list[PointResult], list[ReportResult]]:
    points = []
    reports = []
    for link, findings in zip(links, await iec61850.survey(links) if links else [], strict=True):
        feed = SubstationFeed(link, PlantClock())
        for key, found in findings.points.items():
            if isinstance(found, str):
                points.append(_result(link, key, link.points[key])._replace(error=found))
            else:
                feed.put(key, found.raw, found.quality, found.source_time_s)
                points.append(_outcome(feed, key, error=""))
        if isinstance(findings.report_in_use, str):
            reports.append(ReportResult(link.substation, link.report, error=findings.report_in_use))
        elif link.report:
            reports.append(ReportResult(link.substation, link.report, findings.report_in_use))
    return points, reports


async def _probe_device(links: Sequence[SubstationLink], patience_s: float) -> list[PointResult]:
    """An adapter gives all of a link's points or none. When one is at fault, each is read alone."""
    results = []
    readouts = await _read(links, patience_s)
    network_error = None
    # Only if nothing came, and not for a user's protocol, which may not use TCP at all.
    if isinstance(links[0].protocol, Protocol) and not any(
        each.feed.readings() or _blames_a_point(each) for each in readouts
    ):
        network_error = await unreachable(links[0].host, links[0].port)
    for readout in readouts:
        link = readout.feed.link
        if _blames_a_point(readout):
            results += await _probe_each_point(link, patience_s)
        else:
            results += [_outcome(readout.feed, key, network_error or readout.error) for key in link.points]
    return results


class _Readout(NamedTuple):
    """A feed after one attempt to fill it."""

    feed: SubstationFeed
    error: str  # what to say of the points that it lacks


def _is_filled(feed: SubstationFeed) -> bool:
    return len(feed.readings()) == len(feed.link.points)


def _blames_a_point(readout: _Readout) -> bool:
    """Any other failure is not tried again: a wrong password, repeated, could lock the account."""
    link = readout.feed.link
    points = [*link.points.values(), link.quality_point, link.time_point]
    is_named = "no namespace" in readout.error or any(
        point.address in readout.error for point in points if point
    )
    return is_named and not _is_filled(readout.feed)


async def _probe_each_point(link: SubstationLink, patience_s: float) -> list[PointResult]:
    async def read_alone(link: SubstationLink, key: PointKey, point: Point) -> PointResult:
        (readout,) = await _read([replace(link, points={key: point})], patience_s)
        return _outcome(readout.feed, key, readout.error)

    bare = replace(link, quality_point=None, time_point=None)
    faults = {}
    for name, register in (("quality", link.quality_point), ("time", link.time_point)):
        if register and (result := await read_alone(bare, Quantity.VOLTAGE, register)).error:
            faults[name] = result._replace(quantity=name)
    usable = replace(
        link,
        quality_point=None if "quality" in faults else link.quality_point,
        time_point=None if "time" in faults else link.time_point,
    )
    results = []
    for key, point in link.points.items():  # in turn, since a small device has few connections
        result = await read_alone(usable, key, point)
        results.append(result._replace(quality=None) if "quality" in faults else result)
    return [*results, *faults.values()]


async def _read(links: Sequence[SubstationLink], patience_s: float) -> list[_Readout]:
    """Read links that share a connection, until each has given its points or failed."""
    feeds = [SubstationFeed(link, PlantClock()) for link in links]
    await attempt(
        read_device(feeds),
        done=lambda: all(feed.status.error or _is_filled(feed) for feed in feeds),
        patience_s=patience_s * len(feeds),  # a gateway's units are asked in turn
    )
    return [_Readout(feed, feed.status.error or f"no data within {patience_s:g} s") for feed in feeds]


def _outcome(feed: SubstationFeed, key: PointKey, error: str) -> PointResult:
    """Return what the feed has of a point, or the error if it has nothing."""
    result = _result(feed.link, key, feed.link.points[key])
    reading = feed.readings().get(key)
    if reading is None:
        return result._replace(error=error)
    source_time_s = reading.source_time_s
    return result._replace(
        value=reading.value if math.isfinite(reading.value) else None,
        quality=reading.quality,
        age_s=None if source_time_s is None else time.time() - reading.age_s - source_time_s,
        warning=feed.misfits.get(key),
    )


def _result(link: SubstationLink, key: PointKey, point: Point) -> PointResult:
    result = PointResult(
        substation=link.substation,
        protocol=link.protocol,
        quantity=str(key),
        address=point.address,
        link=link.label or None,
        row=point.row or None,
    )
    if not isinstance(key, PartQuantity):
        return result
    if key.quantity is Quantity.FEEDERS:
        return result._replace(quantity=Quantity.BREAKER, feeder=key.part)
    return result._replace(quantity=key.quantity, rectifier=key.part)
