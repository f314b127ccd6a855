"""Least-energy driving, by a primal-dual interior-point method.

The unknowns are the kinetic energy per kilogram at each node, and each cell's cost per metre:

    minimise   Σ length × cost        subject to   Σ 2 length / (v + v') ≤ the running time
    cost ≥ force / traction efficiency                     force ≤ tractive effort
    cost ≥ force × regeneration efficiency                 force ≥ −(electric + friction braking)
    cost ≥ −electric braking × regeneration efficiency     acceleration and speed within their limits

Nothing prescribes the phases: power, hold, coast and brake emerge wherever gradients and limits call for
them. Forces are per kilogram of inertia.

A cell's inequalities are its *rules*, each written as value ≤ 0. A rule gets a slack and a dual. The
deadline gets the same two, which are called the spare time and the price of a second. The method follows
the solution of

    ∇(Σ length × cost) + Σ dual × ∇value + price × ∇time = 0
    value + slack = 0                      slack × dual = barrier
    time − running time + spare = 0        spare × price = barrier

as the barrier falls towards zero, by one Newton step for each barrier. The slacks, the duals and the cost
belong to one cell, and are eliminated there. A cell ties only two nodes, so what is left is tridiagonal:

    matrix × step of the nodes = right side − new price × ∇time

It is solved for each of the two terms on the right, and the deadline's equations then give the new price.
The slight curvature of effort and resistance is left out of the matrix.

`least_energy_speeds`, at the end of this file, puts the steps together.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Record, Records, inlined, kernel
from metropace.railway.physics.motion import GRAVITY_M_S2, LAST_EFFORT_PLACE

CRAWL_M_S = 0.05  # the least speed between the stops: at rest, a cell's time would be infinite
REST_M_S = 1e-9  # stands in for the speed at a stop, which the time's derivatives divide by

# The start must lie well inside the inequalities, or the first steps are cut to almost nothing.
START_KINETIC_SHARE = 0.98  # of the guess, which may lie right on a speed limit
START_COST_M_S2 = 2.0  # above what a train's traction costs
START_SLACK_M_S2 = 0.05  # at the least, even where the guess breaks a rule
START_BARRIER_M_S2 = 0.1  # times the mean length of a cell, which is the scale of a cell's duals

TO_BOUNDARY = 0.99  # slacks and duals must stay positive, so a step uses up at most this share of one
MOST_KINETIC_LOSS = 0.5  # as a share, in one step: time is far from linear in a large loss of speed
LEAST_BARRIER_SHARE = 0.15  # of the gap. A lower one aims further at each step, but gets shorter steps
FINAL_BARRIER = 1e-7  # in J/kg. Each rule adds about this much to the energy, over the least possible
DEADLINE_TOLERANCE_S = 1e-4  # far within `runs.TIME_TOLERANCE_S`
MOST_ITERATIONS = 150

# Where speed hardly matters, as on a long fall, steps can swing to and fro across a knee in the effort.
# A search that has not ended by then is damped, a little more at each iteration, until it settles.
UNDAMPED_ITERATIONS = 30
FIRST_DAMPING = 1e-6
DAMPING_GROWTH = 1.2

NODE = np.dtype(
    [
        ("distance", "f8"),
        ("limit", "f8"),  # on its speed
        ("kinetic", "f8"),  # the unknown: half the square of its speed
        ("time_slope", "f8"),  # the derivative of the running time by `kinetic`
        # Its row of the tridiagonal system. `upper` ties it to the next node.
        ("diagonal", "f8"),
        ("upper", "f8"),
        ("right_side", "f8"),
        # Its step is `free_step` − new price × `priced_step`. All three stay 0 at the stops.
        ("free_step", "f8"),
        ("priced_step", "f8"),
        ("step", "f8"),
    ]
)
# A cell runs from its back node to its front node.
CELL = np.dtype(
    [
        ("slope", "f8"),
        ("cost", "f8"),  # the unknown: energy at the pantograph, per metre
        # Its step is `free_step` − `per_back` × the back node's step − `per_front` × the front node's.
        ("free_step", "f8"),
        ("per_back", "f8"),
        ("per_front", "f8"),
        ("step", "f8"),
    ]
)
RULE = np.dtype(
    [
        ("value", "f8"),
        # The derivatives of the value by the cell's three unknowns.
        ("by_back", "f8"),
        ("by_front", "f8"),
        ("by_cost", "f8"),
        ("slack", "f8"),
        ("dual", "f8"),
        ("slack_step", "f8"),
        ("dual_step", "f8"),
    ]
)
DEADLINE = np.dtype(
    [
        ("late", "f8"),  # the run's time as it stands, less the time allowed
        ("spare", "f8"),
        ("price", "f8"),
        ("spare_step", "f8"),
        ("price_step", "f8"),
    ]
)

# The rules of each cell, which are the columns of `rules`.
TRACTION_COST = 0
REGENERATION_COST = 1
FULL_REGENERATION_COST = 2
MOST_TRACTION = 3
MOST_BRAKE_FORCE = 4
MOST_ACCELERATION = 5
MOST_DECELERATION = 6
MOST_SPEED = 7
LEAST_SPEED = 8
RULES = 9


@inlined
def _effort_and_slope(forces: Floats, speed_step: float, speed: float) -> tuple[float, float]:
    """Return the force at this speed in a table of effort, and its slope against speed."""
    place = min(speed / speed_step, LAST_EFFORT_PLACE)
    low = int(place)
    rise = forces[low + 1] - forces[low]
    return forces[low] + rise * (place - low), rise / speed_step


@inlined
def _set(rule: Record, value: float, by_back: float, by_front: float, by_cost: float) -> None:
    rule["value"] = value
    rule["by_back"] = by_back
    rule["by_front"] = by_front
    rule["by_cost"] = by_cost


@inlined
def _evaluate_rules(vehicles: Records, mass: float, nodes: Records, cells: Records, rules: Records) -> None:
    """Set every rule's value and derivatives, for the unknowns as they stand."""
    vehicle = vehicles[0]
    inertia = mass + vehicle["rotating_mass"]
    drawn = 1 / vehicle["traction_efficiency"]  # at the pantograph, for each joule at the wheel
    returned = vehicle["regeneration_efficiency"]
    for index in range(len(cells)):
        back = nodes[index]
        front = nodes[index + 1]
        cost = cells[index]["cost"]
        per_m = 1 / (front["distance"] - back["distance"])
        speed = math.sqrt(back["kinetic"] + front["kinetic"])  # the root mean square over the cell
        by_node = 0.5 / speed / inertia  # turns a force's slope against speed into one against either node

        traction_n, traction_slope = _effort_and_slope(vehicle["traction"], vehicle["speed_step"], speed)
        traction = traction_n / inertia
        traction_by_node = traction_slope * by_node
        electric_n, electric_slope = _effort_and_slope(
            vehicle["electric_braking"], vehicle["speed_step"], speed
        )
        electric = electric_n / inertia
        electric_by_node = electric_slope * by_node
        brakes = electric + vehicle["friction_braking"] / inertia

        running_n = vehicle["resistance_a"] + speed * (
            vehicle["resistance_b"] + vehicle["resistance_c"] * speed
        )
        drag = (running_n + mass * GRAVITY_M_S2 * cells[index]["slope"]) / inertia
        drag_by_node = (vehicle["resistance_b"] + 2 * vehicle["resistance_c"] * speed) * by_node
        acceleration = (front["kinetic"] - back["kinetic"]) * per_m
        force = acceleration + drag
        force_by_back = drag_by_node - per_m
        force_by_front = drag_by_node + per_m

        too_fast = (front["kinetic"] - front["limit"] ** 2 / 2) * per_m
        too_slow = (CRAWL_M_S**2 / 2 - front["kinetic"]) * per_m
        if index == len(cells) - 1:  # the final speed is given, so its bounds are left slack
            too_fast = too_slow = -1.0

        _set(
            rules[index, TRACTION_COST],
            value=drawn * force - cost,
            by_back=drawn * force_by_back,
            by_front=drawn * force_by_front,
            by_cost=-1.0,
        )
        _set(
            rules[index, REGENERATION_COST],
            value=returned * force - cost,
            by_back=returned * force_by_back,
            by_front=returned * force_by_front,
            by_cost=-1.0,
        )
        _set(
            rules[index, FULL_REGENERATION_COST],
            value=-returned * electric - cost,
            by_back=-returned * electric_by_node,
            by_front=-returned * electric_by_node,
            by_cost=-1.0,
        )
        _set(
            rules[index, MOST_TRACTION],
            value=force - traction,
            by_back=force_by_back - traction_by_node,
            by_front=force_by_front - traction_by_node,
            by_cost=0.0,
        )
        _set(
            rules[index, MOST_BRAKE_FORCE],
            value=-force - brakes,
            by_back=-force_by_back - electric_by_node,
            by_front=-force_by_front - electric_by_node,
            by_cost=0.0,
        )
        too_sharp = acceleration - vehicle["acceleration"]
        _set(rules[index, MOST_ACCELERATION], value=too_sharp, by_back=-per_m, by_front=per_m, by_cost=0.0)
        too_hard = -acceleration - vehicle["braking"]
        _set(rules[index, MOST_DECELERATION], value=too_hard, by_back=per_m, by_front=-per_m, by_cost=0.0)
        _set(rules[index, MOST_SPEED], value=too_fast, by_back=0.0, by_front=per_m, by_cost=0.0)
        _set(rules[index, LEAST_SPEED], value=too_slow, by_back=0.0, by_front=-per_m, by_cost=0.0)


