"""What passengers made of a run, from the line's own departures alone.

Passengers reach each platform evenly, and take the next train. A gap of h seconds between two departures
thus gathers h of them, who wait h / 2 each.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from harbour import line
from harbour.ats import Departure

PLATFORMS = {stop.code for stop in line.STOPS if stop.is_platform}


def mean_wait_s(departures: Sequence[Departure], since_s: int) -> float | None:
    """Return the mean wait for the trains that left from this time on, or None if none did."""
    gaps_s = []
    for platform in PLATFORMS:
        times_s = [each.departure_s for each in departures if each.stop == platform]
        gaps_s += [later - earlier for earlier, later in pairwise(times_s) if later >= since_s]
    return sum(gap_s**2 / 2 for gap_s in gaps_s) / sum(gaps_s) if gaps_s else None


def mean_ride_s(departures: Sequence[Departure], since_s: int) -> float | None:
    """Return the mean time from leaving a platform to leaving the next, which holding a train lengthens."""
    rides_s = []
    for train in {each.train for each in departures}:
        own = [each for each in departures if each.train == train]
        rides_s += [
            later.departure_s - earlier.departure_s
            for earlier, later in pairwise(own)
            if later.departure_s >= since_s and {earlier.stop, later.stop} <= PLATFORMS
        ]
    return fmean(rides_s) if rides_s else None
