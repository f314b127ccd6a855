"""Places a train on its run by the time that it still needs."""

import bisect
from typing import NamedTuple

from metropace.railway.physics.runs import Run


class Place(NamedTuple):
    position_m: float  # chainage
    speed_m_s: float


def place_on(run: Run, elapsed_s: float) -> Place:
    """Return where a train is at this time into its run. For one value, this is far quicker than numpy."""
    times_s = run.time_s.data
    speeds_m_s = run.speed_m_s.data
    elapsed_s = min(max(elapsed_s, 0.0), run.run_s)
    cell = min(bisect.bisect(times_s, elapsed_s), len(times_s) - 1) - 1
    since_s = elapsed_s - times_s[cell]
    share = since_s / (times_s[cell + 1] - times_s[cell])
    speed_m_s = speeds_m_s[cell] + share * (speeds_m_s[cell + 1] - speeds_m_s[cell])
    distance_m = run.course.distance_m.data[cell] + (speeds_m_s[cell] + speed_m_s) / 2 * since_s
    leg = run.course.leg
    return Place(position_m=leg.from_m + leg.direction * distance_m, speed_m_s=speed_m_s)


def position_error_m(run: Run, elapsed_s: float, error_s: float) -> float:
    """Return how far the train may be from its place, if its time into the run is this uncertain."""
    position_m = place_on(run, elapsed_s).position_m
    behind_m = abs(position_m - place_on(run, elapsed_s - error_s).position_m)
    ahead_m = abs(place_on(run, elapsed_s + error_s).position_m - position_m)
    return max(behind_m, ahead_m)