@kernel
def _start_unknowns(distance: Floats, slope: Floats, limit: Floats, guess: Floats) -> tuple[Records, Records]:
    """Return the nodes and the cells, at the point where the search starts."""
    nodes = np.zeros(len(distance), NODE)
    for index in range(len(nodes)):
        node = nodes[index]
        node["distance"] = distance[index]
        node["limit"] = limit[index]
        node["kinetic"] = guess[index] ** 2 / 2
        if 0 < index < len(nodes) - 1:
            node["kinetic"] *= START_KINETIC_SHARE
    cells = np.zeros(len(slope), CELL)
    for index in range(len(cells)):
        cells[index]["slope"] = slope[index]
        cells[index]["cost"] = START_COST_M_S2
    return nodes, cells


@kernel
def _start_slacks(rules: Records, deadline: Record, barrier: float, length: float, run_s: float) -> None:
    """Start every slack and its dual with the barrier as their product."""
    for index in range(len(rules)):
        for column in range(RULES):
            rule = rules[index, column]
            rule["slack"] = max(-rule["value"], START_SLACK_M_S2)
            rule["dual"] = barrier / rule["slack"]
    deadline["price"] = 4 * length**2 / run_s**3  # about what a second saves in kinetic energy alone
    deadline["spare"] = barrier / deadline["price"]


