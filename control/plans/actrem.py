"""ACTREM chooses one dwell for each platform, by a genetic algorithm, so that braking meets acceleration.

This is Sousa's method. Runs stay as timetabled, and trains follow each other a headway apart:

    maximise   overlap(dwells) − Σ (dwell − timetabled dwell)        within the limits of `limits.py`

The overlap is the time in each headway during which one train accelerates and another brakes in the same
zone, which is the stretch between two substations. A genome has a gene of a few bits for each platform at
which no trip ends:

    dwell = least + (longest − least) × gene / (2 ^ bits − 1)

A plan outside the limits may breed, at a price, but is never the result. Unlike the thesis, this holds the
headway, which is the ATS's to set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from metropace.control.plans.limits import PlanLimits, most_broken
from metropace.control.plans.plan import Conditions, Plan
from metropace.control.tuning.plans import EXCESS_FITNESS, NEAR_TOP_SPEED_SHARE, ZONE_PROBE_M
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.runs import Run
from metropace.railway.settings.regulation import Actrem

LEAST_SLICE = 1e-9  # of the roulette wheel, so that it can be spun when all the parents are equally fit

Genomes = NDArray[np.bool_]  # a row of bits for each plan


class Zone(NamedTuple):
    """A zone lies between two substations. Beyond the last one on a track, a name is empty."""

    lower: str  # in chainage
    higher: str


def zone_of(network: Network | None, track: str, position_m: float) -> Zone:
    """Return the zone of a place. With no network, the whole line is one zone."""
    substations = network.substations if network else ()
    feeding = [each for each in substations if track in each.tracks]
    feeding.sort(key=lambda each: (each.position_m, each.name))
    lower = [each.name for each in feeding if each.position_m <= position_m]
    higher = [each.name for each in feeding if each.position_m > position_m]
    return Zone(lower=lower[-1] if lower else "", higher=higher[0] if higher else "")


class Overlap:
    """This counts the seconds of a headway in which one train accelerates and another brakes in its zone."""

    def __init__(self, network: Network | None, runs: Sequence[Run]) -> None:
        """`runs` has one run for each leg of the circuit."""
        start_zones = []
        end_zones = []
        accelerating_s = []
        braking_s = []
        for run in runs:
            leg = run.course.leg
            probe_m = leg.direction * min(ZONE_PROBE_M, leg.length_m / 2)
            start_zones.append(zone_of(network, leg.track, leg.from_m + probe_m))
            end_zones.append(zone_of(network, leg.track, leg.to_m - probe_m))
            fast_nodes = np.flatnonzero(run.speed_m_s >= NEAR_TOP_SPEED_SHARE * run.speed_m_s.max())
            accelerating_s.append(run.time_s[fast_nodes[0]])
            braking_s.append(run.run_s - run.time_s[fast_nodes[-1]])
        # These four have an entry for each pair of a leg that starts in a zone and a leg that ends in it.
        same_zone = np.array([[start == end for end in end_zones] for start in start_zones])
        self._leaving, self._arriving = np.nonzero(same_zone)
        self._accelerating_s = np.array(accelerating_s)[self._leaving]
        self._braking_s = np.array(braking_s)[self._arriving]

    def seconds(self, dwells_s: Floats, runs_s: Floats, headway_s: float) -> Floats:
        """Return the overlap of each plan. The circuit's stops are the arrays' last axis."""
        arrivals_s = np.cumsum(dwells_s + runs_s, axis=-1)  # at the end of each leg
        departures_s = arrivals_s - runs_s
        # The lag is how long after one train leaves the next one starts to brake.
        lag_s = arrivals_s[..., self._arriving] - self._braking_s - departures_s[..., self._leaving]
        lag_s %= headway_s
        total_s = np.zeros(lag_s.shape[:-1])
        for brakes_s in (lag_s - headway_s, lag_s, lag_s + headway_s):  # with the trains either side of it
            until_s = np.minimum(self._accelerating_s, brakes_s + self._braking_s)
            total_s += np.maximum(until_s - np.maximum(brakes_s, 0), 0).sum(axis=-1)
        return total_s


def timetabled_runs(railway: Railway, conditions: Conditions) -> list[Run]:
    """Return the run of each leg on its fixed level, or else the slowest that keeps the timetable."""
    circuit = conditions.circuit
    levels = railway.levels_under(conditions.restrictions)
    if conditions.fixed_levels:
        return [levels[leg][level] for leg, level in zip(circuit.legs, conditions.fixed_levels, strict=True)]
    tolerance_s = railway.settings.levels.arrival_tolerance_s
    runs = []
    for leg, run_s in zip(circuit.legs, circuit.runs_s, strict=True):
        times_s = tuple(run.run_s for run in levels[leg])
        runs.append(levels[leg][slowest_level_within(times_s, run_s + tolerance_s)])
    return runs


def plan_dwells(railway: Railway, conditions: Conditions, previous: Plan | None = None) -> Plan:
    """Return the timetable's own dwells, unless the search finds fitter ones. It always starts afresh."""
    settings = railway.settings.actrem
    circuit = conditions.circuit
    limits = PlanLimits(railway, circuit)
    overlap = Overlap(railway.network, timetabled_runs(railway, conditions))
    runs_s = limits.timetabled_runs_s
    genes = int(np.count_nonzero(limits.through_platforms))
    if genes == 0 or conditions.fixed_departures:
        return Plan.as_timetabled(conditions)

    def fitness_of(dwells_s: Floats) -> Floats:
        added_s = (dwells_s - limits.timetabled_dwells_s)[..., limits.through_platforms].sum(axis=-1)
        return np.asarray(overlap.seconds(dwells_s, runs_s, circuit.headway_s) - added_s)

    best_s = limits.timetabled_dwells_s
    best_fitness = float(fitness_of(best_s))
    nearest_s = limits.timetabled_dwells_s  # the dwells that came nearest to keeping the limits
    least_excess_s = math.inf
    random = np.random.default_rng(settings.seed)
    genomes = random.random((settings.population, genes * settings.gene_bits)) < 0.5
    for _ in range(settings.generations):
        dwells_s = _decoded(genomes, settings.gene_bits, limits)
        fitness = fitness_of(dwells_s)
        excess_s = limits.excess_s(dwells_s, runs_s)
        if excess_s.min() < least_excess_s:
            nearest_s = dwells_s[excess_s.argmin()]
            least_excess_s = float(excess_s.min())
        allowed_fitness = np.where(excess_s == 0, fitness, -np.inf)
        if allowed_fitness.max() > best_fitness:
            best_s = dwells_s[allowed_fitness.argmax()]
            best_fitness = float(allowed_fitness.max())
        genomes = _next_generation(genomes, fitness - EXCESS_FITNESS * excess_s, settings, random)

    obstacle = most_broken(limits.excesses_s(nearest_s, runs_s))
    return Plan(conditions, dwells_s=tuple(best_s.tolist()), runs_s=circuit.runs_s, obstacle=obstacle)


