"""The terms that Assis's regulation laws share (2002, chapters 4 and 5).

As a train leaves one platform, a law gives it one correction u for the next run and dwell together. A
positive correction slows it. The train's delay on leaving the next platform is then

    y = (own - c leader + u + v - m) / (1 - c)        and its headway is off by    h = y - leader

where `own` is its delay now, `leader` the delay of the train ahead at that platform, c the seconds of dwell
that a second of headway adds, v a disturbance, and m the slack in the timetable's dwell. A law knows only
the ranges of c and v, and guards against the worst case. `fixed_gains` and `real_time` are the laws.
"""

import math
from enum import StrEnum
from typing import NamedTuple

Range = tuple[float, float]  # low, high


class Platform(NamedTuple):
    """The laws know this much of the platform being approached."""

    dwell_per_headway: Range  # c
    max_speed_up_s: float  # the limits of u, both as magnitudes
    max_slow_down_s: float
    early_disturbance_s: float  # the limits of v, likewise
    late_disturbance_s: float
    deviation_limit_s: float  # on y
    headway_limit_s: float  # on h
    margin_s: float = 0.0  # m
    load_per_headway: Range = (0.0, 0.0)  # passengers that a second of headway adds to the train
    load_limit: float = math.inf
    previous_deviation_limit_s: float | None = None  # 0 at the first platform; else the same by default
    previous_load_limit: float = 0.0


class Weights(NamedTuple):
    """Each kind of harm costs this much, for each second or passenger."""

    deviation: float = 1.0
    headway: float = 1.0
    control: float = 0.2
    load: float = 0.0
    max_contraction: float = 0.9  # the most of a delay that the real-time law lets pass to the next platform


class Fallback(StrEnum):
    """A law gives up one of these when a delay is beyond its guarantees."""

    NONE = "none"
    LIMITS_DROPPED = "limits-dropped"
    SATURATED = "saturated"  # all the control there is, is not enough
    DIVERGING = "diverging"  # saturated, and the delay may grow


class Correction(NamedTuple):
    """A law adds this time to the next run and dwell together."""

    seconds: float  # u
    cost: float = math.nan
    fallback: Fallback = Fallback.NONE


def clamp(value: float, low: float, high: float) -> float:
    return max(low, min(high, value))
