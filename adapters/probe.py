"""Reads a site's ATS and every point once, through the daemon's own adapters, and writes nothing."""

import asyncio
from collections.abc import Sequence
from typing import NamedTuple

from metropace.adapters.ats import create_adapter
from metropace.adapters.attempts import attempt, unreachable
from metropace.adapters.link import PlantClock, keep_connected
from metropace.adapters.probe_points import PointResult, ReportResult, probe_points
from metropace.adapters.tags.survey import TagSurvey, survey_tags
from metropace.config.ats_tags import TagLink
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
    tags: TagSurvey | None = None  # of an ATS of flat tags, if it answered

    @property
    def failures(self) -> int:
        tag_faults = self.tags.faults if self.tags else []
        results = (self.ats, *self.points, *self.reports, *tag_faults)
        return sum(bool(result and result.error) for result in results)


async def probe_links(ats: AtsLink | None, links: Sequence[SubstationLink]) -> Survey:
    if isinstance(ats, TagLink):
        survey, (points, reports) = await asyncio.gather(_probe_tags(ats), probe_points(links, PATIENCE_S))
        return survey._replace(points=points, reports=reports)
    ats_result, (points, reports) = await asyncio.gather(_probe_ats(ats), probe_points(links, PATIENCE_S))
    return Survey(ats_result, points, reports)


async def _probe_tags(link: TagLink) -> Survey:
    try:
        tags = await survey_tags(link)
    except Exception as failure:  # whatever the server or its library throws
        error = await unreachable(link.host, link.port) or str(failure) or type(failure).__name__
        return Survey(ats=AtsResult(error=error), points=[], reports=[])
    trips = len(link.timetable.trips) if link.timetable else None
    ats = AtsResult(time_s=tags.time_s, trains=len(tags.trains), trips=trips)
    return Survey(ats=ats, points=[], reports=[], tags=tags)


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
