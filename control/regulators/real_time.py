"""Assis's real-time law, which chooses each correction for the delays that are really there.

In the terms of `laws`, with c at its highest, u0 = c leader - own would cancel the delay. The law may stay
within `max_contraction` times r = (1 - c) |own| of that, so that every delay shrinks. There it minimises

    |u - u0| / r + 2 (weighted worst |y|, |h| and load) + weighted share of the control's limit that u takes

while the worst cases keep their limits. The thesis solves this as a linear programme. The cost is convex
and piecewise linear in u alone, so it is enough to try each u at which it bends or a limit is reached.
"""

import itertools
from dataclasses import dataclass
from typing import NamedTuple

from metropace.control.regulators.laws import Correction, Fallback, Platform, Weights, clamp

TOLERANCE = 1e-7  # on limits, for a candidate that was placed exactly on one
COST_DIGITS = 9  # costs that agree this far are a tie, which the smaller correction wins


@dataclass(slots=True)
class _Candidate:
    """A correction, with the extremes that may follow it."""

    seconds: float
    longest_s: float  # the headway's deviation
    shortest_s: float
    heaviest: float  # the load's deviation
    lightest: float


class _Rank(NamedTuple):
    """The least of these is the best candidate."""

    breaks_limits: bool
    cost: float
    size_s: float
    seconds: float


def real_time(
    platform: Platform, weights: Weights, own_s: float, leader_s: float, load: float = 0.0
) -> Correction:
    """Return the best correction. After a large delay it gives up its limits, and then saturates."""
    _, high = platform.dwell_per_headway
    cancelling_s = high * leader_s - own_s
    freedom_s = (1 - high) * abs(own_s)
    least_s = max(-platform.max_speed_up_s, cancelling_s - weights.max_contraction * freedom_s)
    most_s = min(platform.max_slow_down_s, cancelling_s + weights.max_contraction * freedom_s)
    if least_s > most_s + TOLERANCE:
        seconds = clamp(cancelling_s, -platform.max_speed_up_s, platform.max_slow_down_s)
        diverging = freedom_s > 0 and abs(seconds - cancelling_s) >= freedom_s
        return Correction(seconds, fallback=Fallback.DIVERGING if diverging else Fallback.SATURATED)

    # Between these knots the extremes are linear in the correction.
    gap_s = own_s - leader_s - platform.margin_s
    bends_s = (0.0, cancelling_s, -gap_s - platform.late_disturbance_s, -gap_s + platform.early_disturbance_s)
    knots_s = {least_s, most_s}
    for bend_s in bends_s:
        if least_s < bend_s < most_s:
            knots_s.add(bend_s)
    knots = [_candidate(platform, seconds, gap_s, load) for seconds in sorted(knots_s)]
    candidates = knots.copy()
    for seconds in _crossings_s(platform, leader_s, knots):
        candidates.append(_candidate(platform, seconds, gap_s, load))

    best = min([_rank(each, platform, weights, leader_s, cancelling_s, freedom_s) for each in candidates])
    fallback = Fallback.LIMITS_DROPPED if best.breaks_limits else Fallback.NONE
    return Correction(seconds=best.seconds, cost=best.cost, fallback=fallback)


def _candidate(platform: Platform, seconds: float, gap_s: float, load: float) -> _Candidate:
    """`gap_s` is how much later the train is than its leader, less the dwell's margin."""
    low, high = platform.dwell_per_headway
    late_s = gap_s + seconds + platform.late_disturbance_s
    early_s = gap_s + seconds - platform.early_disturbance_s
    longest_s = late_s / (1 - (high if late_s > 0 else low))
    shortest_s = early_s / (1 - (low if early_s > 0 else high))
    fewest, most = platform.load_per_headway
    if fewest == most == 0:  # as on a live line, where nobody counts the passengers
        return _Candidate(seconds, longest_s, shortest_s, heaviest=load, lightest=load)
    changes = (fewest * longest_s, fewest * shortest_s, most * longest_s, most * shortest_s)
    return _Candidate(
        seconds, longest_s, shortest_s, heaviest=load + max(changes), lightest=load + min(changes)
    )


def _crossings_s(platform: Platform, leader_s: float, knots: list[_Candidate]) -> list[float]:
    """Return the corrections between the knots at which the cost bends, or a limit is reached."""
    crossings_s: list[float] = []
    left_signs = _signs(platform, leader_s, knots[0])
    for left, right in itertools.pairwise(knots):
        right_signs = _signs(platform, leader_s, right)
        for before, after in zip(left_signs, right_signs, strict=True):
            if before * after < 0:
                crossings_s.append(left.seconds + (right.seconds - left.seconds) * before / (before - after))
        left_signs = right_signs
    return crossings_s


def _signs(platform: Platform, leader_s: float, candidate: _Candidate) -> tuple[float, ...]:
    """The first three change sign where one extreme overtakes the other, and the rest at a limit."""
    longest_s = candidate.longest_s
    shortest_s = candidate.shortest_s
    return (
        2 * leader_s + longest_s + shortest_s,
        longest_s + shortest_s,
        candidate.heaviest + candidate.lightest,
        leader_s + longest_s - platform.deviation_limit_s,
        leader_s + shortest_s + platform.deviation_limit_s,
        longest_s - platform.headway_limit_s,
        shortest_s + platform.headway_limit_s,
        candidate.heaviest - platform.load_limit,
        candidate.lightest + platform.load_limit,
    )


def _rank(
    candidate: _Candidate,
    platform: Platform,
    weights: Weights,
    leader_s: float,
    cancelling_s: float,
    freedom_s: float,
) -> _Rank:
    seconds = candidate.seconds
    deviation_s = max(leader_s + candidate.longest_s, -leader_s - candidate.shortest_s)
    headway_s = max(candidate.longest_s, -candidate.shortest_s)
    crowding = max(candidate.heaviest, -candidate.lightest)
    span_s = platform.max_speed_up_s + platform.max_slow_down_s
    control_share = max(seconds / platform.max_slow_down_s, -seconds / platform.max_speed_up_s)

    cost = abs(seconds - cancelling_s) / freedom_s if freedom_s else 0.0
    cost += 2 * (weights.deviation * deviation_s + weights.headway * headway_s + weights.load * crowding)
    cost += weights.control * span_s * control_share
    excess = max(
        deviation_s - platform.deviation_limit_s,
        headway_s - platform.headway_limit_s,
        crowding - platform.load_limit,
    )
    return _Rank(excess > TOLERANCE, round(cost, COST_DIGITS), abs(seconds), seconds)
