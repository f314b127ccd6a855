"""Find the loop that a timetable repeats, which is what dwells are planned for."""

import bisect
import itertools
import math
import statistics
from collections import defaultdict

from metropace.control.plans.plan import Circuit
from metropace.railway.line import Line
from metropace.railway.timetable import Duty, Timetable, Visit

FITTING_SHARE = 0.9  # of the coming runs


def find_circuit(timetable: Timetable, line: Line, now_s: float) -> Circuit | None:
    """The loop that most trains are about to work. None if no train works one that turns back."""
    laps = defaultdict(list)
    for duty in timetable.duties.values():
        if lap := _next_lap(duty, now_s):
            laps[frozenset(visit.stop for visit in lap)].append(lap)
    if not laps:
        return None
    usual = max(laps.values(), key=len)
    lap = usual[0]
    if any((before.stop, after.stop) not in line.legs for before, after in itertools.pairwise(lap)):
        return None
    stops = [visit.stop for visit in lap[:-1]]
    dwells_s = [visit.departure_s - visit.arrival_s for visit in lap[:-1]]
    runs_s = [after.arrival_s - before.departure_s for before, after in itertools.pairwise(lap)]
    turns = [visit.turns_back(line) for visit in lap[:-1]]
    if not any(turns) or min(dwells_s) < 0 or min(runs_s) <= 0:
        return None
    spare = {index: round(dwells_s[index] - line.stops[stop].min_dwell_s) for index, stop in enumerate(stops)}
    first = max((index for index in spare if turns[index]), key=lambda index: (spare[index], stops[index]))
    order = [*range(first, len(stops)), *range(first)]

    cycle_s = sum(dwells_s) + sum(runs_s)
    passes_s = sorted(
        next(visit.departure_s for visit in each if visit.stop == stops[first]) for each in usual
    )
    gaps_s = [after - before for before, after in itertools.pairwise(passes_s)]
    return Circuit(
        tuple(stops[index] for index in order),
        tuple(dwells_s[index] for index in order),
        tuple(runs_s[index] for index in order),
        tuple(turns[index] for index in order),
        trains=len(usual),
        headway_s=max(statistics.median(gaps_s), 1.0) if gaps_s else cycle_s,
    )


def _next_lap(duty: Duty, now_s: float) -> list[Visit] | None:
    """From the train's next stop to its return there."""
    visits = duty.visits
    if visits[0].arrival_s > now_s:
        return None
    start = bisect.bisect_right(visits, now_s, key=lambda visit: visit.arrival_s)
    for end in range(start + 1, len(visits)):
        if visits[end].stop == visits[start].stop:
            return visits[start : end + 1]
    return None


def fits(circuit: Circuit, timetable: Timetable, now_s: float) -> bool:
    """Whether nearly every run of the coming cycle is the circuit's, with its time and the dwell before it.

    A plan moves every train at a stop alike, so it would harm those of other patterns or timings.
    """
    legs = itertools.pairwise((*circuit.stops, circuit.stops[0]))
    times = dict(zip(legs, zip(circuit.runs_s, circuit.dwells_s, circuit.turns, strict=True), strict=True))
    fitting = []
    for duty in timetable.duties.values():
        first, last = (
            bisect.bisect_left(duty.visits, time_s, key=lambda visit: visit.departure_s)
            for time_s in (now_s, now_s + circuit.cycle_s)
        )
        for before, after in itertools.pairwise(duty.visits[first : last + 1]):
            run_s, dwell_s, turns = times.get((before.stop, after.stop), (math.inf, 0.0, True))
            same_dwell = turns or abs(before.departure_s - before.arrival_s - dwell_s) <= 1
            fitting.append(same_dwell and abs(after.arrival_s - before.departure_s - run_s) <= 1)
    return sum(fitting) >= FITTING_SHARE * len(fitting)


def alike(one: Circuit, other: Circuit) -> bool:
    """Whether a plan for one still suits the other."""
    if (one.stops, one.trains) != (other.stops, other.trains):
        return False
    times = ((each.headway_s, *each.dwells_s, *each.runs_s) for each in (one, other))
    return all(abs(first - second) < 1 for first, second in zip(*times, strict=True))
