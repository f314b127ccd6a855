"""What passengers made of a run, from the line's own departures alone.

One passenger reaches each platform every second, and takes the next train. By h seconds after a departure,
h of them have gathered, and have waited h² / 2 seconds in all.
"""

from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from harbour import line
from harbour.ats import Departure

PLATFORMS = {stop.code for stop in line.STOPS if stop.is_platform}


def mean_wait_s(departures: Sequence[Departure], since_s: int, until_s: int) -> float | None:
    """Return the time spent on platforms in a period, for each passenger who came in it."""
    if until_s <= since_s:
        return None
    waited = 0.0  # passenger-seconds
    for platform in PLATFORMS:
        times_s = [each.departure_s for each in departures if each.stop == platform]
        for earlier_s, later_s in pairwise([*times_s, until_s]):
            if later_s > since_s:
                waited += ((later_s - earlier_s) ** 2 - max(since_s - earlier_s, 0) ** 2) / 2
    return waited / (len(PLATFORMS) * (until_s - since_s))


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
