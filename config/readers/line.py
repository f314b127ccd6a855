"""Tracks, stops, legs and routes, from their tables."""

import itertools
from collections import defaultdict

from metropace.config import columns
from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.railway.line import Leg, LegKey, Line, Steps, Stop, Track
from metropace.railway.units import KM_H_PER_M_S

SHORTEST_LEG_M = 10.0


def read_line(folder: Folder) -> Line:
    """As much of it as is good: the folder's problems tell whether that is all."""
    tracks = _tracks(folder)
    stops, positions_m = _stops(folder)
    legs = _legs(folder, tracks, positions_m)
    _warn_of_unused(folder, "tracks", "track", {leg.track for leg in legs.values()})
    _warn_of_unused(folder, "stops", "stop", {stop for key in legs for stop in key})
    return Line(tracks, stops, legs, _routes(folder))


def on_track(folder: Folder, where: Where, field: str, track: Track | None, position_m: float) -> bool:
    if track and not track.start_m <= position_m <= track.end_m:
        extent = f"{track.start_m:g} to {track.end_m:g} m"
        folder.problems.error(
            where, field, f"{position_m:g} m is off track {track.id}, which runs from {extent}"
        )
        return False
    return track is not None


def check_leg_exists(folder: Folder, where: Where, from_stop: str, to_stop: str, field: str = "stop") -> None:
    legs, stops = folder.tables["legs"], folder.tables["stops"]
    known, listed = stops.values("stop"), legs.pairs("from_stop", "to_stop")
    if (from_stop, to_stop) in listed or not (legs.readable and from_stop in known and to_stop in known):
        return

    def may_be(cell: str, stop: str) -> bool:
        return cell == stop or cell not in known  # a misspelt end is reported where it stands

    if not any(may_be(start, from_stop) and may_be(end, to_stop) for start, end in listed):
        folder.problems.error(where, field, f"legs.csv has no leg from {from_stop!r} to {to_stop!r}")


def _warn_of_unused(folder: Folder, table: str, column: str, used: set[str]) -> None:
    """Such a row is often a spreadsheet's total, or a leg that was forgotten."""
    for where, row in folder.tables[table]:
        if (name := getattr(row, column)) not in used:
            folder.problems.warn(where, column, f"no leg uses {name!r}")


def _tracks(folder: Folder) -> dict[str, Track]:
    table = folder.table("tracks", columns.TrackRow, required=True)
    gradients = _steps(folder, "gradients", columns.GradientRow, "gradient_percent", 0.01)
    radii = _steps(folder, "curves", columns.CurveRow, "radius_m", 1.0)
    limits = _steps(folder, "speed_limits", columns.SpeedLimitRow, "speed_km_h", 1 / KM_H_PER_M_S)
    tracks = {}
    for where, row in folder.unique(table, "track"):
        if row.end_m <= row.start_m:
            folder.problems.error(where, "end_m", "must be greater than start_m")
            continue
        profile = (gradients[row.track], radii[row.track], limits[row.track])
        tracks[row.track] = Track(
            row.track, row.start_m, row.end_m, *profile, (row.resistance_ohm_km or 0) / 1e3
        )
    return tracks


def _steps(
    folder: Folder, name: str, model: type[columns.StepRow], column: str, factor: float
) -> dict[str, Steps]:
    steps = defaultdict(list)
    for where, row in folder.unique(folder.table(name, model), "track", "start_m"):
        if folder.known(where, "track", "tracks", "track", row.track):
            steps[row.track].append((row.start_m, getattr(row, column) * factor))
    return defaultdict(tuple, {track: tuple(sorted(entries)) for track, entries in steps.items()})


def _stops(folder: Folder) -> tuple[dict[str, Stop], dict[str, float]]:
    stops, positions_m = {}, {}
    for where, row in folder.unique(folder.table("stops", columns.StopRow, required=True), "stop"):
        if row.dwell_s < row.min_dwell_s:
            folder.problems.error(where, "dwell_s", f"is shorter than min_dwell_s ({row.min_dwell_s:g})")
        stops[row.stop] = Stop(
            row.stop, row.station or row.stop, row.kind, row.dwell_s, row.min_dwell_s, row.berths
        )
        positions_m[row.stop] = row.position_m
    return stops, positions_m


def _legs(folder: Folder, tracks: dict[str, Track], positions_m: dict[str, float]) -> dict[LegKey, Leg]:
    legs: dict[LegKey, Leg] = {}
    by_track = defaultdict(list)
    for where, row in folder.unique(
        folder.table("legs", columns.LegRow, required=True), "from_stop", "to_stop"
    ):
        folder.known(where, "from_stop", "stops", "stop", row.from_stop)
        folder.known(where, "to_stop", "stops", "stop", row.to_stop)
        folder.known(where, "track", "tracks", "track", row.track)
        if row.from_stop not in positions_m or row.to_stop not in positions_m:
            continue
        from_m = positions_m[row.from_stop] if row.from_m is None else row.from_m
        to_m = positions_m[row.to_stop] if row.to_m is None else row.to_m
        leg = Leg(row.from_stop, row.to_stop, row.track, from_m, to_m, row.passengers)
        track = tracks.get(row.track)
        if leg.length_m < SHORTEST_LEG_M:
            folder.problems.error(where, "to_stop", f"the leg is shorter than {SHORTEST_LEG_M:g} m")
        elif on_track(folder, where, "from_stop", track, from_m) & on_track(
            folder, where, "to_stop", track, to_m
        ):
            legs[row.from_stop, row.to_stop] = leg
            by_track[row.track].append((min(from_m, to_m), max(from_m, to_m), where, leg))
    for spans in by_track.values():
        for (_, end_m, _, one), (start_m, _, where, other) in itertools.pairwise(
            sorted(spans, key=lambda s: s[:2])
        ):
            # Protection orders the trains bound for a stop; it cannot see one on an unrelated leg.
            if start_m < end_m:
                folder.problems.error(
                    where, "track", f"{other.name} overlaps {one.name}; give it a track of its own"
                )
    return legs


def _routes(folder: Folder) -> dict[str, tuple[str, ...]]:
    table = folder.table("routes", columns.RouteRow)
    routes: dict[str, list[str]] = defaultdict(list)
    first: dict[str, Where] = {}
    for where, row in table:
        folder.known(where, "stop", "stops", "stop", row.stop)
        if routes[row.route] and table.whole:
            check_leg_exists(folder, where, routes[row.route][-1], row.stop)
        if row.stop in routes[row.route][1:]:
            folder.problems.error(where, "stop", "a route calls at a stop once, or ends where it began")
        routes[row.route].append(row.stop)
        first.setdefault(row.route, where)
    for route, stops in routes.items():
        if len(stops) < 2 and table.whole:
            folder.problems.error(first[route], "route", "a route needs two stops or more")
    return {route: tuple(stops) for route, stops in routes.items()}
