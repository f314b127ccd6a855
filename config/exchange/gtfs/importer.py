"""Writes a whole site from one day of a GTFS feed."""

import statistics
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

from metropace.config import schema
from metropace.config.exchange.gtfs import assumed, margins, power, sense
from metropace.config.exchange.gtfs.day import FeedDay
from metropace.config.exchange.gtfs.layout import LaidStop, Layout
from metropace.config.exchange.gtfs.retime import Stay
from metropace.config.exchange.gtfs.working import Working, WorkingCall
from metropace.config.files.writing import write_table, write_toml
from metropace.railway.settings.timetabling import CLEARANCE_S
from metropace.railway.timetable import clock_text

CHANGES = Path("import/changes.csv")
NOTES = Path("import/notes.txt")
BERTH_NEEDED_S = 90  # before a train arrives, since it claims its berth on the way
NAMES_LISTED = 5
LARGEST_SEQUENCE = 2**32 - 1  # that GTFS-Realtime can carry, and so a site
PLANNER_STEPS = 300  # a day has many plans, and on assumed data a longer search is not worth the wait


class Imported(NamedTuple):
    trains: int
    times_moved: int
    largest_move_s: int
    notes: list[str]
    warnings: list[str]  # where the result does not look like a railway


def write_site(day: FeedDay, folder: Path) -> Imported:
    """Write the site into an empty folder, with notes on all that was moved or guessed."""
    layout = Layout(day)
    working = Working(day, layout)
    calls = list(working.calls())
    margins_percent = margins.spanning_margins(working.timed_runs)
    _write_settings(folder, day, working, margins_percent)
    _write_tracks(folder, layout)
    _write_stops(folder, day, layout, working)
    _write_legs(folder, layout)
    _write_power(folder, layout)
    _write_timetable(folder, day, layout, calls)
    _write_feed_trips(folder, day)
    moved = [call for call in calls if call.shift_s]
    notes = [*day.notes, *_notes(layout, working, moved), *_level_notes(working, margins_percent)]
    (folder / CHANGES).parent.mkdir()
    write_table(
        folder / CHANGES, ("trip", "stop", "published", "now", "later_s", "cause"), map(_change, moved)
    )
    warnings = sense.doubts(day, layout, working, calls, margins_percent)
    lines = [*notes, *(f"warning: {warning}" for warning in warnings)]
    (folder / NOTES).write_text("".join(f"{line}\n" for line in lines), encoding="utf-8")
    largest_move_s = max((call.shift_s for call in moved), default=0)
    return Imported(
        trains=len(working.duties),
        times_moved=len(moved),
        largest_move_s=largest_move_s,
        notes=notes,
        warnings=warnings,
    )


def _write_settings(folder: Path, day: FeedDay, working: Working, margins_percent: Sequence[int]) -> None:
    tables: dict[str, dict[str, object]] = {
        "train": {**assumed.train(working.performance)},
        "power": {**assumed.POWER},
        "levels": {"driving": "coasting", "margins_percent": margins_percent},
        "ats": {"port": 14840, "security": "encrypted"},
    }
    write_toml(
        folder / "site.toml",
        {
            "format": schema.FORMAT,
            "name": day.name,
            "timezone": day.timezone,
            "gtfs": {"date": day.date.isoformat(), "routes": sorted({run.route for run in day.runs})},
            **{name: {**table, "assumed": list(table)} for name, table in tables.items()},
            "full": {"planner_steps": PLANNER_STEPS},
            "security": {"trust_simulators": True},
        },
    )


def _write_tracks(folder: Path, layout: Layout) -> None:
    extents_m = power.track_extents_m(layout)
    write_table(
        folder / "tracks.csv",
        ("track", "start_m", "end_m", "resistance_ohm_km", "assumed"),
        (
            (track, start_m, end_m, assumed.TRACK_OHM_KM, "all")
            for track, (start_m, end_m) in extents_m.items()
        ),
    )
    write_table(
        folder / "gradients.csv",
        ("track", "start_m", "gradient_percent", "assumed"),
        ((track, start_m, 0, "gradient_percent") for track, (start_m, _) in extents_m.items()),
    )


