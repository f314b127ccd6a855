"""Dwells and running times chosen together, by simulated annealing on load-flow energy.

A plan is a deadline that trains aim a little ahead of, so a planned run is its level's time less that lead.
"""

import itertools
import math

import numpy as np

from metropace.control.plans.lap import Lap
from metropace.control.plans.limits import PlanLimits
from metropace.control.plans.plan import Circuit, Conditions, Plan
from metropace.control.tuning.prices import tuning_for
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints

# Temperatures, in joules per kilogram of train. A re-plan starts cold, to stay near the plan in force.
HOT, COLD, WARM = 12.0, 0.2, 1.0
PENALTY_W_PER_KG = 100.0  # for each second outside the limits
JOURNEY_RESERVE_S = 3.5  # of the increase allowed, for the delays of the day
JOURNEY_LIMIT = "the longest journey (full.max_journey_increase_percent)"


class _Search:
    def __init__(self, railway: Railway, conditions: Conditions) -> None:
        settings, tuning = railway.settings, tuning_for(railway)
        self.limits = limits = PlanLimits(railway, conditions.circuit)
        self.lap = Lap(railway, conditions)
        profiles = self.lap.profiles
        self.gain_s = tuning.lead_s - tuning.buffer_s  # what a train takes from each dwell to give to its run
        self.level_runs_s = (
            profiles.run_s[self.lap.first_rows[:, None] + np.arange(profiles.levels)] - self.gain_s
        )
        needed_s = (
            np.array([railway.needed_dwells_s[stop] for stop in conditions.circuit.stops]) + self.gain_s
        )
        self.min_dwells_s = np.clip(needed_s, limits.min_dwells_s, limits.max_dwells_s)
        self.penalty_w = PENALTY_W_PER_KG * railway.stock.mass_kg

        self.in_journey = _journeys(railway, conditions.circuit)
        # A restriction lengthens a journey whatever the plan does.
        forced_s = (
            self.level_runs_s[:, 0] + self.gain_s - [railway.level_times_s[key][0] for key in self.lap.legs]
        )
        timetabled_s = self.in_journey @ np.concatenate([limits.dwells_s, limits.runs_s + forced_s])
        allowed_s = timetabled_s * settings.full.max_journey_increase_percent / 100
        self.max_journeys_s = timetabled_s + np.maximum(allowed_s - JOURNEY_RESERVE_S, 0)
        self.max_journeys_s -= settings.limits.early_departure_s  # the first station may be left that early

    def times_s(self, dwells_s: Floats, levels: Ints) -> tuple[Floats, Floats]:
        runs_s = self.level_runs_s[np.arange(len(levels)), levels]
        return self.limits.closed(dwells_s, runs_s), runs_s

    def excess_s(self, dwells_s: Floats, runs_s: Floats) -> float:
        return float(sum(self.excesses_s(dwells_s, runs_s).values()))

    def excesses_s(self, dwells_s: Floats, runs_s: Floats) -> dict[str, Floats]:
        over_s = self.in_journey @ np.concatenate([dwells_s, runs_s]) - self.max_journeys_s
        return self.limits.excesses_s(dwells_s, runs_s) | {JOURNEY_LIMIT: np.maximum(over_s, 0).sum()}

    def obstacle(self, dwells_s: Floats, levels: Ints) -> str:
        """What stands in the way of the plan at which a fruitless search ended."""
        dwells_s, runs_s = self.times_s(dwells_s, levels)
        excesses_s = self.excesses_s(dwells_s, runs_s)
        limit = max(excesses_s, key=lambda limit: float(excesses_s[limit]))
        if excesses_s[limit] > 0:
            return limit
        if math.isinf(self.energy_j(dwells_s, runs_s, levels)):
            return "what the power network can feed"
        return "the length of the search (full.planner_steps)"

    def energy_j(self, dwells_s: Floats, runs_s: Floats, levels: Ints) -> float:
        return sum(self.lap.energy_j(np.cumsum(dwells_s + runs_s) - runs_s - dwells_s[0], levels))

    def start(self, dwells_s: Floats, runs_s: Floats) -> tuple[Floats, Ints]:
        nearest = np.abs(self.level_runs_s - runs_s[:, None]).argmin(axis=1)
        return np.clip(dwells_s, self.min_dwells_s, self.limits.max_dwells_s), nearest

    def neighbour(self, dwells_s: Floats, levels: Ints, random: np.random.Generator) -> tuple[Floats, Ints]:
        """Give seconds to one dwell or run and, more often than not, take them from another."""
        dwells_s, levels, count = dwells_s.copy(), levels.copy(), len(levels)
        stop, moved_s = int(random.integers(count)), random.normal(0, 3)
        for _ in range(random.choice((1, 2, 2, 2, 3))):
            if random.random() < 0.5:
                before_s = dwells_s[stop]
                dwells_s[stop] = min(
                    max(before_s + moved_s, self.min_dwells_s[stop]), self.limits.max_dwells_s[stop]
                )
                moved_s = before_s - dwells_s[stop] or moved_s
            else:
                runs_s, before = self.level_runs_s[stop], levels[stop]
                levels[stop] = min(max(before + (1 if moved_s > 0 else -1), 0), len(runs_s) - 1)
                moved_s = runs_s[before] - runs_s[levels[stop]] or moved_s
            stop = (
                int(stop + random.integers(-2, 3) if random.random() < 0.5 else random.integers(count))
                % count
            )
        return dwells_s, levels


