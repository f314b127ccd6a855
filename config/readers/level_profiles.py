"""The speed profiles of the ATO's levels, where the site lists them in `ato_profiles.csv`."""

import statistics
from collections import defaultdict
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from metropace.config.files.tables import Table
from metropace.config.level_tables import AtoProfileRow
from metropace.config.problems import Where, unknown
from metropace.config.readers.folder import Folder
from metropace.config.readers.line import check_leg_exists
from metropace.railway.line import Leg, LegKey, Line
from metropace.railway.model import Railway
from metropace.railway.own_levels import SpeedProfile
from metropace.railway.units import KM_H_PER_M_S

AT_REST_M_S = 0.3  # a speedometer's noise, at about 1 km/h
# These are shares of the leg's length.
STOP_ERROR_SHARE = 0.1  # between a stop and where the profile has it, as an odometer drifts
UNCOVERED_SHARE = 0.35  # between a stop and the nearest point of a profile that does not end at rest
OVERSPEED_KM_H = 3.0  # an ATO hunts around a limit by less
# These are shares of the listed time, by which a profile's own time differs from it.
NOTABLE_MISFIT = 0.05
WORST_MISFIT = 0.25


class LevelKey(NamedTuple):
    """This names one level of one leg, as the tables do."""

    leg: LegKey
    level: str


class ListedProfile(NamedTuple):
    """This is a profile, with its first row."""

    where: Where
    profile: SpeedProfile


class _Point(NamedTuple):
    """This is one row of a profile, in SI units."""

    where: Where
    column: str  # the one that gave its place
    distance_m: float
    speed_m_s: float


def read_profiles(folder: Folder, table: Table[AtoProfileRow], line: Line) -> dict[LevelKey, ListedProfile]:
    """Return the sound profiles. `ato_levels.csv` must have been read."""
    rows: dict[LevelKey, list[tuple[Where, AtoProfileRow]]] = defaultdict(list)
    for where, row in table:
        rows[LevelKey(leg=(row.from_stop, row.to_stop), level=row.level)].append((where, row))
    timed: dict[LegKey, list[str]] = defaultdict(list)
    for _, level in folder.tables["ato_levels"]:
        timed[level.from_stop, level.to_stop].append(level.level)
    profiles = {}
    for key, own in rows.items():
        where, first = own[0]
        folder.known(where, "from_stop", "stops", "stop", first.from_stop)
        folder.known(where, "to_stop", "stops", "stop", first.to_stop)
        check_leg_exists(folder, where, first.from_stop, first.to_stop, field="to_stop")
        leg = line.legs.get(key.leg)
        if leg is None:
            continue
        if key.level not in timed[key.leg] and folder.tables["ato_levels"].whole:
            cause = unknown("level", key.level, timed[key.leg]) if timed[key.leg] else "a profile needs one"
            folder.problems.error(where, "level", f"ato_levels.csv has no time for it on {leg.name}: {cause}")
        points = [point for place, row in own if (point := _point(folder, place, row, leg))]
        if table.whole and len(points) == len(own) and (profile := _profile(folder, points, leg)):
            profiles[key] = ListedProfile(where=where, profile=profile)
    return profiles


def _point(folder: Folder, where: Where, row: AtoProfileRow, leg: Leg) -> _Point | None:
    if row.distance_m is not None and row.position_m is None:
        column = "distance_m"
        distance_m = row.distance_m
    elif row.position_m is not None and row.distance_m is None:
        column = "position_m"
        distance_m = (row.position_m - leg.from_m) * leg.direction
    else:
        folder.problems.error(where, "distance_m", "give either this or position_m")
        return None
    return _Point(where=where, column=column, distance_m=distance_m, speed_m_s=row.speed_km_h / KM_H_PER_M_S)


