"""The cost function of the live search, in kernels. Every cost is in joules.

A candidate is a start t and a level l. Its run takes T(l), uses the net energy E(l), and draws p(s) at the
probe x(s) in its second s. All the other trains draw P(τ) from the line and cause the drops D(τ) at the
busbars, where τ = t + s. The candidate costs own + network + overloads:

    own       = E(l) + A₁(t + T(l) − arrival₁)

    network   = Σₛ  own_loss[x] p²  +  2 p weights[x] · D(τ)  +  line(P(τ) + p) − line(P(τ))
    line(P)   = max(waste_below − P, 0)  +  peak max(P − usual, 0)²

    overload  = Σₛ  overload [ max(W(τ) + share p − limit, 0)² − max(W(τ) − limit, 0)² ]

The network's terms are the loss that the run causes alone, the loss that it causes with the others, braking
energy that nobody takes, and peaks. There is one overload for each power limit: W is what its substation or
the line gives without the candidate, and `share` is the part of the candidate's power that it would supply.
`linear_network` explains probes, drops and weights.

Aₖ(d) is the expected cost of arriving at stage k a time d after the plan, and Lₖ(d) that of being ready to
leave it d after the plan. A dynamic programme finds them backwards from the last stage, n:

    Aₙ(d) = lingering lateness max(d, 0)
    Lₖ(d) = the least, over levels l and departures e ≥ max(d, −early), of
            E(l) + phase min(|e + lead|, largest_phase_error)² + Aₖ₊₁(departureₖ + e + T(l) − arrivalₖ₊₁)
    Aₖ(d) = urgencyₖ lateness max(d, 0) + the mean over q of Lₖ(d − spareₖ + q extra_dwellₖ)

Here `spare` is the planned dwell less the least, and q runs over the quarters of the passengers' extra dwell.

Where levels have no effect, l can only be the ATS's own. Where departures have none, `early` and `lead` are
0, and no wait is tried.
"""

import math
from typing import NamedTuple

import numpy as np

from metropace.railway.physics.kernel import Floats, Ints, Record, Records, kernel


class Stage(NamedTuple):
    """One of a train's coming visits, with its planned times. Stage 0 is the one that it is to leave."""

    arrival_s: float
    departure_s: float
    least_dwell_s: float
    extra_dwell_s: float  # what passengers add to the least dwell, on average
    urgency: float  # It multiplies the price of arriving late.
    first_row: int  # of the fastest profile that it can be given on the next leg; NO_ROW at the last stage


STAGE = np.dtype(list(Stage.__annotations__.items()))

# Every number of the cost function. `control.tuning` gives the reasons for them.
PRICES = np.dtype(
    [
        ("levels", int),  # that a command can choose between
        ("early_s", float),
        ("lead_s", float),
        ("lateness_w", float),
        ("lingering", float),
        ("phase_w_per_s", float),
        ("largest_phase_error_s", float),
        ("earliest_deviation_s", int),
        ("latest_deviation_s", int),
        ("extra_dwell_quarters", float, (4,)),
        ("negligible_w", float),
        ("waste_below_w", float),
        ("usual_line_w", float),
        ("peak_per_w", float),
        ("overload_per_w", float),
    ]
)

# One power limit. The whole line's has the busbar WHOLE_LINE, and no use for `watts_per_drop`.
LIMIT = np.dtype([("busbar", int), ("watts_per_drop", float), ("limit_w", float)])
WHOLE_LINE = -1


@kernel
def own_costs(starts_s: Floats, stages: Records, prices: Records, run_s: Floats, net_j: Floats) -> Floats:
    """Return `own` for each start and level."""
    price = prices[0]
    arriving_j = _arrival_costs(stages, price, run_s, net_j)
    costs_j = np.empty((len(starts_s), price["levels"]))
    for start in range(len(starts_s)):
        for level in range(price["levels"]):
            row = stages[0]["first_row"] + level
            late_s = starts_s[start] + run_s[row] - stages[1]["arrival_s"]
            costs_j[start, level] = net_j[row] + _look_up(arriving_j, price, late_s)
    return costs_j


