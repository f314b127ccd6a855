"""Reads a site's ATS and every point once, through the daemon's own adapters, and writes nothing."""

import asyncio
import contextlib
import math
import os
import time
from collections.abc import Callable, Coroutine, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from metropace.adapters.ats import create_adapter
from metropace.adapters.feed import SubstationFeed
from metropace.adapters.iec61850 import client as iec61850
from metropace.adapters.link import REQUEST_TIMEOUT_S, LinkStatus, PlantClock, keep_connected
from metropace.adapters.readers import READERS
from metropace.config.links import AtsLink, Point, Protocol, SubstationLink
from metropace.railway.observations import Quality, Quantity, Reading

PATIENCE_S = 10.0  # for a peer that answers every request and yet gives nothing
_CHECK_EVERY_S = 0.01


class PointResult(NamedTuple):
    substation: str
    protocol: Protocol
    quantity: str
    address: str
    value: float | None = None  # SI
    quality: Quality | None = None
    age_s: float | None = None  # this machine's clock less the device's time stamp
    error: str | None = None


class ReportResult(NamedTuple):
    substation: str
    address: str
    in_use: bool | None = None
    error: str | None = None


class AtsResult(NamedTuple):
    time_s: float | None = None
    trains: int | None = None
    trips: int | None = None
    error: str | None = None


class Survey(NamedTuple):
    ats: AtsResult | None
    points: list[PointResult]
    reports: list[ReportResult]

    @property
    def failures(self) -> int:
        return sum(bool(result and result.error) for result in (self.ats, *self.points, *self.reports))


async def probe_links(ats: AtsLink | None, links: Sequence[SubstationLink]) -> Survey:
    ats_result, (points, reports), others = await asyncio.gather(
        _probe_ats(ats),
        _probe_ieds([link for link in links if link.protocol is Protocol.IEC61850]),
        asyncio.gather(*(_probe_device(link) for link in links if link.protocol is not Protocol.IEC61850)),
    )
    points += [point for results in others for point in results]
    order = [link.substation for link in links]
    return Survey(ats_result, sorted(points, key=lambda point: order.index(point.substation)), reports)


async def _probe_ats(link: AtsLink | None) -> AtsResult | None:
    if link is None:
        return None
    try:
        adapter = create_adapter(link, PlantClock())
    except Exception as failure:  # an integrator's adapter may raise anything
        return AtsResult(error=f"cannot start the adapter {link.adapter!r}: {failure}")
    error = await _attempt(keep_connected(adapter.run, adapter.status), adapter.status, adapter.latest)
    if view := adapter.latest():
        return AtsResult(view.traffic.time_s, len(view.traffic.trains), len(view.timetable.trips))
    if link.adapter == "opcua":  # another may not use TCP at all
        error = await _unreachable(link.host, link.port) or error
    return AtsResult(error=error)


async def _probe_ieds(links: Sequence[SubstationLink]) -> tuple[list[PointResult], list[ReportResult]]:
    points = []
    reports = []
    for link, findings in zip(links, await iec61850.survey(links) if links else [], strict=True):
        feed = SubstationFeed(link, PlantClock())
        for quantity, found in findings.points.items():
            if not isinstance(found, str):
                feed.put(quantity, found.raw, found.quality, found.source_time_s)
            outcome = found if isinstance(found, str) else feed.readings()[quantity]
            points.append(_result(link, quantity, link.points[quantity], outcome))
        if isinstance(findings.report_in_use, str):
            reports.append(ReportResult(link.substation, link.report, error=findings.report_in_use))
        elif link.report:
            reports.append(ReportResult(link.substation, link.report, findings.report_in_use))
    return points, reports


async def _probe_device(link: SubstationLink) -> list[PointResult]:
    """An adapter gives all of a link's points or none. When one is at fault, each is read alone."""
    found = await _read(link)
    if not isinstance(found, str):
        return [_result(link, quantity, point, found[quantity]) for quantity, point in link.points.items()]
    if _blames_a_point(link, found):
        return await _probe_each_point(link)
    error = await _unreachable(link.host, link.port) or found
    return [_result(link, quantity, point, error) for quantity, point in link.points.items()]


def _blames_a_point(link: SubstationLink, error: str) -> bool:
    """Any other failure is not tried again: a wrong password, repeated, could lock the account."""
    points = [*link.points.values(), link.quality_point, link.time_point]
    return "no namespace" in error or any(point.address in error for point in points if point)


async def _probe_each_point(link: SubstationLink) -> list[PointResult]:
    async def read_alone(link: SubstationLink, quantity: Quantity, point: Point) -> Reading | str:
        found = await _read(replace(link, points={quantity: point}))
        return found if isinstance(found, str) else found[quantity]

    bare = replace(link, quality_point=None, time_point=None)
    faults = {}
    for name, register in (("quality", link.quality_point), ("time", link.time_point)):
        if register and isinstance(error := await read_alone(bare, Quantity.VOLTAGE, register), str):
            faults[name] = _result(link, name, register, error)
    usable = replace(
        link,
        quality_point=None if "quality" in faults else link.quality_point,
        time_point=None if "time" in faults else link.time_point,
    )
    results = []
    for quantity, point in link.points.items():  # in turn, since a small device has few connections
        result = _result(link, quantity, point, await read_alone(usable, quantity, point))
        results.append(result._replace(quality=None) if "quality" in faults else result)
    return [*results, *faults.values()]


async def _read(link: SubstationLink) -> dict[Quantity, Reading] | str:
    feed = SubstationFeed(link, PlantClock())
    error = await _attempt(READERS[link.protocol](feed), feed.status, lambda: feed.status.connected)
    return feed.readings() or error


async def _attempt(adapter: Coroutine[Any, Any, Any], status: LinkStatus, done: Callable[[], object]) -> str:
    """Run an adapter until it is done or first fails. Gives what to say if it is not done."""
    task = asyncio.create_task(adapter)
    deadline = time.monotonic() + PATIENCE_S
    try:
        while not (done() or status.error) and time.monotonic() < deadline:  # noqa: ASYNC110
            await asyncio.sleep(_CHECK_EVERY_S)
        return status.error or f"no data within {PATIENCE_S:g} s"
    finally:
        task.cancel()
        await asyncio.wait([task])


async def _unreachable(host: str, port: int) -> str | None:
    """The network's own reason, which the protocol libraries hide or garble."""
    try:
        async with asyncio.timeout(REQUEST_TIMEOUT_S):
            _, writer = await asyncio.open_connection(host, port)
    except TimeoutError:
        return f"no answer from {host}:{port} within {REQUEST_TIMEOUT_S:g} s"
    except (OSError, UnicodeError) as failure:
        number = getattr(failure, "errno", None) or 0  # negative for a name that is not found
        cause = os.strerror(number) if number > 0 else getattr(failure, "strerror", None) or str(failure)
        return f"cannot connect to {host}:{port}: {cause.lower()}"
    writer.close()
    with contextlib.suppress(OSError):
        await writer.wait_closed()
    return None


def _result(link: SubstationLink, quantity: str, point: Point, found: Reading | str) -> PointResult:
    result = PointResult(link.substation, link.protocol, quantity, point.address)
    if isinstance(found, str):
        return result._replace(error=found)
    return result._replace(
        value=found.value if math.isfinite(found.value) else None,
        quality=found.quality,
        age_s=None if found.source_time_s is None else time.time() - found.age_s - found.source_time_s,
    )
