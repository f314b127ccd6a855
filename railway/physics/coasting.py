"""Least-energy driving, by a primal-dual interior-point method.

The unknowns are the kinetic energy per kilogram at each node, and each cell's cost per metre:

    minimise   Σ length × cost        subject to   Σ 2 length / (v + v') ≤ the running time
    cost ≥ force / traction efficiency                     force ≤ tractive effort
    cost ≥ force × regeneration efficiency                 force ≥ −(electric + friction braking)
    cost ≥ −electric braking × regeneration efficiency     acceleration and speed within their limits

Nothing prescribes the phases: power, hold, coast and brake emerge wherever gradients and limits call for
them. Each cell ties only two nodes, so a Newton step is one tridiagonal solve, bordered by the time.
Forces are per kilogram of inertia. The slight curvature of effort and resistance is left out of the Hessian.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Records, kernel
from metropace.railway.physics.motion import EFFORT_POINTS, GRAVITY_M_S2

RULES = 9  # inequalities per cell
UNDAMPED_ITERATIONS, MOST_ITERATIONS = 30, 150
FINAL_BARRIER = 1e-7
CRAWL_M_S = 0.05


@kernel
def _rules(
    vehicles: Records,
    mass: float,
    distance: Floats,
    slope: Floats,
    limit: Floats,
    kinetic: Floats,
    cost: Floats,
    rules: Floats,
) -> None:
    """Fill `rules[cell, rule]`: its value (≤ 0 when met), and its derivatives by both nodes and the cost."""
    vehicle = vehicles[0]
    inertia, step = mass + vehicle["rotating_mass"], vehicle["speed_step"]
    dear, cheap = 1 / vehicle["traction_efficiency"], vehicle["regeneration_efficiency"]
    a, b, c = vehicle["resistance"][0], vehicle["resistance"][1], vehicle["resistance"][2]
    for cell in range(len(slope)):
        per_m = 1 / (distance[cell + 1] - distance[cell])
        speed = math.sqrt(kinetic[cell] + kinetic[cell + 1])
        by_node = 0.5 / speed / inertia  # turns a force's slope against speed into one against a node
        place = min(speed / step, EFFORT_POINTS - 1.001)
        low = int(place)
        pull_rise = vehicle["traction"][low + 1] - vehicle["traction"][low]
        hold_rise = vehicle["electric_braking"][low + 1] - vehicle["electric_braking"][low]
        pull = (vehicle["traction"][low] + pull_rise * (place - low)) / inertia
        hold = (vehicle["electric_braking"][low] + hold_rise * (place - low)) / inertia
        d_pull, d_hold = pull_rise / step * by_node, hold_rise / step * by_node
        d_drag = (b + 2 * c * speed) * by_node
        acceleration = (kinetic[cell + 1] - kinetic[cell]) * per_m
        force = acceleration + (a + speed * (b + c * speed) + mass * GRAVITY_M_S2 * slope[cell]) / inertia
        back, front = d_drag - per_m, d_drag + per_m
        brakes = hold + vehicle["friction_braking"] / inertia
        last = cell == len(slope) - 1  # the final speed is given, so its bounds are left slack
        too_fast = -1.0 if last else (kinetic[cell + 1] - limit[cell + 1] ** 2 / 2) * per_m
        too_slow = -1.0 if last else (CRAWL_M_S**2 / 2 - kinetic[cell + 1]) * per_m
        table = (
            (dear * force - cost[cell], dear * back, dear * front, -1.0),
            (cheap * force - cost[cell], cheap * back, cheap * front, -1.0),
            (-cheap * hold - cost[cell], -cheap * d_hold, -cheap * d_hold, -1.0),
            (force - pull, back - d_pull, front - d_pull, 0.0),
            (-force - brakes, -back - d_hold, -front - d_hold, 0.0),
            (acceleration - vehicle["acceleration"], -per_m, per_m, 0.0),
            (-acceleration - vehicle["braking"], per_m, -per_m, 0.0),
            (too_fast, 0.0, per_m, 0.0),
            (too_slow, 0.0, -per_m, 0.0),
        )
        for rule in range(RULES):
            for part in range(4):
                rules[cell, rule, part] = table[rule][part]


@kernel
def _time(distance: Floats, kinetic: Floats, price: float, system: Floats) -> float:
    """The running time. Starts `system` (diagonal, upper diagonal, right side, time gradient) from it."""
    total = 0.0
    system[:] = 0.0
    for cell in range(len(distance) - 1):
        start, end = max(math.sqrt(2 * kinetic[cell]), 1e-9), max(math.sqrt(2 * kinetic[cell + 1]), 1e-9)
        duration = 2 * (distance[cell + 1] - distance[cell]) / (start + end)
        first, second = duration / (start + end), 2 * duration / (start + end) ** 2
        total += duration
        system[cell, 0] += price * (second + first / start) / (start * start)
        system[cell + 1, 0] += price * (second + first / end) / (end * end)
        system[cell, 1] += price * second / (start * end)
        system[cell, 3] -= first / start
        system[cell + 1, 3] -= first / end
    return total


@kernel
def _solve(system: Floats, solved: Floats) -> None:
    """Solve for the right side and for the time gradient, with both end nodes fixed."""
    last = len(system) - 1
    for node in range(1, last):
        ratio = system[node - 1, 1] / system[node - 1, 0] if node > 1 else 0.0
        system[node, 0] -= ratio * system[node - 1, 1]
        for side in range(2):
            solved[node, side] = system[node, 2 + side] - ratio * solved[node - 1, side]
    for node in range(last - 1, 0, -1):
        for side in range(2):
            solved[node, side] = (solved[node, side] - system[node, 1] * solved[node + 1, side]) / system[
                node, 0
            ]


@kernel
def least_energy_speeds(
    vehicles: Records,
    mass: float,
    distance: Floats,
    slope: Floats,
    limit: Floats,
    guess: Floats,
    run_s: float,
) -> Floats:
    """`guess` is any run that takes about `run_s`."""
    cells = len(slope)
    kinetic, cost = np.empty(cells + 1), np.empty(cells)
    for node in range(cells + 1):
        kinetic[node] = guess[node] ** 2 / 2 * (0.98 if 0 < node < cells else 1.0)
    rules, system = np.empty((cells, RULES, 4)), np.empty((cells + 1, 4))
    solved, by_cost = np.zeros((cells + 1, 2)), np.empty((cells, 4))
    slack, dual = np.empty((cells, RULES)), np.empty((cells, RULES))
    d_slack, d_dual = np.empty((cells, RULES)), np.empty((cells, RULES))
    barrier = 0.1 * distance[cells] / cells
    cost[:] = 2.0
    _rules(vehicles, mass, distance, slope, limit, kinetic, cost, rules)
    for cell in range(cells):
        for rule in range(RULES):
            slack[cell, rule] = max(-rules[cell, rule, 0], 0.05)
            dual[cell, rule] = barrier / slack[cell, rule]
    price = 4 * distance[cells] ** 2 / run_s**3  # of a second: about what kinetic energy alone gives
    spare = barrier / price

    for iteration in range(MOST_ITERATIONS):
        late = _time(distance, kinetic, price, system) - run_s
        for cell in range(cells):
            aa = ab = bb = ac = bc = cc = ra = rb = 0.0
            rc = distance[cell] - distance[cell + 1]
            for rule in range(RULES):
                value, a, b = rules[cell, rule, 0], rules[cell, rule, 1], rules[cell, rule, 2]
                c, weight = rules[cell, rule, 3], dual[cell, rule] / slack[cell, rule]
                push = barrier / slack[cell, rule] + weight * (value + slack[cell, rule])
                aa, ab, bb = aa + weight * a * a, ab + weight * a * b, bb + weight * b * b
                ac, bc, cc = ac + weight * a * c, bc + weight * b * c, cc + weight * c * c
                ra, rb, rc = ra - push * a, rb - push * b, rc - push * c
            by_cost[cell, 0], by_cost[cell, 1], by_cost[cell, 2] = rc / cc, ac / cc, bc / cc
            system[cell, 0] += aa - ac * ac / cc
            system[cell, 1] += ab - ac * bc / cc
            system[cell + 1, 0] += bb - bc * bc / cc
            system[cell, 2] += ra - ac * rc / cc
            system[cell + 1, 2] += rb - bc * rc / cc
        if iteration > UNDAMPED_ITERATIONS:
            # Where speed hardly matters, as on a long fall, steps can swing across a knee in the effort.
            for node in range(1, cells):
                system[node, 0] += 1e-6 * 1.2 ** (iteration - UNDAMPED_ITERATIONS)
        _solve(system, solved)
        free = priced = 0.0
        for node in range(1, cells):
            free += system[node, 3] * solved[node, 0]
            priced += system[node, 3] * solved[node, 1]
        new_price = (barrier + price * (late + spare + free)) / (spare + price * priced)
        d_spare, d_price = -late - spare - free + new_price * priced, new_price - price

        primal = min(1.0, -0.99 * spare / d_spare) if d_spare < 0 else 1.0
        dual_step = min(1.0, -0.99 * price / d_price) if d_price < 0 else 1.0
        for node in range(1, cells):
            solved[node, 0] -= new_price * solved[node, 1]
            if solved[node, 0] < 0:  # time is far from linear in a large loss of speed
                primal = min(primal, -0.5 * kinetic[node] / solved[node, 0])
        for cell in range(cells):
            d_back, d_front = solved[cell, 0], solved[cell + 1, 0]
            by_cost[cell, 3] = by_cost[cell, 0] - by_cost[cell, 1] * d_back - by_cost[cell, 2] * d_front
            for rule in range(RULES):
                moved = rules[cell, rule, 1] * d_back + rules[cell, rule, 2] * d_front
                s, z = slack[cell, rule], dual[cell, rule]
                ds = -(rules[cell, rule, 0] + s + moved + rules[cell, rule, 3] * by_cost[cell, 3])
                dz = (barrier - z * ds) / s - z
                d_slack[cell, rule], d_dual[cell, rule] = ds, dz
                if ds * primal < -0.99 * s:
                    primal = -0.99 * s / ds
                if dz * dual_step < -0.99 * z:
                    dual_step = -0.99 * z / dz

        gap = 0.0
        spare, price = spare + primal * d_spare, price + dual_step * d_price
        for cell in range(cells):
            kinetic[cell] += primal * solved[cell, 0]
            cost[cell] += primal * by_cost[cell, 3]
            for rule in range(RULES):
                slack[cell, rule] += primal * d_slack[cell, rule]
                dual[cell, rule] += dual_step * d_dual[cell, rule]
                gap += slack[cell, rule] * dual[cell, rule] / (cells * RULES)
        if gap < 2 * FINAL_BARRIER and abs(late + spare) < 1e-4:
            break
        barrier = max(gap * max(0.15, (1 - min(primal, dual_step)) ** 2), FINAL_BARRIER)
        _rules(vehicles, mass, distance, slope, limit, kinetic, cost, rules)
    for node in range(cells + 1):
        kinetic[node] = math.sqrt(2 * kinetic[node])
    return kinetic