def _profile(folder: Folder, points: list[_Point], leg: Leg) -> SpeedProfile | None:
    """Lay the points between the leg's stops. Where they begin or end at rest, that is the stop."""
    points = sorted(points, key=lambda point: point.distance_m)
    moving = [number for number, point in enumerate(points) if point.speed_m_s > AT_REST_M_S]
    if not moving:
        folder.problems.error(points[0].where, "speed_km_h", "the train never moves in this profile")
        return None
    first = points[max(moving[0] - 1, 0)]
    last = points[min(moving[-1] + 1, len(points) - 1)]
    if not (_is_near_stop(folder, first, leg, stop_m=0.0) and _is_near_stop(folder, last, leg, leg.length_m)):
        return None
    start_m = first.distance_m if first.speed_m_s <= AT_REST_M_S else min(first.distance_m, 0.0)
    end_m = last.distance_m if last.speed_m_s <= AT_REST_M_S else max(last.distance_m, leg.length_m)
    speeds_m_s = defaultdict(list)  # a log by time has many rows for one place while the train creeps
    for point in points[moving[0] : moving[-1] + 1]:
        share = (point.distance_m - start_m) / (end_m - start_m)
        if point.speed_m_s <= AT_REST_M_S and STOP_ERROR_SHARE < share < 1 - STOP_ERROR_SHARE:
            cause = f"the train stands on its way over {leg.name}; list a run that nothing held up"
            folder.problems.error(point.where, "speed_km_h", cause)
            return None
        if point.speed_m_s > AT_REST_M_S and 0 < share < 1:
            speeds_m_s[share * leg.length_m].append(point.speed_m_s)
    if not speeds_m_s:
        folder.problems.error(first.where, first.column, f"no point lies between the stops of {leg.name}")
        return None
    return SpeedProfile(
        distance_m=np.array(list(speeds_m_s)),
        speed_m_s=np.array([statistics.fmean(each) for each in speeds_m_s.values()]),
    )


def _is_near_stop(folder: Folder, point: _Point, leg: Leg, stop_m: float) -> bool:
    """Check the first or the last point of a profile against the stop at this distance along the leg."""
    is_on_its_way = point.speed_m_s > AT_REST_M_S and 0 <= point.distance_m <= leg.length_m
    gap_m = abs(point.distance_m - stop_m)
    if gap_m <= (UNCOVERED_SHARE if is_on_its_way else STOP_ERROR_SHARE) * leg.length_m:
        return True
    which = (
        f"ends {gap_m:,.0f} m from {leg.to_stop!r}"
        if stop_m
        else f"starts {gap_m:,.0f} m from {leg.from_stop!r}"
    )
    extent = f"is {leg.length_m:,.0f} m long, and runs from chainage {leg.from_m:g} to {leg.to_m:g} m"
    folder.problems.error(point.where, point.column, f"the profile {which}; the leg {extent}")
    return False


class _Gap(NamedTuple):
    """A profile differs by this much from what else the site says."""

    size: float
    where: Where
    cause: str


def check_profiles(folder: Folder, railway: Railway, profiles: Mapping[LevelKey, ListedProfile]) -> None:
    """Refuse a profile that cannot be its level's, and warn once of each kind of lesser disagreement."""
    misfits = []
    overspeeds = []
    for key, listed in profiles.items():
        level = railway.level_names.index(key.level)
        course = railway.courses[key.leg]
        name = f"level {key.level!r} of {course.leg.name}"
        run_s = railway.level_times_s[key.leg][level]
        own_s = railway.profile_fits[key.leg][level].unscaled_s
        misfit = abs(own_s / run_s - 1)
        cause = f"at these speeds {name} takes {own_s:.1f} s, but its time is {run_s:.1f} s"
        if not misfit <= WORST_MISFIT:
            folder.problems.error(listed.where, "speed_km_h", f"{cause}; check the unit and the level")
        elif misfit > NOTABLE_MISFIT:
            misfits.append(_Gap(size=misfit, where=listed.where, cause=f"{cause}, so the speeds are scaled"))

        at_m = listed.profile.distance_m
        limits_km_h = np.interp(at_m, course.distance_m[1:-1], course.limit_m_s[1:-1]) * KM_H_PER_M_S
        over_km_h = listed.profile.speed_m_s * KM_H_PER_M_S - limits_km_h
        worst = int(over_km_h.argmax())
        if over_km_h[worst] > OVERSPEED_KM_H:
            cause = (
                f"{name} is {over_km_h[worst]:.0f} km/h over the limit of {limits_km_h[worst]:.0f} km/h "
                f"after {at_m[worst]:,.0f} m, so it is held to the limit"
            )
            overspeeds.append(_Gap(size=over_km_h[worst], where=listed.where, cause=cause))
    for gaps in (misfits, overspeeds):
        if gaps:
            widest = max(gaps, key=lambda gap: gap.size)
            others = f" (the widest gap of {len(gaps)} such profiles)" if len(gaps) > 1 else ""
            folder.problems.warn(widest.where, "speed_km_h", widest.cause + others)