@inlined
def _add_time(nodes: Records, price: float) -> float:
    """Start the system afresh from the running time's slope and priced curvature. Return that time."""
    for index in range(len(nodes)):
        node = nodes[index]
        node["time_slope"] = node["diagonal"] = node["upper"] = node["right_side"] = 0.0
    total = 0.0
    for index in range(len(nodes) - 1):
        back = nodes[index]
        front = nodes[index + 1]
        start = max(math.sqrt(2 * back["kinetic"]), REST_M_S)
        end = max(math.sqrt(2 * front["kinetic"]), REST_M_S)
        duration = 2 * (front["distance"] - back["distance"]) / (start + end)
        total += duration
        # These are the duration's first derivative by either speed, negated, and its second.
        fall = duration / (start + end)
        curvature = 2 * duration / (start + end) ** 2
        back["time_slope"] -= fall / start
        front["time_slope"] -= fall / end
        back["diagonal"] += price * (curvature + fall / start) / (start * start)
        front["diagonal"] += price * (curvature + fall / end) / (end * end)
        back["upper"] += price * curvature / (start * end)
    return total


@inlined
def _add_rules(nodes: Records, cells: Records, rules: Records, barrier: float) -> None:
    """Add each cell's rules to the system, with the slacks, the duals and the cost eliminated.

    A rule adds weight × ∇value ∇valueᵀ to a symmetric block in the cell's three unknowns, and −push × ∇value
    to their right sides.
    """
    for index in range(len(cells)):
        back = nodes[index]
        front = nodes[index + 1]
        back_back = back_front = front_front = back_cost = front_cost = cost_cost = 0.0
        back_side = front_side = 0.0
        cost_side = back["distance"] - front["distance"]  # the objective's own slope, negated
        for column in range(RULES):
            rule = rules[index, column]
            weight = rule["dual"] / rule["slack"]
            back_back += weight * rule["by_back"] * rule["by_back"]
            back_front += weight * rule["by_back"] * rule["by_front"]
            front_front += weight * rule["by_front"] * rule["by_front"]
            back_cost += weight * rule["by_back"] * rule["by_cost"]
            front_cost += weight * rule["by_front"] * rule["by_cost"]
            cost_cost += weight * rule["by_cost"] * rule["by_cost"]
            push = barrier / rule["slack"] + weight * (rule["value"] + rule["slack"])
            back_side -= push * rule["by_back"]
            front_side -= push * rule["by_front"]
            cost_side -= push * rule["by_cost"]

        # The cost's row gives its step from those of the nodes. Put that into their two rows.
        cell = cells[index]
        cell["free_step"] = cost_side / cost_cost
        cell["per_back"] = back_cost / cost_cost
        cell["per_front"] = front_cost / cost_cost
        back["diagonal"] += back_back - back_cost * back_cost / cost_cost
        back["upper"] += back_front - back_cost * front_cost / cost_cost
        front["diagonal"] += front_front - front_cost * front_cost / cost_cost
        back["right_side"] += back_side - back_cost * cost_side / cost_cost
        front["right_side"] += front_side - front_cost * cost_side / cost_cost


