"""One load-flow instant of Line 4 with 19 trains, against a dense compiled Newton solve."""

import numba
import numpy as np
from timing import best_seconds, print_machine

from metropace.config.site import load_site
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.physics.loadflow import LoadFlow, place_origins

TRAINS, INSTANTS, DWELL_S = 19, 2000, 24


def instants(railway: Railway, trains: int) -> tuple[Ints, Floats, Floats]:
    """Track, position and power of evenly spaced trains, a second to a row."""
    columns = []
    for runs in railway.levels.values():
        run, leg = runs[2], runs[2].course.leg
        distance_m, _, energy_j = run.at(np.arange(-DWELL_S, run.run_s + 1))
        track = np.full(len(distance_m) - 1, list(railway.line.tracks).index(leg.track))
        power_w = np.diff(energy_j) + railway.stock.auxiliary_w
        columns.append((track, leg.from_m + leg.direction * distance_m[:-1], power_w))
    track, position_m, power_w = map(np.concatenate, zip(*columns, strict=True))
    rows = (np.arange(INSTANTS)[:, None] + np.arange(trains) * len(track) // trains) % len(track)
    return track[rows], position_m[rows], power_w[rows]


def places_of(railway: Railway, track: Ints, position_m: Floats) -> Floats:
    return np.asarray(position_m + np.array([*place_origins(railway.line.tracks).values()])[track])


@numba.njit(error_model="numpy")
def _eliminate(matrix: Floats, right: Floats) -> Floats:
    """Gaussian elimination. At this size it beats LAPACK, and the matrix needs no pivoting."""
    size = len(right)
    for pivot in range(size):
        for row in range(pivot + 1, size):
            factor = matrix[row, pivot] / matrix[pivot, pivot]
            for column in range(pivot + 1, size):
                matrix[row, column] -= factor * matrix[pivot, column]
            right[row] -= factor * right[pivot]
    for row in range(size - 1, -1, -1):
        for column in range(row + 1, size):
            right[row] -= matrix[row, column] * right[column]
        right[row] /= matrix[row, row]
    return right


@numba.njit(error_model="numpy")
def dense(
    feeds_m: Floats, line: Floats, track: Ints, position_m: Floats, power_w: Floats, lapack: bool
) -> Floats:
    """Each train's voltage, with a node per substation and train. Start and tolerance are metropace's."""
    no_load_v, source_ohm, ohm_m, cutback_start_v, cutback_end_v = line
    fixed, size = len(feeds_m), len(feeds_m) + len(track)
    node_m, wires = np.concatenate((feeds_m, position_m)), np.zeros((size, size))
    order = np.argsort(node_m)
    for side in range(2):
        before = -1
        for node in order:
            if node < fixed or track[node - fixed] == side:
                if before >= 0:
                    siemens = 1 / max(ohm_m * (node_m[node] - node_m[before]), 1e-7)
                    for one, other in ((node, before), (before, node)):
                        wires[one, one] += siemens
                        wires[one, other] -= siemens
                before = node
    volts = np.full(size, (cutback_start_v + cutback_end_v) / 2 if power_w.sum() < 0 else no_load_v)
    for _ in range(30):
        matrix, inflow = wires.copy(), np.zeros(size)
        for node in range(fixed):
            if volts[node] <= no_load_v:
                matrix[node, node] += 1 / source_ohm
                inflow[node] = no_load_v / source_ohm
        for node in range(fixed, size):
            taken_w, slope = power_w[node - fixed], 0.0
            if taken_w < 0 and volts[node] > cutback_start_v:
                slope = taken_w / (cutback_start_v - cutback_end_v)
                taken_w = slope * (volts[node] - cutback_end_v)
            shunt = (slope - taken_w / volts[node]) / volts[node]
            matrix[node, node] += shunt
            inflow[node] = shunt * volts[node] - taken_w / volts[node]
        solved = np.linalg.solve(matrix, inflow) if lapack else _eliminate(matrix, inflow)
        change, volts = np.abs(solved - volts).max(), np.minimum(solved, cutback_end_v)
        if change < 1e-3:
            break
    return volts[fixed:]


def main() -> None:
    railway = load_site("sao-paulo-line4").railway
    network, tracks = railway.network, railway.line.tracks
    assert network
    solver, first = LoadFlow(network, tracks), network.substations[0]
    track, position_m, power_w = instants(railway, TRAINS)
    places = places_of(railway, track, position_m)
    feeds_m = np.array([each.position_m for each in network.substations])
    line = np.array([first.no_load_v, first.resistance_ohm, tracks["1"].resistance_ohm_m, *network.cutback_v])
    theirs, ours = list(zip(track, position_m, power_w, strict=True)), list(zip(places, power_w, strict=True))

    def by_dense(lapack: bool) -> list[Floats]:
        return [dense(feeds_m, line, *instant, lapack) for instant in theirs]

    times_s = best_seconds(
        {
            "dense Newton, LAPACK": lambda: by_dense(lapack=True),
            "dense Newton, plain elimination": lambda: by_dense(lapack=False),
            "metropace, a call an instant": lambda: [solver.solve(*instant) for instant in ours],
            "metropace, one call for all": lambda: solver.solve_series(places, power_w),
        }
    )
    print_machine()
    peer_s = min(time_s for name, time_s in times_s.items() if name.startswith("dense"))
    for name, time_s in times_s.items():
        print(f"{name:34}{time_s / INSTANTS * 1e6:6.1f} µs{peer_s / time_s:6.1f} × the faster dense solve")
    apart_v = np.abs(solver.solve_series(places, power_w).train_v - by_dense(lapack=True)).max(axis=1)
    print(f"{np.sum(apart_v < 0.1)} of {INSTANTS} instants agree within 0.1 V")


if __name__ == "__main__":
    main()
