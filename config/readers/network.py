"""The traction network, from `[power]` and its tables."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import TypeVar

from metropace.config import columns, schema
from metropace.config.files.tables import Table
from metropace.config.part_columns import FeederRow, RectifierRow
from metropace.config.problems import Where, unknown
from metropace.config.readers.folder import Folder
from metropace.config.readers.line import on_track
from metropace.railway.line import Track
from metropace.railway.network import Feeder, Network, Rectifier, SectionBreak, Substation, Tie

LONGEST_FEEDER_M = 2000.0  # a position further from the substation is more likely a slip than a cable

_PartRow = TypeVar("_PartRow", RectifierRow, FeederRow)


def read_network(folder: Folder, tracks: Mapping[str, Track]) -> Network | None:
    table = folder.table("substations", columns.SubstationRow)
    power = folder.section("power", schema.Power, required=bool(table.cells))
    rectifiers = _by_substation(folder, folder.table("rectifiers", RectifierRow), "rectifier")
    feeders = _by_substation(folder, folder.table("feeders", FeederRow), "feeder")
    substations = []
    for where, row in folder.unique(table, "substation"):
        substation = _substation(folder, tracks, power, where, row).fitted(
            _rectifiers(folder, row, rectifiers[row.substation]),
            _feeders(folder, tracks, row, feeders[row.substation]),
        )
        are_on_tracks = all(each.track in tracks for each in substation.feeders)
        if substation.feeders and are_on_tracks and folder.tables["feeders"].whole:
            _check_listed_feeders(folder, tracks, where, row, substation.feeders)
        substations.append(substation)
    ties, breaks = [], []
    for where, tie in folder.unique(folder.table("ties", columns.TieRow), "tie"):
        other_m = tie.position_m if tie.other_position_m is None else tie.other_position_m
        _check_place(folder, tracks, where, "track", tie.track, tie.position_m)
        _check_place(folder, tracks, where, "other_track", tie.other_track, other_m, "other_position_m")
        if tie.closed:
            ties.append(Tie(tie.tie, tie.track, tie.position_m, tie.other_track, other_m, tie.resistance_ohm))
    for where, gap in folder.table("section_breaks", columns.SectionBreakRow):
        _check_place(folder, tracks, where, "track", gap.track, gap.position_m)
        if not gap.closed:
            breaks.append(SectionBreak(gap.track, gap.position_m))
    for substation in substations:
        _check_feeders_places(folder, substation, feeders[substation.name], breaks)
    if not table.cells:
        return None
    for where, track in folder.tables["tracks"]:
        if track.resistance_ohm_km is None:
            folder.problems.error(
                where, "resistance_ohm_km", "a value is required where there are substations"
            )
    if power is None:
        return None
    none_v, full_v = power.current_limit_end_v, power.current_limit_start_v
    return Network(
        tuple(substations),
        cutback_v=(power.cutback_start_v, power.cutback_end_v),
        current_limit_v=(none_v, full_v) if none_v and full_v else None,
        allowed_v=(power.min_voltage_v or 0.0, power.max_voltage_v or math.inf),
        ties=tuple(ties),
        section_breaks=tuple(breaks),
    )


def part_fault(kind: str, name: str, listed: Sequence[str]) -> str | None:
    """Return the cause, if a substation does not list this rectifier or feeder."""
    if not listed:
        return f"{kind}s.csv lists no {kind} of this substation"
    return None if name in listed else unknown(kind, name, listed)


def _by_substation(
    folder: Folder, table: Table[_PartRow], kind: str
) -> dict[str, list[tuple[Where, _PartRow]]]:
    rows = defaultdict(list)
    for where, row in folder.unique(table, "substation", kind):
        if folder.known(where, "substation", "substations", "substation", row.substation):
            rows[row.substation].append((where, row))
    return rows


def _rectifiers(
    folder: Folder, substation: columns.SubstationRow, rows: Sequence[tuple[Where, RectifierRow]]
) -> list[Rectifier]:
    """All of them in parallel have the substation's resistance."""
    if any(row.rating_kw for _, row in rows):
        for where, row in rows:
            if not row.rating_kw:
                folder.problems.error(
                    where, "rating_kw", "give it for all of a substation's rectifiers, or for none"
                )
    ratings_kw = {row.rectifier: row.rating_kw or 1.0 for _, row in rows}
    return [
        Rectifier(
            name=row.rectifier,
            resistance_ohm=substation.resistance_ohm * sum(ratings_kw.values()) / ratings_kw[row.rectifier],
            closed=row.in_service and substation.in_service,
        )
        for _, row in rows
    ]


