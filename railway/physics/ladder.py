"""The DC load flow, in kernels.

At every node, the current into the conductors plus that into its devices is zero:

    rectifier   −max(0, no-load voltage − V) / resistance
    inverter     max(0, V − threshold) / resistance
    train        power × share(V) / V, where the share falls with current limiting or regeneration cut-back

Nodes are the network's fixed ones and then one per train. Trains lie in chains between two fixed nodes, so
a Newton step removes them by star-mesh steps and solves a narrow band matrix: time is linear in the size.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Ints, Record, Records, inlined, kernel

# A stretch of contact line between two fixed nodes, or a cable. Stretches come first, in order of place.
SPAN = np.dtype(
    [("start", "f8"), ("end", "f8"), ("ohm", "f8"), ("left", "i8"), ("right", "i8"), ("live", "i8")]
)
SOURCE = np.dtype(
    [("node", "i8"), ("no_load", "f8"), ("siemens", "f8"), ("inverter", "f8"), ("inverter_siemens", "f8")]
)
GRID = np.dtype(
    [
        ("nodes", "i8"),
        ("band", "i8"),
        ("cutback_start", "f8"),
        ("cutback_end", "f8"),
        ("limit_none", "f8"),
        ("limit_full", "f8"),
        ("no_load", "f8"),  # the lowest among rectifiers in service
        ("highest", "f8"),  # no solution lies above it
    ]
)
TOTALS = 5  # the length of a result's head

_NODE = np.dtype(
    [
        *((name, "f8") for name in ("voltage", "proposed", "shunt", "inflow", "frozen", "carried", "power")),
        # For trains: the chain. `back` and `pivot` are what elimination leaves for back-substitution.
        *((name, "f8") for name in ("place", "behind", "ahead", "back", "pivot")),
        ("next", "i8"),
        ("previous", "i8"),
    ]
)

SOLVED, NO_SUPPLY, COLLAPSED, OFF_TRACK, NO_POWER, UNPAIRED = range(6)
OVERHANG_M = 1e-3  # rounding may put a train this far beyond the end of its track
LEAST_OHM = 1e-8
NEWTON_STEPS = 24  # at the point of collapse, a step only halves the error
NEWTON_TOLERANCE_V = 1e-3  # of the last step; the error left is of the order of its square
ROUNDING_V = 1e-9
DESCENT_STEPS = 20_000


@inlined
def _share(grids: Records, power: float, voltage: float) -> tuple[float, float]:
    """How much of its power a train exchanges at this voltage, and the slope of that."""
    grid = grids[0]
    full, none = (grid["limit_full"], grid["limit_none"])
    if power < 0:
        full, none = grid["cutback_start"], grid["cutback_end"]
    if (voltage - full) * power >= 0:
        return 1.0, 0.0
    if (voltage - none) * power < 0:
        return 0.0, 0.0
    return (voltage - none) / (full - none), 1 / (full - none)


@kernel
def _linearise(grids: Records, sources: Records, nodes: Records, frozen: bool) -> None:
    """Replace each node's devices by their tangent at its `proposed` voltage: shunt × V − inflow.

    When `frozen`, a motoring train divides its power by a fixed voltage, so no current falls as V rises.
    """
    fixed = grids[0]["nodes"]
    for index in range(fixed):
        # A trace of leakage to its own voltage keeps a dead island solvable, and changes no solution.
        nodes[index]["shunt"], nodes[index]["inflow"] = 1e-6, 1e-6 * nodes[index]["proposed"]
    for index in range(len(sources)):
        source = sources[index]
        node = nodes[source["node"]]
        if node["proposed"] <= source["no_load"]:
            node["shunt"] += source["siemens"]
            node["inflow"] += source["siemens"] * source["no_load"]
        elif node["proposed"] > source["inverter"]:
            node["shunt"] += source["inverter_siemens"]
            node["inflow"] += source["inverter_siemens"] * source["inverter"]
    for index in range(fixed, len(nodes)):
        node = nodes[index]
        power, voltage = node["power"], node["proposed"]
        share, slope = _share(grids, power, voltage)
        if frozen and power > 0:
            current, shunt = power * share / node["frozen"], power * slope / node["frozen"]
        else:
            per_volt = 1 / max(voltage, 1.0)
            current = power * share * per_volt
            shunt = (power * slope - current) * per_volt
        node["shunt"], node["inflow"] = shunt, shunt * voltage - current


@kernel
def _solve_linear(spans: Records, first: Ints, nodes: Records, band: Floats) -> bool:
    """Set `proposed` for the linearised devices. False unless the matrix is positive definite (stable)."""
    fixed, width = band.shape[0], band.shape[1] - 2
    right = width + 1  # band[i, k] couples node i to node i + k; the last column is the right side
    for index in range(fixed):
        for column in range(1, right):
            band[index, column] = 0.0
        band[index, 0], band[index, right] = nodes[index]["shunt"], nodes[index]["inflow"]
    for index in range(len(spans)):
        left, end, train = spans[index]["left"], spans[index]["right"], first[index]
        through = nodes[train]["behind"] if train >= fixed else 1 / spans[index]["ohm"]
        shunt = inflow = 0.0
        while train >= fixed:
            node = nodes[train]
            shunt, inflow = shunt + node["shunt"], inflow + node["inflow"]
            if through + node["ahead"] + shunt <= 0:
                return False
            pivot = 1 / (through + node["ahead"] + shunt)
            back, onward = through * pivot, node["ahead"] * pivot
            node["back"], node["pivot"], node["proposed"] = back, onward, inflow * pivot
            band[left, 0] += back * shunt
            band[left, right] += back * inflow
            through, shunt, inflow, train = through * onward, shunt * onward, inflow * onward, node["next"]
        band[end, 0] += shunt
        band[end, right] += inflow
        if left != end:
            band[min(left, end), abs(left - end)] += through
    # Column 0 holds only the shunt, so that a huge conductance never has to cancel itself.
    for index in range(fixed):
        reach, total = min(width, fixed - 1 - index), band[index, 0]
        for step in range(1, reach + 1):
            total += band[index, step]
        if total <= 0:
            return False
        pivot = 1 / total
        for step in range(1, reach + 1):
            weight = band[index, step] * pivot
            band[index + step, 0] += weight * band[index, 0]
            band[index + step, right] += weight * band[index, right]
            for further in range(step + 1, reach + 1):
                band[index + step, further - step] += weight * band[index, further]
        band[index, 0] = pivot
    for index in range(fixed - 1, -1, -1):
        total = band[index, right]
        for step in range(1, min(width, fixed - 1 - index) + 1):
            total += band[index, step] * nodes[index + step]["proposed"]
        nodes[index]["proposed"] = total * band[index, 0]
    for index in range(len(spans)):
        train, left_v = first[len(spans) + index], nodes[spans[index]["left"]]["proposed"]
        while train >= fixed:
            node = nodes[train]
            node["proposed"] += node["back"] * left_v + node["pivot"] * nodes[node["next"]]["proposed"]
            train = node["previous"]
    return True


@inlined
def _passed(node: Record, knee: float) -> bool:
    before, after = node["frozen"], node["voltage"]
    return bool((before <= knee) != (after <= knee) and abs(after - knee) > ROUNDING_V)


@kernel
def _switched(grids: Records, sources: Records, nodes: Records) -> bool:
    """Whether the step from `frozen` passed a device's knee.

    Then a small step proves nothing: the watt that blocks the last rectifier lifts the line by 100 V or more.
    """
    for index in range(len(sources)):
        source = sources[index]
        node = nodes[source["node"]]
        if _passed(node, source["no_load"]) or _passed(node, source["inverter"]):
            return True
    for index in range(grids[0]["nodes"], len(nodes)):
        if nodes[index]["power"] < 0 and _passed(nodes[index], grids[0]["cutback_start"]):
            return True
    return False


@kernel
def _newton(
    grids: Records, spans: Records, sources: Records, first: Ints, nodes: Records, band: Floats, start: float
) -> bool:
    for index in range(len(nodes)):
        nodes[index]["voltage"] = nodes[index]["proposed"] = start
    for _ in range(NEWTON_STEPS):
        _linearise(grids, sources, nodes, False)
        if not _solve_linear(spans, first, nodes, band):
            return False
        change = 0.0
        for index in range(len(nodes)):
            node = nodes[index]
            if not node["proposed"] > 0:
                return False
            change = max(change, abs(node["proposed"] - node["voltage"]))
            node["frozen"], node["voltage"] = node["voltage"], min(node["proposed"], grids[0]["highest"])
            node["proposed"] = node["voltage"]
        if change < NEWTON_TOLERANCE_V and not _switched(grids, sources, nodes):
            return True
    return False


@kernel
def _descend(
    grids: Records, spans: Records, sources: Records, first: Ints, nodes: Records, band: Floats
) -> bool:
    """Slow but sure: from the highest voltage, fall towards the highest solution without passing it.

    With motoring currents frozen the problem is convex, and Newton with a line search solves it. The
    currents are then raised to suit the new voltages. If these fall without end, no solution exists.
    """
    count = len(nodes)
    step, extra = np.empty(count), np.empty(count)
    for index in range(count):
        nodes[index]["voltage"] = nodes[index]["frozen"] = grids[0]["highest"]
        nodes[index]["carried"] = 0.0  # the current into the conductors
    for _ in range(DESCENT_STEPS):
        for index in range(count):
            nodes[index]["proposed"] = nodes[index]["voltage"]
        _linearise(grids, sources, nodes, True)
        _solve_linear(spans, first, nodes, band)
        size = 0.0
        for index in range(count):
            node = nodes[index]
            step[index] = node["proposed"] - node["voltage"]
            extra[index] = node["inflow"] - node["shunt"] * node["proposed"] - node["carried"]
            size = max(size, abs(step[index]))
        low, high, length = 0.0, 1.0, 1.0
        while size * (high - low) > 1e-7:
            for index in range(count):
                nodes[index]["proposed"] = nodes[index]["voltage"] + length * step[index]
            _linearise(grids, sources, nodes, True)
            uphill = 0.0
            for index in range(count):
                node = nodes[index]
                taken = node["shunt"] * node["proposed"] - node["inflow"]
                uphill += (node["carried"] + length * extra[index] + taken) * step[index]
            low, high = (low, length) if uphill > 0 else (length, high)
            length = (low + high) / 2
        fall, lowest = 0.0, math.inf
        for index in range(count):
            node = nodes[index]
            node["voltage"] += length * step[index]
            node["carried"] += length * extra[index]
            fall, lowest = max(fall, abs(node["frozen"] - node["voltage"])), min(lowest, node["voltage"])
        if size < 1e-5:
            if fall < 1e-6 or lowest < 0.05 * grids[0]["no_load"]:
                return fall < 1e-6
            for index in range(count):
                nodes[index]["frozen"] = nodes[index]["voltage"]
    return False


@kernel
def _chain(spans: Records, place: Floats, first: Ints, nodes: Records) -> tuple[int, int]:
    """Sort the trains into each span's chain. Gives a verdict, and the train that it concerns."""
    count, fixed = len(spans), len(nodes) - len(place)
    for index in range(count):
        first[index], first[count + index] = spans[index]["right"], -1  # a chain's first and last train
    for train in range(len(place)):
        low, high = 0, count
        while high - low > 1:
            middle = (low + high) // 2
            low, high = (middle, high) if spans[middle]["start"] <= place[train] else (low, middle)
        if place[train] > spans[low]["end"] + OVERHANG_M and low + 1 < count:
            low += 1  # between two tracks
        near = spans[low]["start"] - OVERHANG_M <= place[train] <= spans[low]["end"] + OVERHANG_M
        if not (near and math.isfinite(place[train])):
            return OFF_TRACK, train
        if not spans[low]["live"]:
            return NO_SUPPLY, train
        node, before, after = nodes[fixed + train], -1, first[low]
        node["place"] = min(max(place[train], spans[low]["start"]), spans[low]["end"])
        while after >= fixed and nodes[after]["place"] < node["place"]:
            before, after = after, nodes[after]["next"]
        node["previous"], node["next"] = before, after
        span = spans[low]
        ohm_m = span["ohm"] / (span["end"] - span["start"])
        behind_m = node["place"] - (nodes[before]["place"] if before >= 0 else span["start"])
        ahead_m = (nodes[after]["place"] if after >= fixed else span["end"]) - node["place"]
        node["behind"], node["ahead"] = (
            1 / max(ohm_m * behind_m, LEAST_OHM),
            1 / max(ohm_m * ahead_m, LEAST_OHM),
        )
        if before >= 0:
            nodes[before]["next"], nodes[before]["ahead"] = fixed + train, node["behind"]
        else:
            first[low] = fixed + train
        if after >= fixed:
            nodes[after]["previous"], nodes[after]["behind"] = fixed + train, node["ahead"]
        else:
            first[count + low] = fixed + train
    return SOLVED, -1


