"""The traction network, from `[power]` and its tables."""

import math
from collections.abc import Mapping

from metropace.config import columns, schema
from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.config.readers.line import on_track
from metropace.railway.line import Track
from metropace.railway.network import Network, SectionBreak, Substation, Tie


def read_network(folder: Folder, tracks: Mapping[str, Track]) -> Network | None:
    table = folder.table("substations", columns.SubstationRow)
    power = folder.section("power", schema.Power, required=bool(table.cells))
    substations = [_substation(folder, tracks, power, *entry) for entry in folder.unique(table, "substation")]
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
    passing = [name for name, track in tracks.items() if track.start_m <= row.position_m <= track.end_m]
    fed, opened = _names(row.tracks) or passing, _names(row.open_feeders)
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


def _names(cell: str) -> list[str]:
    return [name.strip() for name in cell.split("/") if name.strip()]