def _write_stops(folder: Path, day: FeedDay, layout: Layout, working: Working) -> None:
    stays = defaultdict(list)
    passing = defaultdict(list)  # the dwells of trains that neither begin nor end their duty there
    for duty in working.duties:
        for number, stay in enumerate(duty):
            stays[stay.stop].append(stay)
            if 0 < number < len(duty) - 1:
                passing[stay.stop].append(stay.departure_s - stay.arrival_s)
    guessed = "dwell_s min_dwell_s berths"
    if day.distances_assumed:
        guessed = f"position_m {guessed}"
    rows = []
    for name, stop in layout.stops.items():
        kind = "siding" if stop.is_siding else "platform"
        usual_s, least_s = _dwells_s(stop, passing[name])
        berths = _berths(stop, stays[name])
        marked = "all" if stop.is_siding else guessed
        rows.append((name, stop.station, kind, stop.position_m, usual_s, least_s, berths, marked))
    header = ("stop", "station", "kind", "position_m", "dwell_s", "min_dwell_s", "berths", "assumed")
    write_table(folder / "stops.csv", header, rows)


def _write_legs(folder: Path, layout: Layout) -> None:
    """Leave an end blank where its stop's position serves, so that a user has to edit it only once."""
    legs = []
    for (start, end), span in layout.legs.items():
        from_m = "" if span.from_m == layout.stops[start].position_m else span.from_m
        to_m = "" if span.to_m == layout.stops[end].position_m else span.to_m
        legs.append((start, end, span.track, from_m, to_m, "track"))
    write_table(folder / "legs.csv", ("from_stop", "to_stop", "track", "from_m", "to_m", "assumed"), legs)


