"""The DC load flow, in kernels.

At every node, the current into the conductors plus that into its devices is zero:

    rectifier   −max(0, no-load voltage − V) / resistance
    inverter     max(0, V − threshold) / resistance
    train        power × share(V) / V, where the share falls with current limiting or regeneration cut-back

Nodes are the network's fixed ones and then one per train. Trains lie in chains between two fixed nodes, so
a Newton step removes them by star-mesh steps and solves a narrow band matrix: time is linear in the size.
The chains look like the rungs of a ladder, hence this file's name. `solve` puts the steps together.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Record, Records, inlined, kernel

# A stretch of contact line between two fixed nodes, or a cable. Stretches come first, in order of place.
SPAN = np.dtype(
    [("start", "f8"), ("end", "f8"), ("ohm", "f8"), ("left", "i8"), ("right", "i8"), ("live", "i8")]
)
# A substation. `no_load` and `inverter` are voltages, and a conductance of 0 switches that device off.
SOURCE = np.dtype(
    [("node", "i8"), ("no_load", "f8"), ("siemens", "f8"), ("inverter", "f8"), ("inverter_siemens", "f8")]
)
GRID = np.dtype(
    [
        ("nodes", "i8"),  # the number of fixed ones
        ("band", "i8"),  # the greatest difference between the numbers of a span's two nodes
        ("cutback_start", "f8"),
        ("cutback_end", "f8"),
        ("limit_none", "f8"),
        ("limit_full", "f8"),
        ("no_load", "f8"),  # the lowest among the rectifiers
        ("highest", "f8"),  # no solution lies above it
    ]
)
_NODE = np.dtype(
    [
        ("voltage", "f8"),
        ("proposed", "f8"),  # the voltage at which devices are linearised, and then the linear solution
        ("earlier", "f8"),  # the voltage before Newton's last step, or before the descent's last round
        # Once linearised, its devices take the current shunt × V − inflow.
        ("shunt", "f8"),
        ("inflow", "f8"),
        ("carried", "f8"),  # the current into the conductors, during a descent
        # The rest is for trains.
        ("power", "f8"),
        ("place", "f8"),
        ("behind", "f8"),  # the conductance to the node before it in its chain
        ("ahead", "f8"),  # and to the one after
        # Elimination leaves its voltage as `proposed` plus these shares of two others.
        ("left_share", "f8"),  # of its span's left node
        ("next_share", "f8"),
        ("next", "i8"),  # a train, or its span's right node
        ("previous", "i8"),  # a train, or -1
    ]
)
# The trains in one span, as node numbers. With none, `first` is the span's right node and `last` is -1.
_CHAIN = np.dtype([("first", "i8"), ("last", "i8")])

# A result is one flat row, which is the quickest to allocate: the line's totals, then the columns of each
# substation, then those of each train. Only `loadflow.Flow` reads it, and only by these names.
TOTALS = 5
RECTIFIER_W, INVERTER_W, RHEOSTAT_W, LOSS_W, CURTAILED_W = range(TOTALS)
SUBSTATION_COLUMNS = 3
SUBSTATION_V, SUBSTATION_A, SUBSTATION_W = range(SUBSTATION_COLUMNS)
TRAIN_COLUMNS = 2
TRAIN_V, TRAIN_W = range(TRAIN_COLUMNS)

SOLVED, NO_SUPPLY, COLLAPSED, OFF_TRACK, NO_POWER, UNPAIRED = range(6)  # the verdicts

OVERHANG_M = 1e-3  # rounding may put a train this far beyond the end of its track
LEAST_OHM = 1e-8  # between two nodes at the same place
LEAKAGE_SIEMENS = 1e-6
NEWTON_STEPS = 24  # at the point of collapse, a step only halves the error
NEWTON_TOLERANCE_V = 1e-3  # of the last step; the error left is of the order of its square
ROUNDING_V = 1e-9
DESCENT_STEPS = 20_000
LINE_SEARCH_TOLERANCE_V = 1e-7
ROUND_TOLERANCE_V = 1e-5  # a round of the descent ends with a step this small
DESCENT_TOLERANCE_V = 1e-6  # the descent ends with a round that lowers no voltage by more
COLLAPSED_SHARE = 0.05  # of the no-load voltage: a descent that falls below it is given up


@inlined
def _share(grids: Records, power: float, voltage: float) -> tuple[float, float]:
    """Return the share of its power that a train exchanges at this voltage, and the slope of that share."""
    grid = grids[0]
    full, none = grid["limit_full"], grid["limit_none"]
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

    When `frozen`, a motoring train divides power by the `earlier` voltage, so no current falls as V rises.
    """
    fixed = grids[0]["nodes"]
    for index in range(fixed):
        # A trace of leakage to its own voltage keeps a dead island solvable, and changes no solution.
        nodes[index]["shunt"] = LEAKAGE_SIEMENS
        nodes[index]["inflow"] = LEAKAGE_SIEMENS * nodes[index]["proposed"]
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
        power = node["power"]
        voltage = node["proposed"]
        share, slope = _share(grids, power, voltage)
        if frozen and power > 0:
            current = power * share / node["earlier"]
            shunt = power * slope / node["earlier"]
        else:
            per_volt = 1 / max(voltage, 1.0)
            current = power * share * per_volt
            shunt = (power * slope - current) * per_volt
        node["shunt"] = shunt
        node["inflow"] = shunt * voltage - current