@kernel
def _arrival_costs(stages: Records, price: Record, run_s: Floats, net_j: Floats) -> Floats:
    """Return A₁, tabled for each whole second of deviation."""
    deviations_s = np.arange(price["earliest_deviation_s"], price["latest_deviation_s"] + 1)
    arriving_j = np.empty(len(deviations_s))
    for index, deviation_s in enumerate(deviations_s):
        arriving_j[index] = price["lingering"] * price["lateness_w"] * max(deviation_s, 0)

    quarters = price["extra_dwell_quarters"]
    for number in range(len(stages) - 2, 0, -1):
        stage = stages[number]
        due_s = stages[number + 1]["arrival_s"]
        leaving_j = _leaving_costs(stage, due_s, deviations_s, arriving_j, price, run_s, net_j)
        spare_s = stage["departure_s"] - stage["arrival_s"] - stage["least_dwell_s"]
        for index, deviation_s in enumerate(deviations_s):
            cost_j = stage["urgency"] * price["lateness_w"] * max(deviation_s, 0)
            for quarter in range(len(quarters)):
                ready_s = deviation_s - spare_s + quarters[quarter] * stage["extra_dwell_s"]
                cost_j += _look_up(leaving_j, price, ready_s) / len(quarters)
            arriving_j[index] = cost_j
    return arriving_j


@kernel
def _leaving_costs(
    stage: Record,
    due_s: float,
    deviations_s: Ints,
    arriving_j: Floats,
    price: Record,
    run_s: Floats,
    net_j: Floats,
) -> Floats:
    """Return L for a stage, from the next stage's planned arrival and its A."""
    leaving_j = np.empty(len(deviations_s))
    best_j = math.inf
    for index in range(
        len(deviations_s) - 1, -1, -1
    ):  # It goes backwards, since a ready train may also wait.
        deviation_s = deviations_s[index]
        if deviation_s >= -price["early_s"]:
            phase_error_s = min(abs(deviation_s + price["lead_s"]), price["largest_phase_error_s"])
            phase_j = price["phase_w_per_s"] * phase_error_s**2
            for row in range(stage["first_row"], stage["first_row"] + price["levels"]):
                late_s = stage["departure_s"] + deviation_s + run_s[row] - due_s
                best_j = min(best_j, net_j[row] + phase_j + _look_up(arriving_j, price, late_s))
        leaving_j[index] = best_j
    return leaving_j


@kernel
def _look_up(table: Floats, price: Record, deviation_s: float) -> float:
    """Interpolate in a table of A or L. It is flat before its start, and goes straight on past its end."""
    place = max(deviation_s - price["earliest_deviation_s"], 0.0)
    low = min(int(place), len(table) - 2)
    return float(table[low] + (table[low + 1] - table[low]) * (place - low))


@kernel
def network_costs(
    starts_s: Floats,
    first_row: int,
    prices: Records,
    limits: Records,
    run_s: Floats,
    power_w: Floats,
    probes: Ints,
    drops: Floats,
    weights: Floats,
    own_loss: Floats,
    others_line_w: Floats,
    others_drops: Floats,
    network_j: Floats,
    overloads_j: Floats,
) -> None:
    """Add `network` to `network_j[start, level]`, and each overload to `overloads_j[limit, start, level]`.

    Starts count from the first second of the others' load. Past its end, a run pays only for its own loss.
    """
    price = prices[0]
    for level in range(price["levels"]):
        row = first_row + level
        for second in range(int(run_s[row]) + 1):
            drawn_w = power_w[row, second]
            if abs(drawn_w) < price["negligible_w"]:
                continue
            probe = probes[row, second]
            for start in range(len(starts_s)):
                tick = math.floor(starts_s[start] + 0.5) + second
                cost_j = own_loss[probe] * drawn_w * drawn_w
                if tick < len(others_line_w):
                    for busbar in range(weights.shape[1]):
                        cost_j += 2 * drawn_w * weights[probe, busbar] * others_drops[tick, busbar]
                    line_w = others_line_w[tick]
                    cost_j += _line_cost(price, line_w + drawn_w) - _line_cost(price, line_w)
                    for number in range(len(limits)):
                        limit = limits[number]
                        if limit["busbar"] == WHOLE_LINE:
                            others_w = line_w
                            share = 1.0
                        else:
                            others_w = limit["watts_per_drop"] * others_drops[tick, limit["busbar"]]
                            share = limit["watts_per_drop"] * drops[probe, limit["busbar"]]
                        over_w = others_w - limit["limit_w"]
                        overloads_j[number, start, level] += _overload_cost(price, over_w, share * drawn_w)
                network_j[start, level] += cost_j


@kernel
def _line_cost(price: Record, line_w: float) -> float:
    wasted_j = max(price["waste_below_w"] - line_w, 0.0)
    return float(wasted_j + price["peak_per_w"] * max(line_w - price["usual_line_w"], 0.0) ** 2)


@kernel
def _overload_cost(price: Record, over_w: float, added_w: float) -> float:
    return float(price["overload_per_w"] * (max(over_w + added_w, 0.0) ** 2 - max(over_w, 0.0) ** 2))
