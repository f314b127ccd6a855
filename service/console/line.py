"""What the console is told once: the line's stations, tracks, substations and limits."""

import math
from collections.abc import Container

from metropace.config.site import Site
from metropace.railway.corridors import corridors
from metropace.railway.timetable import Call, Timetable, Trip
from metropace.service.console import layout, shapes
from metropace.service.console.history import LATE_S
from metropace.service.console.trains import rounded


def console_line(site: Site, linked: Container[str]) -> shapes.ConsoleLine:
    """Describe a site's line. `linked` names the substations that the daemon reads."""
    railway = site.railway
    line = railway.line
    network = railway.network
    full = railway.settings.full
    axes = [each.stations for each in corridors(line, _patterns(site), ())]
    stations = layout.station_places(line, [list(each) for each in axes])
    stops = layout.stop_places(line, stations)
    lowest_v, highest_v = network.allowed_v if network else (0.0, math.inf)
    return shapes.ConsoleLine(
        site=site.name,
        timezone=site.timezone,
        stations=[{"name": name, **place} for name, place in stations.items()],
        stops=[
            {"id": stop.id, "station": stop.station, "kind": str(stop.kind), **stops[stop.id]}
            for stop in line.stops.values()
        ],
        legs=[
            shapes.LegView(from_stop=start, to_stop=end, track=leg.track, from_m=leg.from_m, to_m=leg.to_m)
            for (start, end), leg in line.legs.items()
        ],
        tracks=[
            {"id": each.id, "start_m": each.start_m, "end_m": each.end_m} for each in line.tracks.values()
        ],
        corridors=[[{"name": name, "distance_m": at_m} for name, at_m in each.items()] for each in axes],
        substations=[
            shapes.SubstationSite(
                name=each.name,
                place=layout.substation_place(line, stops, each),
                no_load_v=each.no_load_v,
                in_service=each.in_service,
                linked=each.name in linked,
                limit_kw=full.substation_limits_kw.get(each.name),
            )
            for each in (network.substations if network else ())
        ],
        limits=shapes.LimitsView(
            has_timetable=railway.ats.gives_timetable,
            stale_s=railway.stale_s,
            late_s=LATE_S,
            command_lifetime_s=railway.settings.limits.command_lifetime_s,
            levels=max(map(len, railway.level_times_s.values())),
            aim=str(full.aim),
            energy_priority=full.energy_priority,
            line_limit_kw=full.line_limit_kw,
            lowest_v=lowest_v or None,
            highest_v=rounded(highest_v),
        ),
    )


def _patterns(site: Site) -> Timetable:
    """Return a trip for each way along the line, even if the site leaves its timetable to the ATS."""
    if site.listed_timetable:
        return site.listed_timetable
    trips = []
    for route, stops in site.railway.line.routes.items():
        calls = tuple(Call(stop=stop, arrival_s=0, departure_s=0) for stop in stops)
        trips.append(Trip(id=route, route=route, train="", calls=calls))
    return Timetable(tuple(trips))