@kernel
def _solve_linear(spans: Records, chains: Records, nodes: Records, band: Floats) -> bool:
    """Set `proposed` for the linearised devices. Return whether the matrix is positive definite, or stable.

    `band` has a row for each fixed node: its shunt, its conductance to each of the next few nodes, and its
    inflow. The shunt is kept apart from those conductances, so that a huge one never has to cancel itself.
    """
    fixed = band.shape[0]
    width = band.shape[1] - 2
    shunts = 0  # the first column
    inflows = width + 1  # the last
    for index in range(fixed):
        band[index, shunts] = nodes[index]["shunt"]
        for step in range(1, inflows):
            band[index, step] = 0.0
        band[index, inflows] = nodes[index]["inflow"]

    # Remove the trains from left to right. Each hands its shunt and inflow to the left node and the next.
    for index in range(len(spans)):
        left, right = spans[index]["left"], spans[index]["right"]
        train = chains[index]["first"]
        through = nodes[train]["behind"] if train >= fixed else 1 / spans[index]["ohm"]
        shunt = inflow = 0.0
        while train >= fixed:
            node = nodes[train]
            shunt += node["shunt"]
            inflow += node["inflow"]
            if through + node["ahead"] + shunt <= 0:
                return False
            ohm = 1 / (through + node["ahead"] + shunt)
            left_share = through * ohm
            next_share = node["ahead"] * ohm
            node["left_share"] = left_share
            node["next_share"] = next_share
            node["proposed"] = inflow * ohm
            band[left, shunts] += left_share * shunt
            band[left, inflows] += left_share * inflow
            through *= next_share
            shunt *= next_share
            inflow *= next_share
            train = node["next"]
        band[right, shunts] += shunt
        band[right, inflows] += inflow
        if left != right:
            band[min(left, right), abs(left - right)] += through

    # Remove the fixed nodes in the same way. Each keeps its resistance to all else in place of its shunt.
    for index in range(fixed):
        reach = min(width, fixed - 1 - index)
        siemens = band[index, shunts]
        for step in range(1, reach + 1):
            siemens += band[index, step]
        if siemens <= 0:
            return False
        ohm = 1 / siemens
        for step in range(1, reach + 1):
            share = band[index, step] * ohm
            band[index + step, shunts] += share * band[index, shunts]
            band[index + step, inflows] += share * band[index, inflows]
            for further in range(step + 1, reach + 1):
                band[index + step, further - step] += share * band[index, further]
        band[index, shunts] = ohm

    # Work the voltages out in the opposite order: the fixed nodes', and then the trains'.
    for index in range(fixed - 1, -1, -1):
        current = band[index, inflows]
        for step in range(1, min(width, fixed - 1 - index) + 1):
            current += band[index, step] * nodes[index + step]["proposed"]
        nodes[index]["proposed"] = current * band[index, shunts]
    for index in range(len(spans)):
        left_v = nodes[spans[index]["left"]]["proposed"]
        train = chains[index]["last"]
        while train >= fixed:
            node = nodes[train]
            next_v = nodes[node["next"]]["proposed"]
            node["proposed"] += node["left_share"] * left_v + node["next_share"] * next_v
            train = node["previous"]
    return True


@inlined
def _passed(node: Record, knee: float) -> bool:
    before, after = node["earlier"], node["voltage"]
    return bool((before <= knee) != (after <= knee) and abs(after - knee) > ROUNDING_V)


