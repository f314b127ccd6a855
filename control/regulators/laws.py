"""Assis's robust regulation laws, in closed form.

As a train leaves one platform, a law gives it one correction for the next run and dwell together. The inputs
are the train's own delay, and that of the train ahead at the next platform. A positive correction slows it.
"""

import itertools
import math
from enum import StrEnum
from typing import NamedTuple

TOLERANCE = 1e-7
Range = tuple[float, float]  # low, high


class Platform(NamedTuple):
    """What the laws know of the platform being approached."""

    dwell_per_headway: Range
    max_speed_up_s: float  # both are magnitudes
    max_slow_down_s: float
    early_disturbance_s: float  # likewise
    late_disturbance_s: float
    deviation_limit_s: float
    headway_limit_s: float
    margin_s: float = 0.0  # slack that the timetable puts into the dwell
    load_per_headway: Range = (0.0, 0.0)  # passengers a second
    load_limit: float = math.inf
    previous_deviation_limit_s: float | None = None  # 0 at the first platform; else the same by default
    previous_load_limit: float = 0.0


class Weights(NamedTuple):
    deviation: float = 1.0
    headway: float = 1.0
    control: float = 0.2
    load: float = 0.0
    max_contraction: float = 0.9


class Gains(NamedTuple):
    own: float
    leader: float
    cost: float
    shortfall_s: float  # above 0, the limits cannot be guaranteed, and the gains use all the control there is

    def correction_s(self, platform: Platform, own_s: float, leader_s: float) -> float:
        return clamp(
            self.own * own_s + self.leader * leader_s, -platform.max_speed_up_s, platform.max_slow_down_s
        )


class Fallback(StrEnum):
    NONE = "none"
    LIMITS_DROPPED = "limits-dropped"
    SATURATED = "saturated"
    DIVERGING = "diverging"  # saturated, and the delay may grow


class Correction(NamedTuple):
    seconds: float
    cost: float = math.nan
    fallback: Fallback = Fallback.NONE


def clamp(value: float, low: float, high: float) -> float:
    return max(low, min(high, value))


def fixed_gains(platform: Platform, weights: Weights) -> Gains:
    """RORR. With no margin and no load weight it is RRR.

    Only the total effort matters to the cost. It goes to the train's own gain first, which recovers faster.
    """
    low, high = platform.dwell_per_headway
    limit = platform.deviation_limit_s
    previous = limit if platform.previous_deviation_limit_s is None else platform.previous_deviation_limit_s
    upset = max(
        platform.late_disturbance_s - platform.margin_s, platform.early_disturbance_s + platform.margin_s
    )
    usable = min(platform.max_speed_up_s, platform.max_slow_down_s)
    headway_weight = weights.headway + weights.load * max(map(abs, platform.load_per_headway))
    control_weight = weights.control * (platform.max_speed_up_s + platform.max_slow_down_s) / (2 * usable)

    for_deviation = previous + upset - (1 - 2 * high) * limit
    for_headway = limit + previous + upset - (1 - high) * platform.headway_limit_s
    least, most = max(0.0, for_deviation, for_headway), min(usable, limit + previous - upset)
    if control_weight >= (1 + headway_weight) / (1 - high):
        effort = least
    elif control_weight < headway_weight / (1 - high) - 1 / (1 - low):
        effort = most
    else:
        balanced = ((1 - low) * high + (1 - high) * low + (high - low) * upset / limit) / (2 - low - high)
        effort = clamp(previous + balanced * limit, least, most)
    effort = clamp(effort, 0.0, most)

    own = -min(1.0, effort / previous) if previous else 0.0
    leader = max(0.0, effort - previous) / limit
    cost = max(
        (abs(leader - each) * limit + (1 + own) * previous + upset) / (1 - each) for each in (low, high)
    )
    cost += headway_weight * (limit + previous + upset - effort) / (1 - high)
    cost += control_weight * effort + weights.load * platform.previous_load_limit
    return Gains(own, leader, cost, max(0.0, least - most))