@inlined
def _damp(nodes: Records, damping: float) -> None:
    for index in range(1, len(nodes) - 1):
        nodes[index]["diagonal"] += damping


@inlined
def _solve_tridiagonal(nodes: Records) -> None:
    """Set `free_step` from the right side and `priced_step` from the time's slope. The stops stay fixed."""
    for index in range(1, len(nodes) - 1):
        node = nodes[index]
        before = nodes[index - 1]
        ratio = before["upper"] / before["diagonal"] if index > 1 else 0.0
        node["diagonal"] -= ratio * before["upper"]
        node["free_step"] = node["right_side"] - ratio * before["free_step"]
        node["priced_step"] = node["time_slope"] - ratio * before["priced_step"]
    for index in range(len(nodes) - 2, 0, -1):
        node = nodes[index]
        after = nodes[index + 1]
        node["free_step"] = (node["free_step"] - node["upper"] * after["free_step"]) / node["diagonal"]
        node["priced_step"] = (node["priced_step"] - node["upper"] * after["priced_step"]) / node["diagonal"]


@inlined
def _price_time(nodes: Records, deadline: Record, barrier: float) -> None:
    """Find the new price of a second from the deadline's two equations, and with it the nodes' steps."""
    free_s = 0.0  # what the step would add to the running time if time were free
    saved_s = 0.0  # what each unit of price takes off that
    for index in range(1, len(nodes) - 1):
        node = nodes[index]
        free_s += node["time_slope"] * node["free_step"]
        saved_s += node["time_slope"] * node["priced_step"]
    late = deadline["late"]
    spare = deadline["spare"]
    price = deadline["price"]
    new_price = (barrier + price * (late + spare + free_s)) / (spare + price * saved_s)
    deadline["spare_step"] = -late - spare - free_s + new_price * saved_s
    deadline["price_step"] = new_price - price
    for index in range(1, len(nodes) - 1):
        node = nodes[index]
        node["step"] = node["free_step"] - new_price * node["priced_step"]


@inlined
def _recover_steps(nodes: Records, cells: Records, rules: Records, barrier: float) -> None:
    """From the nodes' steps, work out those of what `_add_rules` eliminated."""
    for index in range(len(cells)):
        cell = cells[index]
        back_step = nodes[index]["step"]
        front_step = nodes[index + 1]["step"]
        cost_step = cell["free_step"] - cell["per_back"] * back_step - cell["per_front"] * front_step
        cell["step"] = cost_step
        for column in range(RULES):
            rule = rules[index, column]
            by_nodes = rule["by_back"] * back_step + rule["by_front"] * front_step
            rule["slack_step"] = -(rule["value"] + rule["slack"] + by_nodes + rule["by_cost"] * cost_step)
            rule["dual_step"] = (barrier - rule["dual"] * rule["slack_step"]) / rule["slack"] - rule["dual"]