@kernel
def _switched(grids: Records, sources: Records, nodes: Records) -> bool:
    """Return whether Newton's last step passed a device's knee.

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
    grids: Records,
    spans: Records,
    sources: Records,
    chains: Records,
    nodes: Records,
    band: Floats,
    start: float,
) -> bool:
    """Solve by Newton's method, from this voltage at every node. Return whether it found a stable state."""
    for index in range(len(nodes)):
        nodes[index]["voltage"] = nodes[index]["proposed"] = start
    for _ in range(NEWTON_STEPS):
        _linearise(grids, sources, nodes, frozen=False)
        if not _solve_linear(spans, chains, nodes, band):
            return False
        change = 0.0
        for index in range(len(nodes)):
            node = nodes[index]
            if not node["proposed"] > 0:
                return False
            change = max(change, abs(node["proposed"] - node["voltage"]))
            node["earlier"] = node["voltage"]
            node["voltage"] = min(node["proposed"], grids[0]["highest"])
            node["proposed"] = node["voltage"]
        if change < NEWTON_TOLERANCE_V and not _switched(grids, sources, nodes):
            return True
    return False


@kernel
def _best_share(
    grids: Records, sources: Records, nodes: Records, step: Floats, extra: Floats, size: float
) -> float:
    """Find by bisection the share of a descent's step beyond which the unbalanced currents oppose it.

    The whole step changes the voltages by `step`, at most `size`, and the conductors' currents by `extra`.
    """
    low, high = 0.0, 1.0
    share = 1.0
    while size * (high - low) > LINE_SEARCH_TOLERANCE_V:
        for index in range(len(nodes)):
            nodes[index]["proposed"] = nodes[index]["voltage"] + share * step[index]
        _linearise(grids, sources, nodes, frozen=True)
        uphill = 0.0
        for index in range(len(nodes)):
            node = nodes[index]
            taken = node["shunt"] * node["proposed"] - node["inflow"]
            uphill += (node["carried"] + share * extra[index] + taken) * step[index]
        if uphill > 0:
            high = share
        else:
            low = share
        share = (low + high) / 2
    return share


@kernel
def _descend(
    grids: Records, spans: Records, sources: Records, chains: Records, nodes: Records, band: Floats
) -> bool:
    """Fall from the highest voltage towards the highest solution, without passing it. This is slow but sure.

    With motoring currents frozen the problem is convex, and Newton with a line search solves it: that is one
    round. The currents are then raised to suit the new voltages. If these fall without end, there is
    no solution.
    """
    count = len(nodes)
    step = np.empty(count)
    extra = np.empty(count)
    for index in range(count):
        nodes[index]["voltage"] = nodes[index]["earlier"] = grids[0]["highest"]
        nodes[index]["carried"] = 0.0
    for _ in range(DESCENT_STEPS):
        for index in range(count):
            nodes[index]["proposed"] = nodes[index]["voltage"]
        _linearise(grids, sources, nodes, frozen=True)
        _solve_linear(spans, chains, nodes, band)
        size = 0.0
        for index in range(count):
            node = nodes[index]
            step[index] = node["proposed"] - node["voltage"]
            extra[index] = node["inflow"] - node["shunt"] * node["proposed"] - node["carried"]
            size = max(size, abs(step[index]))
        share = _best_share(grids, sources, nodes, step, extra, size)
        fall = 0.0
        lowest = math.inf
        for index in range(count):
            node = nodes[index]
            node["voltage"] += share * step[index]
            node["carried"] += share * extra[index]
            fall = max(fall, abs(node["earlier"] - node["voltage"]))
            lowest = min(lowest, node["voltage"])
        if size < ROUND_TOLERANCE_V:
            if fall < DESCENT_TOLERANCE_V:
                return True
            if lowest < COLLAPSED_SHARE * grids[0]["no_load"]:
                return False
            for index in range(count):
                nodes[index]["earlier"] = nodes[index]["voltage"]
    return False


@inlined
def _span_at(spans: Records, place: float) -> int:
    """Return the number of the span that holds this place, or of one beside it if none does."""
    low, high = 0, len(spans)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if spans[middle]["start"] <= place else (low, middle)
    if place > spans[low]["end"] + OVERHANG_M and low + 1 < len(spans):
        low += 1  # it is between two tracks, and may overhang the start of the second
    return low


