"""Find the loop that a timetable repeats, which is what dwells are planned for."""

import bisect
import itertools
import statistics
from collections import defaultdict

from metropace.control.plans.plan import Circuit
from metropace.control.tuning.plans import FITTING_SHARE, SAME_TIME_S
from metropace.railway.line import Line
from metropace.railway.timetable import Duty, Timetable, Visit

LEAST_HEADWAY_S = 1.0  # planners divide by the headway, and a timetable may start trains together


def find_circuit(timetable: Timetable, line: Line, now_s: float) -> Circuit | None:
    """Return the loop that most trains are about to work, or None if it is not one that can be planned."""
    laps = _usual_laps(timetable, now_s)
    if not laps:
        return None
    lap = laps[0]
    if any((before.stop, after.stop) not in line.legs for before, after in itertools.pairwise(lap)):
        return None
    stops = [visit.stop for visit in lap[:-1]]
    dwells_s = [visit.departure_s - visit.arrival_s for visit in lap[:-1]]
    runs_s = [after.arrival_s - before.departure_s for before, after in itertools.pairwise(lap)]
    turns = [visit.turns_back(line) for visit in lap[:-1]]
    if not any(turns) or min(dwells_s) < 0 or min(runs_s) <= 0:
        return None

    # The name settles a tie, so that the circuit starts at the same stop wherever the trains are now.
    spare_s = [round(dwells_s[index] - line.stops[stop].min_dwell_s) for index, stop in enumerate(stops)]
    turn_backs = [index for index in range(len(stops)) if turns[index]]
    first = max(turn_backs, key=lambda index: (spare_s[index], stops[index]))
    order = [*range(first, len(stops)), *range(first)]
    return Circuit(
        stops=tuple(stops[index] for index in order),
        dwells_s=tuple(dwells_s[index] for index in order),
        runs_s=tuple(runs_s[index] for index in order),
        turns=tuple(turns[index] for index in order),
        trains=len(laps),
        headway_s=_median_headway_s(laps, stops[first]) if len(laps) > 1 else sum(dwells_s) + sum(runs_s),
    )


def _usual_laps(timetable: Timetable, now_s: float) -> list[list[Visit]]:
    """Return the next lap of each train that calls at the commonest set of stops."""
    laps = defaultdict(list)
    for duty in timetable.duties.values():
        if lap := _next_lap(duty, now_s):
            laps[frozenset(visit.stop for visit in lap)].append(lap)
    return max(laps.values(), key=len, default=[])


def _next_lap(duty: Duty, now_s: float) -> list[Visit] | None:
    """Return the visits from the train's next stop to its return there, if it is in service and returns."""
    visits = duty.visits
    if visits[0].arrival_s > now_s:
        return None
    start = bisect.bisect_right(visits, now_s, key=lambda visit: visit.arrival_s)
    for end in range(start + 1, len(visits)):
        if visits[end].stop == visits[start].stop:
            return visits[start : end + 1]
    return None


def _median_headway_s(laps: list[list[Visit]], stop: str) -> float:
    departures_s = sorted(next(visit.departure_s for visit in lap if visit.stop == stop) for lap in laps)
    gaps_s = [after - before for before, after in itertools.pairwise(departures_s)]
    return max(statistics.median(gaps_s), LEAST_HEADWAY_S)


def fits(circuit: Circuit, timetable: Timetable, now_s: float) -> bool:
    """Return whether nearly every run of the coming cycle is the circuit's, in its time and the dwell before.

    A plan moves every train at a stop alike, so it would harm those of other patterns or timings.
    """
    numbers = {leg: number for number, leg in enumerate(circuit.legs)}
    until_s = now_s + circuit.cycle_s
    runs = fitting = 0
    for duty in timetable.duties.values():
        first = bisect.bisect_left(duty.visits, now_s, key=lambda visit: visit.departure_s)
        last = bisect.bisect_left(duty.visits, until_s, key=lambda visit: visit.departure_s)
        for before, after in itertools.pairwise(duty.visits[first : last + 1]):
            runs += 1
            number = numbers.get((before.stop, after.stop))
            if number is None:
                continue
            dwell_error_s = abs(before.departure_s - before.arrival_s - circuit.dwells_s[number])
            run_error_s = abs(after.arrival_s - before.departure_s - circuit.runs_s[number])
            if run_error_s <= SAME_TIME_S and (circuit.turns[number] or dwell_error_s <= SAME_TIME_S):
                fitting += 1
    return fitting >= FITTING_SHARE * runs


def alike(one: Circuit, other: Circuit) -> bool:
    """Return whether a plan for one circuit still suits the other."""
    if one.stops != other.stops or one.trains != other.trains:
        return False
    pairs_s = zip(_times_s(one), _times_s(other), strict=True)
    return all(abs(first_s - second_s) < SAME_TIME_S for first_s, second_s in pairs_s)


def _times_s(circuit: Circuit) -> tuple[float, ...]:
    return (circuit.headway_s, *circuit.dwells_s, *circuit.runs_s)
