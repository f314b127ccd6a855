"""ACTREM: one dwell per platform, chosen by a genetic algorithm so that braking meets acceleration."""

import math
from collections.abc import Sequence

import numpy as np

from metropace.control.plans.limits import PlanLimits
from metropace.control.plans.plan import Circuit, Conditions, Plan
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.runs import Run

NEAR_TOP_SPEED = 0.98  # acceleration ends, and braking starts, at this share of a leg's top speed
ZONE_PROBE_M = 80.0  # a manoeuvre belongs to the zone this far from its platform
PENALTY = 10.0  # seconds of fitness per second outside the limits


def zone_of(network: Network | None, track: str, position_m: float) -> tuple[str, str]:
    """The substations on either side."""
    feeding = sorted(
        (each.position_m, each.name)
        for each in (network.substations if network else ())
        if track in each.tracks
    )
    behind = [name for at_m, name in feeding if at_m <= position_m]
    return (behind[-1] if behind else "", feeding[len(behind)][1] if len(behind) < len(feeding) else "")


class Overlap:
    """Seconds in each headway during which one train accelerates and another brakes in the same zone."""

    def __init__(self, network: Network | None, runs: Sequence[Run]) -> None:
        starts, ends, spans_s = [], [], []
        for run in runs:
            leg = run.course.leg
            probe_m = leg.direction * min(ZONE_PROBE_M, leg.length_m / 2)
            starts.append(zone_of(network, leg.track, leg.from_m + probe_m))
            ends.append(zone_of(network, leg.track, leg.to_m - probe_m))
            fast = np.flatnonzero(run.speed_m_s >= NEAR_TOP_SPEED * run.speed_m_s.max())
            spans_s.append((run.time_s[fast[0]], run.run_s - run.time_s[fast[-1]]))
        self._accelerating_s, self._braking_s = np.array(spans_s).T
        self._leaving, self._arriving = np.nonzero([[start == end for end in ends] for start in starts])

    def seconds(self, dwells_s: Floats, runs_s: Floats, headway_s: float) -> Floats:
        arrivals_s = np.cumsum(dwells_s + runs_s, axis=-1)  # at the end of each leg
        accelerating_s, braking_s = self._accelerating_s[self._leaving], self._braking_s[self._arriving]
        lag_s = arrivals_s[..., self._arriving] - braking_s - (arrivals_s - runs_s)[..., self._leaving]
        lag_s %= headway_s
        overlaps_s = (
            np.minimum(accelerating_s, start_s + braking_s) - np.maximum(start_s, 0)
            for start_s in (lag_s - headway_s, lag_s, lag_s + headway_s)
        )
        return np.asarray(sum(np.maximum(each_s, 0).sum(axis=-1) for each_s in overlaps_s))


def timetabled_runs(railway: Railway, conditions: Conditions) -> list[Run]:
    circuit, table = conditions.circuit, railway.levels_under(conditions.restrictions)
    tolerance_s = railway.settings.levels.arrival_tolerance_s
    runs = []
    for key, run_s in zip(legs_of(circuit), circuit.runs_s, strict=True):
        runs.append(
            table[key][slowest_level_within(tuple(run.run_s for run in table[key]), run_s + tolerance_s)]
        )
    return runs


def legs_of(circuit: Circuit) -> list[tuple[str, str]]:
    return list(zip(circuit.stops, (*circuit.stops[1:], circuit.stops[0]), strict=True))


def plan_dwells(railway: Railway, conditions: Conditions, previous: Plan | None = None) -> Plan:
    """The timetable's own dwells, unless the search finds fitter ones. It always starts afresh."""
    settings, circuit = railway.settings.actrem, conditions.circuit
    limits = PlanLimits(railway, circuit)
    overlap = Overlap(railway.network, timetabled_runs(railway, conditions))
    free = limits.platforms
    low_s, high_s = limits.min_dwells_s[free], limits.max_dwells_s[free]
    weights = 2.0 ** np.arange(settings.gene_bits) / (2**settings.gene_bits - 1)

    def fitness(dwells_s: Floats) -> Floats:
        added_s = (dwells_s - limits.dwells_s)[..., free].sum(axis=-1)
        return np.asarray(overlap.seconds(dwells_s, limits.runs_s, circuit.headway_s) - added_s)

    random = np.random.default_rng(settings.seed)
    genomes = random.random((settings.population, int(free.sum()) * settings.gene_bits)) < 0.5
    best_s, best_fitness = limits.dwells_s, float(fitness(limits.dwells_s))
    least_excess_s, nearest_s = math.inf, limits.dwells_s
    for _ in range(settings.generations if free.any() else 0):
        dwells_s = np.tile(limits.dwells_s, (len(genomes), 1))
        dwells_s[:, free] = low_s + (high_s - low_s) * (
            genomes.reshape(len(genomes), -1, len(weights)) @ weights
        )
        dwells_s = limits.closed(dwells_s, limits.runs_s)
        scores, excess_s = fitness(dwells_s), limits.excess_s(dwells_s, limits.runs_s)
        if excess_s.min() < least_excess_s:
            least_excess_s, nearest_s = float(excess_s.min()), dwells_s[excess_s.argmin()]
        allowed = np.where(excess_s == 0, scores, -np.inf)
        if allowed.max() > best_fitness:
            best_s, best_fitness = dwells_s[allowed.argmax()], float(allowed.max())
        genomes = _next_generation(railway, genomes, scores - PENALTY * excess_s, random)
    obstacle = ""
    if 0 < least_excess_s < math.inf:
        excesses_s = limits.excesses_s(nearest_s, limits.runs_s)
        obstacle = max(excesses_s, key=lambda limit: float(excesses_s[limit]))
    return Plan(conditions, tuple(best_s.tolist()), circuit.runs_s, obstacle)


Genomes = np.typing.NDArray[np.bool_]


def _next_generation(
    railway: Railway, genomes: Genomes, scores: Floats, random: np.random.Generator
) -> Genomes:
    settings = railway.settings.actrem
    size, bits = genomes.shape
    ranking = np.argsort(-scores, kind="stable")
    kept = ranking[: max(1, round(settings.kept_share * size))]
    parents = ranking[: size - round(settings.discarded_share * size)]
    roulette = scores[parents] - scores[parents].min() + 1e-9
    count = size - len(kept)
    mothers, fathers = genomes[random.choice(parents, (2, count), p=roulette / roulette.sum())]
    crossed = random.random(count) < settings.crossover_probability
    cuts = np.where(crossed, random.integers(0, bits, count), bits)
    children = np.where(np.arange(bits) < cuts[:, None], mothers, fathers)
    children ^= random.random(children.shape) < settings.mutation_probability
    return np.concatenate([genomes[kept], children])
