"""Assis's laws with fixed gains: RORR, and RRR, which is RORR with no margin and no weight on the load.

In the terms of `laws`, the correction is u = a own + b leader, with -1 <= a <= 0 <= b <= 1. Let d be the
limit on a delay here, d' that at the platform before, and w the largest disturbance, margin included. The
gains minimise the weighted sum of three worst cases, each of which must stay within its limit:

    delay      (|b - c| d + (1 + a) d' + w) / (1 - c)
    headway    ((1 - b) d + (1 + a) d' + w) / (1 - c)
    effort     b d - a d'

The thesis solves this as a linear programme. Its cost depends only on the effort, and is convex with one
bend, so the best effort is the least allowed, the most allowed, or that at the bend.
"""

from typing import NamedTuple

from metropace.control.regulators.laws import Platform, Weights, clamp


class Gains(NamedTuple):
    """The gains turn two delays into a correction, at one platform."""

    own: float  # a
    leader: float  # b
    cost: float
    shortfall_s: float  # above 0, the limits cannot be guaranteed, and the gains use all the control there is

    def correction_s(self, platform: Platform, own_s: float, leader_s: float) -> float:
        wanted_s = self.own * own_s + self.leader * leader_s
        return clamp(wanted_s, -platform.max_speed_up_s, platform.max_slow_down_s)


def fixed_gains(platform: Platform, weights: Weights) -> Gains:
    """Return the best gains. The effort goes to the train's own gain first, which recovers faster."""
    low, high = platform.dwell_per_headway
    limit_s = platform.deviation_limit_s
    previous_limit_s = platform.previous_deviation_limit_s
    if previous_limit_s is None:
        previous_limit_s = limit_s
    disturbance_s = max(
        platform.late_disturbance_s - platform.margin_s, platform.early_disturbance_s + platform.margin_s
    )
    usable_s = min(platform.max_speed_up_s, platform.max_slow_down_s)
    headway_weight = weights.headway + weights.load * max(abs(rate) for rate in platform.load_per_headway)
    control_weight = weights.control * (platform.max_speed_up_s + platform.max_slow_down_s) / (2 * usable_s)

    for_deviation_s = previous_limit_s + disturbance_s - (1 - 2 * high) * limit_s
    for_headway_s = limit_s + previous_limit_s + disturbance_s - (1 - high) * platform.headway_limit_s
    least_s = max(0.0, for_deviation_s, for_headway_s)
    most_s = min(usable_s, limit_s + previous_limit_s - disturbance_s)
    if control_weight >= (1 + headway_weight) / (1 - high):
        effort_s = least_s
    elif control_weight < headway_weight / (1 - high) - 1 / (1 - low):
        effort_s = most_s
    else:
        # At this leader's gain, the worst delay is the same for the lowest c and for the highest.
        spread = (high - low) * disturbance_s / limit_s
        balanced_gain = ((1 - low) * high + (1 - high) * low + spread) / (2 - low - high)
        effort_s = clamp(previous_limit_s + balanced_gain * limit_s, least_s, most_s)
    effort_s = clamp(effort_s, 0.0, most_s)

    own_gain = -min(1.0, effort_s / previous_limit_s) if previous_limit_s else 0.0
    leader_gain = max(0.0, effort_s - previous_limit_s) / limit_s
    carried_s = (1 + own_gain) * previous_limit_s
    cost = max(
        (abs(leader_gain - rate) * limit_s + carried_s + disturbance_s) / (1 - rate) for rate in (low, high)
    )
    cost += headway_weight * (limit_s + previous_limit_s + disturbance_s - effort_s) / (1 - high)
    cost += control_weight * effort_s + weights.load * platform.previous_load_limit
    return Gains(own=own_gain, leader=leader_gain, cost=cost, shortfall_s=max(0.0, least_s - most_s))