def _decoded(genomes: Genomes, gene_bits: int, limits: PlanLimits) -> Floats:
    """Return the closed dwells that each genome stands for."""
    bit_shares = 2.0 ** np.arange(gene_bits) / (2**gene_bits - 1)
    shares = genomes.reshape(len(genomes), -1, gene_bits) @ bit_shares
    least_s = limits.min_dwells_s[limits.through_platforms]
    longest_s = limits.max_dwells_s[limits.through_platforms]
    dwells_s = np.tile(limits.timetabled_dwells_s, (len(genomes), 1))
    dwells_s[:, limits.through_platforms] = least_s + (longest_s - least_s) * shares
    return limits.closed(dwells_s, limits.timetabled_runs_s)


def _next_generation(
    genomes: Genomes, scores: Floats, settings: Actrem, random: np.random.Generator
) -> Genomes:
    """Keep the best as they are, and fill up with the children of all but the worst."""
    size, bits = genomes.shape
    ranking = np.argsort(-scores, kind="stable")
    kept = ranking[: max(1, round(settings.kept_share * size))]
    parents = ranking[: size - round(settings.discarded_share * size)]
    count = size - len(kept)

    slices = scores[parents] - scores[parents].min() + LEAST_SLICE
    mothers, fathers = genomes[random.choice(parents, (2, count), p=slices / slices.sum())]
    # A child has its mother's bits up to the cut, and its father's from there.
    crossed = random.random(count) < settings.crossover_probability
    cuts = np.where(crossed, random.integers(0, bits, count), bits)
    children = np.where(np.arange(bits) < cuts[:, None], mothers, fathers)
    children ^= random.random(children.shape) < settings.mutation_probability
    return np.concatenate([genomes[kept], children])
