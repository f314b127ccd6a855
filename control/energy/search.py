"""The live choice of one departure and level, in kernels. Costs are in joules.

A candidate costs the energy of its run, what it adds to the network's loss, waste and peaks among the other
trains as forecast, and what its arrival time will cost over the next few stops.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Ints, Records, kernel

# One of the train's coming visits. `row` is the first profile of the leg after it, or -1 at the last.
STAGE = np.dtype(
    [
        *((name, "f8") for name in ("arrival", "departure", "least_dwell", "extra_dwell", "urgency")),
        ("row", "i8"),
    ]
)
PRICES = np.dtype(
    [
        *((name, "f8") for name in ("early", "lead", "lateness", "phase", "peak", "overload")),
        ("levels", "i8"),
        ("usual_line", "f8"),  # power above it is a peak
        ("waste_below", "f8"),  # power below it goes to rheostats
    ]
)
# One power limit. `column` is its busbar's in the outlook, or the last for the line; `watts` is its unit.
LIMIT = np.dtype([("column", "i8"), ("watts", "f8"), ("limit", "f8")])

EARLIEST_S, LATEST_S = -30, 60  # the deviations for which the cost of the future is tabled
QUANTILES = (0.13, 0.47, 0.98, 2.42)  # the means of an exponential's four quarters


@kernel
def add_runs(
    starts_s: Floats,
    rows: Ints,
    sign: float,
    run_s: Floats,
    power_w: Floats,
    cells: Ints,
    drops: Floats,
    outlook: Floats,
) -> None:
    """Add runs to the outlook, which holds each second's drop at every busbar and, last, the line's power."""
    busbars = drops.shape[1]
    for index in range(len(rows)):
        row = rows[index]
        if row >= 0:
            start = math.floor(starts_s[index] + 0.5)
            for second in range(max(0, -start), min(int(run_s[row]) + 1, len(outlook) - start)):
                power, cell = sign * power_w[row, second], cells[row, second]
                outlook[start + second, busbars] += power
                for busbar in range(busbars):
                    outlook[start + second, busbar] += power * drops[cell, busbar]


@kernel
def _look_up(table: Floats, deviation_s: float) -> float:
    """Flat before its start, and straight on past its end."""
    place = max(deviation_s - EARLIEST_S, 0.0)
    low = min(int(place), len(table) - 2)
    return float(table[low] + (table[low + 1] - table[low]) * (place - low))


@kernel
def _future_costs(stages: Records, prices: Records, run_s: Floats, net_j: Floats) -> Floats:
    """The expected cost from the arrival at the second stage on, by its deviation: a dynamic programme."""
    price, count = prices[0], LATEST_S - EARLIEST_S + 1
    arriving, leaving = np.empty(count), np.empty(count)
    for index in range(count):
        arriving[index] = 2 * price["lateness"] * max(index + EARLIEST_S, 0)  # twice: it will linger
    for number in range(len(stages) - 2, 0, -1):
        stage, due_s = stages[number], stages[number + 1]["arrival"]
        best = math.inf
        for index in range(count - 1, -1, -1):  # backwards, since a train that is ready may also wait
            deviation_s = index + EARLIEST_S
            if deviation_s >= -price["early"]:
                drift = price["phase"] * min(abs(deviation_s + price["lead"]), 10.0) ** 2
                for row in range(stage["row"], stage["row"] + price["levels"]):
                    late_s = stage["departure"] + deviation_s + run_s[row] - due_s
                    best = min(best, net_j[row] + drift + _look_up(arriving, late_s))
            leaving[index] = best
        spare_s = stage["departure"] - stage["arrival"] - stage["least_dwell"]
        for index in range(count):
            deviation_s = index + EARLIEST_S
            arriving[index] = stage["urgency"] * price["lateness"] * max(deviation_s, 0)
            for quantile in QUANTILES:
                ready_s = deviation_s - spare_s + quantile * stage["extra_dwell"]
                arriving[index] += _look_up(leaving, ready_s) / len(QUANTILES)
    return arriving


@kernel
def own_costs(starts_s: Floats, stages: Records, prices: Records, run_s: Floats, net_j: Floats) -> Floats:
    """For each start from the first stage and each level: the run's energy, and the cost of the future."""
    future = _future_costs(stages, prices, run_s, net_j)
    costs = np.empty((len(starts_s), prices[0]["levels"]))
    for index in range(len(starts_s)):
        for level in range(prices[0]["levels"]):
            row = stages[0]["row"] + level
            costs[index, level] = net_j[row] + _look_up(
                future, starts_s[index] + run_s[row] - stages[1]["arrival"]
            )
    return costs


@kernel
def _line_cost(prices: Records, power_w: float) -> float:
    price = prices[0]
    waste_j = max(price["waste_below"] - power_w, 0.0)
    return float(waste_j + price["peak"] * max(power_w - price["usual_line"], 0.0) ** 2)


@kernel
def network_costs(
    starts_s: Floats,
    first_row: int,
    prices: Records,
    run_s: Floats,
    power_w: Floats,
    cells: Ints,
    feeding: Floats,
    own_loss: Floats,
    limits: Records,
    outlook: Floats,
) -> Floats:
    """For each start and level: first the loss, waste and peaks that it adds, then each limit's overload.

    `feeding` stacks drops and weights.
    """
    price, busbars = prices[0], outlook.shape[1] - 1
    costs = np.zeros((1 + len(limits), len(starts_s), price["levels"]))
    for level in range(price["levels"]):
        row = first_row + level
        for second in range(int(run_s[row]) + 1):
            power, cell = power_w[row, second], cells[row, second]
            if abs(power) < 1e3:
                continue
            for index in range(len(starts_s)):
                tick = math.floor(starts_s[index] + 0.5) + second
                cost = own_loss[cell] * power * power
                if tick < len(outlook):
                    for busbar in range(busbars):
                        cost += 2 * power * feeding[1, cell, busbar] * outlook[tick, busbar]
                    line = outlook[tick, busbars]
                    cost += _line_cost(prices, line + power) - _line_cost(prices, line)
                    for number in range(len(limits)):
                        column, watts = limits[number]["column"], limits[number]["watts"]
                        share = watts * feeding[0, cell, column] if column < busbars else 1.0
                        over = watts * outlook[tick, column] - limits[number]["limit"]
                        with_it = over + share * power
                        costs[1 + number, index, level] += price["overload"] * (
                            max(with_it, 0.0) ** 2 - max(over, 0.0) ** 2
                        )
                costs[0, index, level] += cost
    return costs