@inlined
def _step_shares(nodes: Records, rules: Records, deadline: Record) -> tuple[float, float]:
    """Return how much of the Newton step can be taken: by the unknowns and slacks, and by the duals."""
    primal = dual = 1.0
    if deadline["spare_step"] < 0:
        primal = min(primal, -TO_BOUNDARY * deadline["spare"] / deadline["spare_step"])
    if deadline["price_step"] < 0:
        dual = min(dual, -TO_BOUNDARY * deadline["price"] / deadline["price_step"])
    for index in range(1, len(nodes) - 1):
        node = nodes[index]
        if node["step"] < 0:
            primal = min(primal, -MOST_KINETIC_LOSS * node["kinetic"] / node["step"])
    for index in range(len(rules)):
        for column in range(RULES):
            rule = rules[index, column]
            if rule["slack_step"] * primal < -TO_BOUNDARY * rule["slack"]:
                primal = -TO_BOUNDARY * rule["slack"] / rule["slack_step"]
            if rule["dual_step"] * dual < -TO_BOUNDARY * rule["dual"]:
                dual = -TO_BOUNDARY * rule["dual"] / rule["dual_step"]
    return primal, dual


@inlined
def _take_step(
    nodes: Records, cells: Records, rules: Records, deadline: Record, primal: float, dual: float
) -> float:
    """Take these shares of the step. Return the gap, which is the rules' mean product of slack and dual."""
    deadline["spare"] += primal * deadline["spare_step"]
    deadline["price"] += dual * deadline["price_step"]
    gap = 0.0
    for index in range(len(cells)):
        nodes[index]["kinetic"] += primal * nodes[index]["step"]
        cells[index]["cost"] += primal * cells[index]["step"]
        for column in range(RULES):
            rule = rules[index, column]
            rule["slack"] += primal * rule["slack_step"]
            rule["dual"] += dual * rule["dual_step"]
            gap += rule["slack"] * rule["dual"] / rules.size
    return gap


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
    """Return the speed at each node. `guess` holds the speeds of any run that takes about `run_s`.

    A search that does not converge returns its last speeds, so the caller must check the run that they give.
    """
    nodes, cells = _start_unknowns(distance, slope, limit, guess)
    rules = np.empty((len(cells), RULES), RULE)
    deadlines = np.zeros(1, DEADLINE)
    barrier = START_BARRIER_M_S2 * distance[-1] / len(cells)
    _evaluate_rules(vehicles, mass, nodes, cells, rules)
    _start_slacks(rules, deadlines[0], barrier, distance[-1], run_s)

    for iteration in range(MOST_ITERATIONS):
        deadline = deadlines[0]  # taken here, because numba frees an array after its last use by name
        deadline["late"] = _add_time(nodes, deadline["price"]) - run_s
        _add_rules(nodes, cells, rules, barrier)
        if iteration > UNDAMPED_ITERATIONS:
            _damp(nodes, FIRST_DAMPING * DAMPING_GROWTH ** (iteration - UNDAMPED_ITERATIONS))
        _solve_tridiagonal(nodes)
        _price_time(nodes, deadline, barrier)
        _recover_steps(nodes, cells, rules, barrier)
        primal, dual = _step_shares(nodes, rules, deadline)
        gap = _take_step(nodes, cells, rules, deadline, primal, dual)
        if gap < 2 * FINAL_BARRIER and abs(deadline["late"] + deadline["spare"]) < DEADLINE_TOLERANCE_S:
            break
        # After a short step the barrier stays near the gap, so that the next step leads back inside.
        barrier = max(gap * max(LEAST_BARRIER_SHARE, (1 - min(primal, dual)) ** 2), FINAL_BARRIER)
        _evaluate_rules(vehicles, mass, nodes, cells, rules)

    speeds = np.empty(len(nodes))
    for index in range(len(nodes)):
        speeds[index] = math.sqrt(2 * nodes[index]["kinetic"])
    return speeds
