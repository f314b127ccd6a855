"""Refuses an operator's power limit or speed restriction that the railway could not keep."""

import math

from metropace.config.problems import BadInput
from metropace.railway.errors import RailwayError
from metropace.railway.line import Restriction, Track
from metropace.railway.model import Railway
from metropace.railway.physics.runs import flat_out
from metropace.railway.units import KM_H_PER_M_S


def check_power_limit(limit_kw: float, substation: str | None, railway: Railway, trains_running: int) -> None:
    """Raise BadInput for a limit under what the trains' auxiliaries draw, which no holding can reach."""
    trains = max(trains_running, 1)
    standing_kw = trains * railway.stock.auxiliary_w / 1e3
    if substation:
        standing_kw *= _share_of_line(substation, railway)
    if limit_kw < standing_kw:
        fleet = f"the line's {trains} trains draw" if trains > 1 else "one train draws"
        source = f" from {substation}" if substation else ""
        raise BadInput(
            f"power-limit: {limit_kw:g} kW cannot be kept, "
            f"because {fleet} about {standing_kw:.0f} kW{source} even when standing"
        )


def _share_of_line(name: str, railway: Railway) -> float:
    """Return the share of the legs' length to which this substation is the nearest in service.

    A load flow would be closer, but its first use compiles a kernel, and the cycle would wait for that.
    """
    assert railway.network
    own_m = 0.0
    all_m = 0.0
    for leg in railway.line.legs.values():
        middle_m = (leg.from_m + leg.to_m) / 2
        distances_m = {
            each.name: abs(each.position_m - middle_m)
            for each in railway.network.substations
            if each.in_service and leg.track in each.tracks
        }
        all_m += leg.length_m
        if distances_m.get(name) == min(distances_m.values(), default=math.inf):
            own_m += leg.length_m
    return own_m / all_m


def _highest_limit_m_s(track: Track, start_m: float, end_m: float) -> float:
    """Return the highest speed limit on a stretch. The track has no limit before its first."""
    before = [speed_m_s for from_m, speed_m_s in track.speed_limits_m_s if from_m <= start_m]
    within = [speed_m_s for from_m, speed_m_s in track.speed_limits_m_s if start_m < from_m < end_m]
    return max([before[-1] if before else math.inf, *within])


def check_restriction(restriction: Restriction, railway: Railway) -> None:
    """Raise BadInput unless it lies on its track, slows trains down, and still lets them run every leg."""
    track = railway.line.tracks[restriction.track]
    if not track.start_m <= restriction.start_m < restriction.end_m <= track.end_m:
        raise BadInput(f"restriction: must have a length, within {track.start_m:g} to {track.end_m:g} m")
    line_m_s = _highest_limit_m_s(track, restriction.start_m, restriction.end_m)
    fastest_m_s = min(line_m_s, railway.stock.top_speed_m_s)
    if restriction.speed_m_s > fastest_m_s or math.isclose(restriction.speed_m_s, fastest_m_s):
        bound = "the line's limit there" if line_m_s == fastest_m_s else "the train's top speed"
        raise BadInput(f"restriction: must be below {bound}, which is {fastest_m_s * KM_H_PER_M_S:.0f} km/h")
    try:
        for course in railway.courses.values():
            restricted = course.restricted((restriction,))
            if restricted is not course:
                flat_out(restricted)
    except RailwayError as failure:
        raise BadInput(f"restriction: {failure}") from None
