"""Reads a site's ATS and every point once, through the daemon's own adapters, and writes nothing."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from metropace.adapters.ats import create_adapter
from metropace.adapters.attempts import attempt, unreachable
from metropace.adapters.link import PlantClock, keep_connected
from metropace.adapters.probe_points import PointResult, ReportResult, probe_points
from metropace.config.links import AtsLink, SubstationLink

PATIENCE_S = 10.0  # for a peer that answers every request and yet gives nothing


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
    ats_result, (points, reports) = await asyncio.gather(_probe_ats(ats), probe_points(links, PATIENCE_S))
    return Survey(ats_result, points, reports)


async def _probe_ats(link: AtsLink | None) -> AtsResult | None:
    if link is None:
        return None
    try:
        adapter = create_adapter(link, PlantClock())
    except Exception as failure:  # an integrator's adapter may raise anything
        return AtsResult(error=f"cannot start the adapter {link.adapter!r}: {failure}")
    status = adapter.status
    await attempt(keep_connected(adapter.run, status), lambda: adapter.latest() or status.error, PATIENCE_S)
    error = status.error or f"no data within {PATIENCE_S:g} s"
    if view := adapter.latest():
        return AtsResult(view.traffic.time_s, len(view.traffic.trains), len(view.timetable.trips))
    if link.adapter == "opcua":  # another may not use TCP at all
        error = await unreachable(link.host, link.port) or error
    return AtsResult(error=error)
