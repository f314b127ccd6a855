"""The planner of `full` chooses dwells and levels together, by simulated annealing on load-flow energy.

    minimise   energy + peaks + price × excess

`lap.py` gives the energy of a lap and the price of its peaks. The excess is the time by which a plan breaks
the limits of `limits.py` and the limit on a journey. Each step makes a random move that adds no excess, and
takes it with the probability

    min(1, exp(−rise in cost / temperature))

while the temperature falls geometrically. The result is the cheapest plan with no excess that it met.

A plan is a deadline that trains aim a little ahead of: by a lead when they leave, and by a smaller buffer
when they arrive. So a train takes the difference from each dwell and gives it to the next run:

    planned run = its level's time − (lead − buffer)

Where the levels are fixed, only the dwells are chosen. Where the departures are, there is nothing to plan.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from metropace.control.plans.lap import Lap
from metropace.control.plans.limits import PlanLimits, most_broken
from metropace.control.plans.plan import Circuit, Conditions, Plan
from metropace.control.tuning import plans as tuning
from metropace.control.tuning.prices import tuning_for
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints

# What may stand in the way of a plan, besides the limits of `limits.py`.
LONGEST_JOURNEY = "the longest journey (full.max_journey_increase_percent)"
SLOWEST_LEVEL = "the slowest level, which is too fast for this timetable ({source})"
POWER_NETWORK = "what the power network can feed"
SEARCH_LENGTH = "the length of the search (full.planner_steps)"


class _Candidate(NamedTuple):
    """A plan in the making has an entry in each array for each stop of the circuit."""

    dwells_s: Floats
    runs_s: Floats  # which follow from the levels
    levels: Ints


def plan_service(railway: Railway, conditions: Conditions, previous: Plan | None = None) -> Plan:
    """Return the best plan found, or the timetable and its obstacle if none keeps all the limits.

    The search starts from the previous plan, if that has the same stops and levers.
    """
    circuit = conditions.circuit
    if conditions.fixed_departures:
        return Plan.as_timetabled(conditions)
    search = _Search(railway, conditions)
    if search.out_of_reach():
        source = "ato_levels.csv" if railway.own_levels else "levels.margins_percent"
        return Plan.as_timetabled(conditions, obstacle=SLOWEST_LEVEL.format(source=source))
    if previous and not _is_a_start(previous, conditions):
        previous = None
    same_fleet = previous is not None and previous.conditions.circuit.trains == circuit.trains
    first_j_kg = tuning.REPLAN_TEMPERATURE_J_KG if same_fleet else tuning.FIRST_TEMPERATURE_J_KG
    steps = railway.settings.full.planner_steps
    temperatures_j = np.geomspace(first_j_kg, tuning.LAST_TEMPERATURE_J_KG, steps) * railway.stock.mass_kg
    excess_w = tuning.EXCESS_W_PER_KG * railway.stock.mass_kg

    random = np.random.default_rng(railway.settings.actrem.seed)
    current = search.start(previous or Plan.as_timetabled(conditions))
    current_j = current_excess_s = math.inf  # so the first move is always taken
    best = None
    best_j = math.inf
    for temperature_j in temperatures_j:
        for _ in range(tuning.MOVES_TRIED):
            candidate = search.neighbour(current, random)
            excess_s = search.excess_s(candidate)
            if excess_s <= current_excess_s:
                break
        else:
            continue
        cost_j = search.cost_j(candidate) + excess_w * excess_s
        if cost_j < current_j + temperature_j * random.exponential():
            current = candidate
            current_j = cost_j
            current_excess_s = excess_s
            if excess_s == 0 and cost_j < best_j:
                best = candidate
                best_j = cost_j

    if best is None:
        return Plan.as_timetabled(conditions, obstacle=search.obstacle(current))
    return Plan(conditions, dwells_s=tuple(best.dwells_s.tolist()), runs_s=tuple(best.runs_s.tolist()))


def _is_a_start(previous: Plan, conditions: Conditions) -> bool:
    before = previous.conditions
    same_levers = not before.fixed_departures and bool(before.fixed_levels) == bool(conditions.fixed_levels)
    return same_levers and before.circuit.stops == conditions.circuit.stops


class _Search:
    """This makes and measures the candidates for one set of conditions."""

    def __init__(self, railway: Railway, conditions: Conditions) -> None:
        circuit = conditions.circuit
        self._limits = PlanLimits(railway, circuit)
        self._lap = Lap(railway, conditions)
        aims = tuning_for(railway)
        gain_s = aims.lead_s - aims.buffer_s
        self._level_runs_s = self._lap.level_runs_s - gain_s  # as planned, by leg and level
        needed_s = np.array([railway.needed_dwells_s[stop] for stop in circuit.stops]) + gain_s
        self._min_dwells_s = np.clip(needed_s, self._limits.min_dwells_s, self._limits.max_dwells_s)
        self._fixed_levels = np.array(conditions.fixed_levels, int) if conditions.fixed_levels else None
        fastest = np.zeros(len(circuit.stops), int) if self._fixed_levels is None else self._fixed_levels
        # A restriction lengthens a journey whatever the plan does.
        unrestricted_s = [
            railway.level_times_s[leg][level] for leg, level in zip(circuit.legs, fastest, strict=True)
        ]
        forced_s = self._runs_s(fastest) + gain_s - unrestricted_s
        self._journeys = _JourneyLimit(railway, circuit, forced_s)

    def out_of_reach(self) -> bool:
        """Return whether the timetable is so much slower than every level that a search is pointless."""
        if self._fixed_levels is not None:
            return self._limits.out_of_reach(longest_runs_s=self._runs_s(self._fixed_levels))
        return self._limits.out_of_reach(longest_runs_s=self._level_runs_s[:, -1])

    def start(self, plan: Plan) -> _Candidate:
        """Return the candidate that is nearest to a plan. It is not closed."""
        levels = self._fixed_levels
        if levels is None:
            levels = np.abs(self._level_runs_s - np.array(plan.runs_s)[:, None]).argmin(axis=1)
        dwells_s = np.clip(np.array(plan.dwells_s), self._min_dwells_s, self._limits.max_dwells_s)
        return _Candidate(dwells_s=dwells_s, runs_s=self._runs_s(levels), levels=levels)

    def neighbour(self, candidate: _Candidate, random: np.random.Generator) -> _Candidate:
        """Give seconds to one dwell or run and, more often than not, take them back from another."""
        dwells_s = candidate.dwells_s.copy()
        levels = candidate.levels.copy()
        stop = int(random.integers(len(levels)))
        give_s = random.normal(0, tuning.MOVE_DEVIATION_S)
        for _ in range(random.choice(tuning.CHANGES_IN_A_MOVE)):
            if self._fixed_levels is not None or random.random() < tuning.DWELL_CHANGE_SHARE:
                given_s = self._change_dwell(dwells_s, stop, give_s)
            else:
                given_s = self._change_level(levels, stop, give_s)
            if given_s != 0:  # or else a bound was in the way, and the next change tries the same
                give_s = -given_s
            stop = _another_stop(stop, len(levels), random)
        return self._closed(dwells_s, levels)

    def excess_s(self, candidate: _Candidate) -> float:
        return float(sum(self._excesses_s(candidate).values()))

    def cost_j(self, candidate: _Candidate) -> float:
        cost = self._lap.cost(candidate.dwells_s, candidate.runs_s, candidate.levels)
        return cost.energy_j + cost.peaks_j

    def obstacle(self, last: _Candidate) -> str:
        """Return what stands in the way of the candidate at which a fruitless search ended."""
        last = self._closed(last.dwells_s, last.levels)
        if limit := most_broken(self._excesses_s(last)):
            return limit
        return POWER_NETWORK if math.isinf(self.cost_j(last)) else SEARCH_LENGTH

    def _change_dwell(self, dwells_s: Floats, stop: int, give_s: float) -> float:
        """Lengthen a dwell in place, as far as its bounds allow. Return the seconds that it gained."""
        before_s = dwells_s[stop]
        dwells_s[stop] = min(
            max(before_s + give_s, self._min_dwells_s[stop]), self._limits.max_dwells_s[stop]
        )
        return float(dwells_s[stop] - before_s)

    def _change_level(self, levels: Ints, stop: int, give_s: float) -> float:
        """Take the next level in place, slower to give time and else faster. Return the seconds gained."""
        runs_s = self._level_runs_s[stop]
        before = levels[stop]
        levels[stop] = min(before + 1, len(runs_s) - 1) if give_s > 0 else max(before - 1, 0)
        return float(runs_s[levels[stop]] - runs_s[before])

    def _runs_s(self, levels: Ints) -> Floats:
        return self._level_runs_s[np.arange(len(levels)), levels]

    def _closed(self, dwells_s: Floats, levels: Ints) -> _Candidate:
        runs_s = self._runs_s(levels)
        return _Candidate(dwells_s=self._limits.closed(dwells_s, runs_s), runs_s=runs_s, levels=levels)

    def _excesses_s(self, candidate: _Candidate) -> dict[str, Floats]:
        excesses_s = self._limits.excesses_s(candidate.dwells_s, candidate.runs_s)
        excesses_s[LONGEST_JOURNEY] = self._journeys.excess_s(candidate.dwells_s, candidate.runs_s)
        return excesses_s


def _another_stop(stop: int, stops: int, random: np.random.Generator) -> int:
    if random.random() < tuning.NEARBY_SHARE:
        return int(stop + random.integers(-tuning.NEARBY_STOPS, tuning.NEARBY_STOPS + 1)) % stops
    return int(random.integers(stops))


class _JourneyLimit:
    """A journey, from a trip's first platform to its last, may take only a little longer than timetabled."""

    def __init__(self, railway: Railway, circuit: Circuit, forced_s: Floats) -> None:
        """`forced_s` is what restrictions add to each leg, and does not count against a plan."""
        self._in_journey = _journey_rows(railway, circuit)
        timetabled_s = self._journeys_s(np.array(circuit.dwells_s), np.array(circuit.runs_s) + forced_s)
        allowed_s = timetabled_s * railway.settings.full.max_journey_increase_percent / 100
        self._longest_s = timetabled_s + np.maximum(allowed_s - tuning.JOURNEY_RESERVE_S, 0)
        self._longest_s -= railway.settings.limits.early_departure_s  # a journey may start that early

    def excess_s(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        over_s = self._journeys_s(dwells_s, runs_s) - self._longest_s
        total_s: Floats = np.maximum(over_s, 0).sum()
        return total_s

    def _journeys_s(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        times_s: Floats = np.concatenate([dwells_s, runs_s])
        return self._in_journey @ times_s


def _journey_rows(railway: Railway, circuit: Circuit) -> Floats:
    """Return a row for each journey, with a 1 for each of its dwells and then for each of its runs."""
    count = len(circuit.stops)
    turns = [index for index in range(count) if circuit.turns[index]]
    rows = np.zeros((len(turns), 2 * count))
    for row, (start, end) in zip(rows, itertools.pairwise([*turns, count]), strict=True):
        stops = {index: railway.line.stops[circuit.stops[index % count]] for index in range(start, end + 1)}
        platforms = [index for index, stop in stops.items() if stop.kind is StopKind.PLATFORM]
        if len(platforms) > 1:
            first, last = platforms[0], platforms[-1]
            row[first + 1 : last] = 1
            row[count + first : count + last] = 1
    return rows[rows.any(axis=1)]