def _dwells_s(stop: LaidStop, timetabled_s: Sequence[int]) -> tuple[int, int]:
    """Return the usual dwell and the least, which leaves room within the shortest that is timetabled."""
    usual_s = round(statistics.median(timetabled_s or [assumed.DWELL_S]))
    most_s = assumed.LEAST_REVERSAL_S if stop.is_terminus or stop.is_siding else assumed.LEAST_DWELL_S
    return usual_s, min(most_s, min(timetabled_s, default=usual_s) * 3 // 4)


def _berths(stop: LaidStop, stays: Sequence[Stay]) -> int:
    """Give one berth more than the timetable fills, so that late trains never wait in a circle."""
    if not (stop.is_terminus or stop.is_siding):
        return 1
    changes = [(stay.arrival_s - BERTH_NEEDED_S, 1) for stay in stays]
    changes += [(stay.departure_s + CLEARANCE_S, -1) for stay in stays]
    present = most = 0
    for _, change in sorted(changes):
        present += change
        most = max(most, present)
    return min(most + 1, 1000)


def _write_power(folder: Path, layout: Layout) -> None:
    write_table(
        folder / "substations.csv",
        ("substation", "position_m", "tracks", *assumed.SUBSTATION, "assumed"),
        (
            (f"Substation {number}", position_m, "/".join(tracks), *assumed.SUBSTATION.values(), "all")
            for number, (position_m, tracks) in enumerate(power.substations(layout), 1)
        ),
    )
    if ties := list(power.ties(layout)):
        write_table(
            folder / "ties.csv",
            ("tie", "track", "position_m", "other_track", "other_position_m", "assumed"),
            (
                (f"Tie {number}", one.track, one.position_m, other.track, other.position_m, "all")
                for number, (one, other) in enumerate(ties, 1)
            ),
        )


def _write_timetable(folder: Path, day: FeedDay, layout: Layout, calls: Sequence[WorkingCall]) -> None:
    columns = ("trip", "train", "route", "stop", "arrival", "departure")
    write_table(
        folder / "timetable.csv",
        (*columns, "gtfs_stop", "gtfs_sequence", "published_departure", "assumed"),
        map(_timetable_row, calls),
    )
    names = layout.station_names
    located = [
        each for each in day.stations.values() if each.latitude is not None and each.longitude is not None
    ]
    if located:
        # Always six places: 17.496 alone could be taken for seventeen thousand.
        rows = ((names[s.id], Decimal(f"{s.latitude:.6f}"), Decimal(f"{s.longitude:.6f}")) for s in located)
        write_table(folder / "stations.csv", ("station", "latitude", "longitude"), rows)
    ids = {key: key for key in day.stations} | {
        call.stop: call.station for run in day.runs for call in run.calls
    }
    write_table(
        folder / "gtfs_stops.csv", ("gtfs_stop", "station"), ((key, names[of]) for key, of in ids.items())
    )


def _write_feed_trips(folder: Path, day: FeedDay) -> None:
    flags = {None: "", False: "no", True: "yes"}
    rows = [
        (trip.id, "" if trip.direction is None else trip.direction, flags[trip.exact_times])
        for trip in day.trips
        if trip.direction is not None or trip.exact_times is not None
    ]
    if rows:
        write_table(folder / "gtfs_trips.csv", ("gtfs_trip", "direction_id", "exact_times"), rows)


def _timetable_row(call: WorkingCall) -> tuple[object, ...]:
    own = (
        call.run.id,
        call.train,
        call.run.route,
        call.stop,
        clock_text(call.arrival_s),
        clock_text(call.departure_s),
    )
    if call.published is None or call.published_s is None:
        return (*own, "", "", "", "arrival departure")
    differs = {
        "train": call.train != call.run.block,
        "arrival": call.arrival_s != call.published.arrival_s,
        "departure": call.departure_s != call.published.departure_s,
    }
    guessed = " ".join(column for column, does in differs.items() if does)
    sequence = call.published.sequence if call.published.sequence <= LARGEST_SEQUENCE else ""
    return (*own, call.published.stop, sequence, clock_text(call.published_s), guessed)


def _change(call: WorkingCall) -> tuple[object, ...]:
    assert call.published_s is not None
    published = clock_text(call.published_s)
    now = clock_text(call.published_s + call.shift_s)
    return call.run.id, call.stop, published, now, call.shift_s, call.cause


def _notes(layout: Layout, working: Working, moved: Sequence[WorkingCall]) -> Iterator[str]:
    chains = working.chains
    names = layout.station_names
    yield (
        f"The train ({working.performance.top_speed_km_h} km/h), level track, substations, berths and least "
        "dwells are assumed."
    )
    if chains.inferred:
        yield f"{chains.inferred} runs have no usable block, so their trains are inferred."
    if chains.joined_blocks:
        yield (
            f"{chains.joined_blocks} times a train goes on to a run of another block: the feed's blocks "
            "are not whole days' work, so the links between them are inferred."
        )
    if chains.broken_blocks:
        cause = "its next run is elsewhere, too soon or much later"
        yield f"{chains.broken_blocks} times a block goes on with another train: {cause}."
    for start, end in layout.tracks.expresses:
        yield f"{names[start]} to {names[end]} passes stations, so it has an express track."
    if sidings := sorted({stop.station for stop in layout.stops.values() if stop.is_siding}):
        yield f"Trains turn in an assumed siding at {', '.join(sidings)}."
    if cut := working.cut_runs:
        yield f"{len(cut)} runs pass a platform twice and are cut in parts: {', '.join(cut[:NAMES_LISTED])}."
    if moved:
        causes = ", ".join(
            f"{count} for {cause}" for cause, count in Counter(c.cause for c in moved).most_common()
        )
        worst_s = max(call.shift_s for call in moved)
        yield f"{len(moved)} times are moved later, by {worst_s} s at most: {causes}. See {CHANGES}."


def _level_notes(working: Working, margins_percent: Sequence[int]) -> Iterator[str]:
    if margins_percent[-1] > margins.USUAL_PERCENT[-1]:
        early_s = margins.mean_early_s(working.timed_runs, margins_percent)
        yield (
            f"The timetable is slower than the assumed train, so its {len(margins_percent)} levels span "
            f"margins of up to {margins_percent[-1]} % over flat out. A train that leaves on time arrives "
            f"{early_s:.0f} s early on average."
        )