@kernel
def _chain(spans: Records, place: Floats, chains: Records, nodes: Records) -> tuple[int, int]:
    """Sort the trains into each span's chain. Return a verdict, and the train that it concerns."""
    fixed = len(nodes) - len(place)
    for index in range(len(spans)):
        chains[index]["first"] = spans[index]["right"]
        chains[index]["last"] = -1
    for train in range(len(place)):
        index = _span_at(spans, place[train])
        span = spans[index]
        chain = chains[index]
        near = span["start"] - OVERHANG_M <= place[train] <= span["end"] + OVERHANG_M
        if not (near and math.isfinite(place[train])):
            return OFF_TRACK, train
        if not span["live"]:
            return NO_SUPPLY, train

        node = nodes[fixed + train]
        node["place"] = min(max(place[train], span["start"]), span["end"])
        before, after = -1, chain["first"]
        while after >= fixed and nodes[after]["place"] < node["place"]:
            before, after = after, nodes[after]["next"]
        node["previous"], node["next"] = before, after
        ohm_m = span["ohm"] / (span["end"] - span["start"])
        behind_m = node["place"] - (nodes[before]["place"] if before >= 0 else span["start"])
        ahead_m = (nodes[after]["place"] if after >= fixed else span["end"]) - node["place"]
        node["behind"] = 1 / max(ohm_m * behind_m, LEAST_OHM)
        node["ahead"] = 1 / max(ohm_m * ahead_m, LEAST_OHM)
        if before >= 0:
            nodes[before]["next"] = fixed + train
            nodes[before]["ahead"] = node["behind"]
        else:
            chain["first"] = fixed + train
        if after >= fixed:
            nodes[after]["previous"] = fixed + train
            nodes[after]["behind"] = node["ahead"]
        else:
            chain["last"] = fixed + train
    return SOLVED, -1


@kernel
def _write_result(
    grids: Records, spans: Records, sources: Records, chains: Records, nodes: Records, result: Floats
) -> None:
    """Work out the powers from the solved voltages."""
    fixed = grids[0]["nodes"]
    rectifier = inverter = rheostat = loss = curtailed = 0.0
    start = TOTALS  # of the next substation's or train's columns
    for index in range(len(sources)):
        source = sources[index]
        voltage = nodes[source["node"]]["voltage"]
        fed = max(source["no_load"] - voltage, 0.0) * source["siemens"]
        returned = max(voltage - source["inverter"], 0.0) * source["inverter_siemens"]
        bought = fed * source["no_load"]
        sold = returned * source["inverter"]
        rectifier += bought
        inverter += sold
        loss += bought - sold - (fed - returned) * voltage
        result[start + SUBSTATION_V] = voltage
        result[start + SUBSTATION_A] = fed - returned
        result[start + SUBSTATION_W] = bought - sold
        start += SUBSTATION_COLUMNS
    for index in range(fixed, len(nodes)):
        node = nodes[index]
        share, _ = _share(grids, node["power"], node["voltage"])
        taken = node["power"] * share
        rheostat += max(taken - node["power"], 0.0)
        curtailed += max(node["power"] - taken, 0.0)
        loss += node["ahead"] * (node["voltage"] - nodes[node["next"]]["voltage"]) ** 2
        result[start + TRAIN_V] = node["voltage"]
        result[start + TRAIN_W] = taken
        start += TRAIN_COLUMNS
    for index in range(len(spans)):  # each one's loss up to its first train, or all of it if it has none
        first = chains[index]["first"]
        siemens = nodes[first]["behind"] if first >= fixed else 1 / spans[index]["ohm"]
        loss += siemens * (nodes[spans[index]["left"]]["voltage"] - nodes[first]["voltage"]) ** 2
    result[RECTIFIER_W] = rectifier
    result[INVERTER_W] = inverter
    result[RHEOSTAT_W] = rheostat
    result[LOSS_W] = loss
    result[CURTAILED_W] = curtailed


@kernel
def solve(
    grids: Records, spans: Records, sources: Records, place: Floats, power: Floats, result: Floats
) -> tuple[int, int]:
    """Solve one instant. Return a verdict and, if it is not SOLVED, the train that it concerns."""
    if len(power) != len(place):
        return UNPAIRED, -1
    grid = grids[0]
    fixed = grid["nodes"]
    nodes = np.empty(fixed + len(place), _NODE)
    chains = np.empty(len(spans), _CHAIN)
    band = np.empty((fixed, grid["band"] + 2))
    verdict, train = _chain(spans, place, chains, nodes)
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
        solved = _newton(grids, spans, sources, chains, nodes, band, cutting_back)
    if not solved:
        solved = _newton(grids, spans, sources, chains, nodes, band, grid["no_load"])
    if not solved:
        solved = _descend(grids, spans, sources, chains, nodes, band)
    if not solved:
        worst = 0
        for train in range(len(place)):
            if nodes[fixed + train]["voltage"] < nodes[fixed + worst]["voltage"]:
                worst = train
        return COLLAPSED, worst
    _write_result(grids, spans, sources, chains, nodes, result)
    return SOLVED, -1


@kernel
def solve_series(
    grids: Records, spans: Records, sources: Records, places: Floats, powers: Floats, results: Floats
) -> tuple[int, int, int]:
    """Solve a row for each instant. Stop at the first that fails, and return its verdict, train and row."""
    for row in range(len(places)):
        verdict, train = solve(grids, spans, sources, places[row], powers[row], results[row])
        if verdict != SOLVED:
            return verdict, train, row
    return SOLVED, -1, -1