@kernel
def solve(
    grids: Records, spans: Records, sources: Records, place: Floats, power: Floats, result: Floats
) -> tuple[int, int]:
    """One instant. Gives a verdict and, if it is not SOLVED, the train that it concerns.

    `result` is laid out as `loadflow.Flow` reads it.
    """
    grid = grids[0]
    fixed = grid["nodes"]
    nodes, first = np.empty(fixed + len(place), _NODE), np.empty(2 * len(spans), np.int64)
    band = np.empty((fixed, grid["band"] + 2))
    if len(power) != len(place):
        return UNPAIRED, -1
    verdict, train = _chain(spans, place, first, nodes)
    if verdict != SOLVED:
        return verdict, train
    demand = 0.0
    for train in range(len(place)):
        if not math.isfinite(power[train]):
            return NO_POWER, train
        nodes[fixed + train]["power"] = power[train]
        demand += power[train]
    # With power to spare the rectifiers block, and the voltage rises until the trains cut back.
    cutting_back = (grid["cutback_start"] + grid["cutback_end"]) / 2
    solved = False
    if demand < 0:
        solved = _newton(grids, spans, sources, first, nodes, band, cutting_back)
    if not solved:
        solved = _newton(grids, spans, sources, first, nodes, band, grid["no_load"])
    if not solved:
        solved = _descend(grids, spans, sources, first, nodes, band)
    if not solved:
        worst = 0
        for train in range(len(place)):
            if nodes[fixed + train]["voltage"] < nodes[fixed + worst]["voltage"]:
                worst = train
        return COLLAPSED, worst

    rectifier = inverter = rheostat = loss = curtailed = 0.0
    for index in range(len(sources)):
        source = sources[index]
        voltage = nodes[source["node"]]["voltage"]
        fed = max(source["no_load"] - voltage, 0.0) * source["siemens"]
        returned = max(voltage - source["inverter"], 0.0) * source["inverter_siemens"]
        bought, sold = fed * source["no_load"], returned * source["inverter"]
        rectifier, inverter = rectifier + bought, inverter + sold
        loss += bought - sold - (fed - returned) * voltage
        row = TOTALS + 3 * index
        result[row], result[row + 1], result[row + 2] = voltage, fed - returned, bought - sold
    for train in range(len(place)):
        node = nodes[fixed + train]
        taken = power[train] * _share(grids, power[train], node["voltage"])[0]
        rheostat, curtailed = (
            rheostat + max(taken - power[train], 0.0),
            curtailed + max(power[train] - taken, 0.0),
        )
        loss += node["ahead"] * (node["voltage"] - nodes[node["next"]]["voltage"]) ** 2
        row = TOTALS + 3 * len(sources) + 2 * train
        result[row], result[row + 1] = node["voltage"], taken
    for index in range(len(spans)):
        siemens = nodes[first[index]]["behind"] if first[index] >= fixed else 1 / spans[index]["ohm"]
        loss += siemens * (nodes[spans[index]["left"]]["voltage"] - nodes[first[index]]["voltage"]) ** 2
    result[0], result[1], result[2], result[3], result[4] = rectifier, inverter, rheostat, loss, curtailed
    return SOLVED, -1


@kernel
def solve_series(
    grids: Records, spans: Records, sources: Records, places: Floats, powers: Floats, results: Floats
) -> tuple[int, int, int]:
    """A row per instant. Stops at the first that fails, and gives its verdict, train and row."""
    for row in range(len(places)):
        verdict, train = solve(grids, spans, sources, places[row], powers[row], results[row])
        if verdict != SOLVED:
            return verdict, train, row
    return SOLVED, -1, -1