def _feeders(
    folder: Folder,
    tracks: Mapping[str, Track],
    substation: columns.SubstationRow,
    rows: Sequence[tuple[Where, FeederRow]],
) -> list[Feeder]:
    feeders = []
    for where, row in rows:
        position_m = substation.position_m if row.position_m is None else row.position_m
        ohm = substation.feeder_ohm if row.resistance_ohm is None else row.resistance_ohm
        _check_place(folder, tracks, where, "track", row.track, position_m)
        feeders.append(
            Feeder(
                name=row.feeder, track=row.track, position_m=position_m, resistance_ohm=ohm, closed=row.closed
            )
        )
    return feeders


def _check_listed_feeders(
    folder: Folder,
    tracks: Mapping[str, Track],
    where: Where,
    row: columns.SubstationRow,
    feeders: Sequence[Feeder],
) -> None:
    """A list that has only the feeders which are read would silently cut the others off."""
    if row.open_feeders:
        folder.problems.error(
            where, "open_feeders", "feeders.csv lists its feeders, so say there which are open"
        )
    fed = sorted({each.track for each in feeders})
    if row.tracks and set(_names(row.tracks)) != set(fed):
        folder.problems.error(
            where, "tracks", f"its feeders in feeders.csv lead to {'/'.join(fed)}: list them all there"
        )
    unfed = [name for name in _passing(tracks, row.position_m) if name not in fed]
    if unfed and not row.tracks:
        cause = f"feeders.csv has no feeder to {'/'.join(unfed)}: add it there, or write {'/'.join(fed)} here"
        folder.problems.warn(where, "tracks", cause)


def _check_feeders_places(
    folder: Folder,
    substation: Substation,
    rows: Sequence[tuple[Where, FeederRow]],
    breaks: Sequence[SectionBreak],
) -> None:
    """Warn of a listed feeder that would silently give another network than the one that is meant."""
    for (where, _), feeder in zip(rows, substation.feeders, strict=True):
        distance_m = abs(feeder.position_m - substation.position_m)
        if SectionBreak(track=feeder.track, position_m=feeder.position_m) in breaks:
            cause = (
                f"at {feeder.position_m:g} m it bridges the section break: put it on the side that it feeds"
            )
            folder.problems.warn(where, "position_m", cause)
        elif distance_m > LONGEST_FEEDER_M:
            folder.problems.warn(where, "position_m", f"this is {distance_m:,.0f} m from its substation")


def _check_place(
    folder: Folder,
    tracks: Mapping[str, Track],
    where: Where,
    field: str,
    track: str,
    position_m: float,
    position_field: str = "position_m",
) -> None:
    if folder.known(where, field, "tracks", "track", track):
        on_track(folder, where, position_field, tracks.get(track), position_m)


def _substation(
    folder: Folder,
    tracks: Mapping[str, Track],
    power: schema.Power | None,
    where: Where,
    row: columns.SubstationRow,
) -> Substation:
    error = folder.problems.error
    fed = _names(row.tracks) or _passing(tracks, row.position_m)
    opened = _names(row.open_feeders)
    all_tracks_good = len(tracks) == len(folder.tables["tracks"].cells) > 0
    if not fed and all_tracks_good:
        error(where, "position_m", f"no track passes {row.position_m:g} m")
    for track in fed:
        _check_place(folder, tracks, where, "tracks", track, row.position_m)
    for track in opened:
        if fed and track not in fed and all_tracks_good and set(fed) <= tracks.keys():
            error(where, "open_feeders", f"this substation has no feeder to track {track!r}")
    if power and row.no_load_v >= power.cutback_start_v:
        error(where, "no_load_v", f"must be below power.cutback_start_v ({power.cutback_start_v:g})")
    if row.inverter_v and row.inverter_v < row.no_load_v:
        error(where, "inverter_v", "must not be below no_load_v")
    return Substation(
        row.substation,
        row.position_m,
        tuple(track for track in fed if track not in opened),
        row.no_load_v,
        row.resistance_ohm,
        row.feeder_ohm,
        row.inverter_v or math.inf,
        row.inverter_ohm or row.resistance_ohm,
        row.in_service,
    )


def _passing(tracks: Mapping[str, Track], position_m: float) -> list[str]:
    return [name for name, track in tracks.items() if track.start_m <= position_m <= track.end_m]


def _names(cell: str) -> list[str]:
    return [name.strip() for name in cell.split("/") if name.strip()]
