"""What the ATS gives and takes, from `[ats]` and `blocks.csv`."""

import itertools
import statistics
from collections import defaultdict

from metropace.config.ats_tables import AtsDeclaration, BlockRow
from metropace.config.problems import Where
from metropace.config.readers.folder import Folder
from metropace.railway.ats import USUAL_MARGIN_PERCENT, AtsTerms, Levers
from metropace.railway.blocks import Block, Blocks
from metropace.railway.line import LegKey, Line
from metropace.railway.model import Railway
from metropace.railway.regular_service import Service
from metropace.railway.settings.regulation import USUAL_PLAN_OFFSET_S, Settings
from metropace.railway.timetable import Timetable

SAME_CYCLE_SHARE = 0.02


def only_declares(folder: Folder) -> bool:
    """Tell whether `[ats]` says what the ATS gives or takes, and nothing of how it is reached."""
    table = (folder.document.data or {}).get("ats")
    return isinstance(table, dict) and bool(table) and set(table) <= set(AtsDeclaration.model_fields)


def read_ats_terms(
    folder: Folder,
    table: AtsDeclaration | None,
    line: Line,
    service: Service | None,
    timetable: Timetable | None,
) -> AtsTerms:
    table = table or AtsDeclaration()
    blocks = _listed_blocks(folder, line)
    if table.block_m is not None:
        if blocks:
            folder.document.error(("ats", "block_m"), "give either this key or blocks.csv, not both")
        blocks = Blocks.of_length(line.tracks.values(), table.block_m)
    margin = service.margin if service else USUAL_MARGIN_PERCENT / 100
    if table.margin_percent is not None:
        margin = table.margin_percent / 100
    takes_listed_runs = "timetable" not in table.gives and table.margin_percent is None
    return AtsTerms(
        period_s=table.period_s,
        blocks=blocks,
        gives_speed="speed" in table.gives,
        gives_ready="ready" in table.gives,
        gives_timetable="timetable" in table.gives,
        takes=Levers(departure="departure" in table.takes, level="level" in table.takes),
        running_margin=margin,
        listed_runs_s=_median_runs_s(timetable) if timetable and takes_listed_runs else {},
    )


def warn_of_other_usual_times(folder: Folder, railway: Railway, timetable: Timetable) -> None:
    """With no timetable from the ATS, trains keep the site's usual times, so those must be the line's."""
    if railway.ats.gives_timetable:
        return
    listed_s = 0.0
    usual_s = 0.0
    for duty in timetable.duties.values():
        for visit, following in itertools.pairwise(duty.visits):
            if (visit.stop, following.stop) in railway.line.legs:
                listed_s += following.arrival_s - visit.arrival_s
                usual_s += railway.line.stops[visit.stop].dwell_s
                usual_s += railway.usual_run_s((visit.stop, following.stop))
    if abs(usual_s - listed_s) > SAME_CYCLE_SHARE * listed_s > 0:
        cause = (
            "with no timetable, trains keep dwell_s of stops.csv and the usual running times, "
            f"which take {100 * usual_s / listed_s:.0f} % of the time that timetable.csv gives them"
        )
        folder.problems.warn(folder.document.where("ats", "gives"), "ats.gives", cause)


def without_public_times(settings: Settings) -> Settings:
    """A line with no timetable at all has no times to keep, so a plan may move ours by the usual amount."""
    limits = settings.limits
    if limits.keeps_public_times:
        limits = limits.model_copy(update={"max_plan_offset_s": USUAL_PLAN_OFFSET_S})
    return settings.model_copy(update={"limits": limits})


def _median_runs_s(timetable: Timetable) -> dict[LegKey, float]:
    runs_s = defaultdict(list)
    for trip in timetable.trips:
        for call, following in itertools.pairwise(trip.calls):
            runs_s[call.stop, following.stop].append(following.arrival_s - call.departure_s)
    return {leg: statistics.median(times_s) for leg, times_s in runs_s.items()}


def _listed_blocks(folder: Folder, line: Line) -> Blocks | None:
    places: dict[Block, Where] = {}
    for where, row in folder.unique(folder.table("blocks", BlockRow), "block"):
        if not folder.known(where, "track", "tracks", "track", row.track):
            continue
        track = line.tracks.get(row.track)
        if row.end_m <= row.start_m:
            folder.problems.error(where, "end_m", "must be greater than start_m")
        elif track and (row.end_m <= track.start_m or row.start_m >= track.end_m):
            extent = f"{track.start_m:g} to {track.end_m:g} m"
            folder.problems.error(where, "start_m", f"is off track {track.id}, which runs from {extent}")
        else:
            places[Block(id=row.block, track=row.track, start_m=row.start_m, end_m=row.end_m)] = where
    if not places:
        return None
    _refuse_overlaps(folder, places)
    blocks = Blocks(tuple(places))
    if not folder.problems.errors:
        _warn_of_stops_in_no_block(folder, blocks, line)
    return blocks


def _refuse_overlaps(folder: Folder, places: dict[Block, Where]) -> None:
    by_track = defaultdict(list)
    for block in sorted(places, key=lambda block: block.start_m):
        by_track[block.track].append(block)
    for blocks in by_track.values():
        for lower, higher in itertools.pairwise(blocks):
            if higher.start_m < lower.end_m:
                cause = f"overlaps block {lower.id!r} of line {places[lower].line}"
                folder.problems.error(places[higher], "start_m", f"{cause}, which ends at {lower.end_m:g} m")


def _warn_of_stops_in_no_block(folder: Folder, blocks: Blocks, line: Line) -> None:
    outside = {leg.to_stop: leg for leg in line.legs.values() if blocks.at(leg.track, leg.to_m) is None}
    for stop, leg in outside.items():
        cause = f"no block holds {leg.to_m:g} m of track {leg.track}, so no train can be seen at {stop!r}"
        folder.problems.warn(Where(folder.tables["blocks"].path), "", cause)