def real_time(
    platform: Platform, weights: Weights, own_s: float, leader_s: float, load: float = 0.0
) -> Correction:
    """The real-time law: a convex, piecewise-linear problem in one number, solved at its corners."""
    high = platform.dwell_per_headway[1]
    cancelling_s = high * leader_s - own_s  # the correction that would cancel the delay
    freedom_s = (1 - high) * abs(own_s)
    least_s = max(-platform.max_speed_up_s, cancelling_s - weights.max_contraction * freedom_s)
    most_s = min(platform.max_slow_down_s, cancelling_s + weights.max_contraction * freedom_s)
    if least_s > most_s + TOLERANCE:
        seconds = clamp(cancelling_s, -platform.max_speed_up_s, platform.max_slow_down_s)
        diverging = freedom_s > 0 and abs(seconds - cancelling_s) >= freedom_s
        return Correction(seconds, fallback=Fallback.DIVERGING if diverging else Fallback.SATURATED)

    gap_s = own_s - leader_s - platform.margin_s
    bends = (0.0, cancelling_s, -gap_s - platform.late_disturbance_s, -gap_s + platform.early_disturbance_s)
    knots = sorted({least_s, most_s, *(bend for bend in bends if least_s < bend < most_s)})
    points = [(knot, _worst_cases(platform, gap_s + knot, load)) for knot in knots]
    for (left_s, left), (right_s, right) in itertools.pairwise(points[:]):
        for before, after in zip(
            _corners(platform, leader_s, left), _corners(platform, leader_s, right), strict=True
        ):
            if before * after < 0:
                seconds = left_s + (right_s - left_s) * before / (before - after)
                points.append((seconds, _worst_cases(platform, gap_s + seconds, load)))

    span_s = platform.max_speed_up_s + platform.max_slow_down_s
    ranked = []
    for seconds, (longest_s, shortest_s, heaviest, lightest) in points:
        deviation_s = max(leader_s + longest_s, -leader_s - shortest_s)
        headway_s, crowding = max(longest_s, -shortest_s), max(heaviest, -lightest)
        cost = abs(seconds - cancelling_s) / freedom_s if freedom_s else 0.0
        cost += 2 * (weights.deviation * deviation_s + weights.headway * headway_s + weights.load * crowding)
        cost += (
            weights.control
            * span_s
            * max(seconds / platform.max_slow_down_s, -seconds / platform.max_speed_up_s)
        )
        excess = max(
            deviation_s - platform.deviation_limit_s,
            headway_s - platform.headway_limit_s,
            crowding - platform.load_limit,
        )
        ranked.append((excess > TOLERANCE, round(cost, 9), abs(seconds), seconds))
    outside, cost, _, seconds = min(ranked)
    return Correction(seconds, cost, Fallback.LIMITS_DROPPED if outside else Fallback.NONE)


WorstCases = tuple[
    float, float, float, float
]  # headway deviation and load deviation, each highest then lowest


def _worst_cases(platform: Platform, gap_s: float, load: float) -> WorstCases:
    low, high = platform.dwell_per_headway
    late_s, early_s = gap_s + platform.late_disturbance_s, gap_s - platform.early_disturbance_s
    longest_s = late_s / (1 - (high if late_s > 0 else low))
    shortest_s = early_s / (1 - (low if early_s > 0 else high))
    fewest, most = platform.load_per_headway
    changes = (fewest * longest_s, fewest * shortest_s, most * longest_s, most * shortest_s)
    return longest_s, shortest_s, load + max(changes), load + min(changes)


def _corners(platform: Platform, leader_s: float, worst: WorstCases) -> tuple[float, ...]:
    """Each changes sign where the cost bends or a limit is reached."""
    longest_s, shortest_s, heaviest, lightest = worst
    return (
        2 * leader_s + longest_s + shortest_s,
        longest_s + shortest_s,
        heaviest + lightest,
        leader_s + longest_s - platform.deviation_limit_s,
        leader_s + shortest_s + platform.deviation_limit_s,
        longest_s - platform.headway_limit_s,
        shortest_s + platform.headway_limit_s,
        heaviest - platform.load_limit,
        lightest + platform.load_limit,
    )