def plan_service(railway: Railway, conditions: Conditions, previous: Plan | None = None) -> Plan:
    """The timetable itself, with the limit that binds, if the search finds no plan that keeps them all."""
    circuit, search = conditions.circuit, _Search(railway, conditions)
    if search.limits.out_of_reach(search.level_runs_s[:, -1]):
        obstacle = "the slowest level, which is too fast for this timetable (levels.margins_percent)"
        return Plan(conditions, circuit.dwells_s, circuit.runs_s, obstacle)
    if previous and previous.conditions.circuit.stops != circuit.stops:
        previous = None
    origin = previous or circuit
    dwells_s, levels = search.start(np.array(origin.dwells_s), np.array(origin.runs_s))
    same_service = previous and previous.conditions.circuit.trains == circuit.trains
    steps = railway.settings.full.planner_steps
    temperatures_j = np.geomspace(WARM if same_service else HOT, COLD, steps) * railway.stock.mass_kg

    random = np.random.default_rng(railway.settings.actrem.seed)
    best, best_j = None, math.inf
    cost_j, excess_s = math.inf, math.inf
    for temperature_j in temperatures_j:
        for _ in range(20):  # limits are cheap to check, and a load flow is not
            new_dwells_s, new_levels = search.neighbour(dwells_s, levels, random)
            new_dwells_s, runs_s = search.times_s(new_dwells_s, new_levels)
            if (new_excess_s := search.excess_s(new_dwells_s, runs_s)) <= excess_s:
                break
        else:
            continue
        new_j = search.energy_j(new_dwells_s, runs_s, new_levels) + search.penalty_w * new_excess_s
        if new_j < cost_j + temperature_j * random.exponential():
            dwells_s, levels, cost_j, excess_s = new_dwells_s, new_levels, new_j, new_excess_s
            if excess_s == 0 and cost_j < best_j:
                best, best_j = Plan(conditions, tuple(dwells_s.tolist()), tuple(runs_s.tolist())), cost_j
    return best or Plan(conditions, circuit.dwells_s, circuit.runs_s, search.obstacle(dwells_s, levels))


def _journeys(railway: Railway, circuit: Circuit) -> Floats:
    """A row for each trip, marking the dwells and then the runs between its first station and its last."""
    count = len(circuit.stops)
    turns = [index for index in range(count) if circuit.turns[index]]
    rows = np.zeros((len(turns), 2 * count))
    for row, (start, end) in zip(rows, itertools.pairwise([*turns, count]), strict=True):
        stops = {index: railway.line.stops[circuit.stops[index % count]] for index in range(start, end + 1)}
        platforms = [index for index, stop in stops.items() if stop.kind is StopKind.PLATFORM]
        if len(platforms) > 1:
            row[platforms[0] + 1 : platforms[-1]] = 1
            row[count + platforms[0] : count + platforms[-1]] = 1
    return rows[rows.any(axis=1)]
