"""Which trips run, in what order, and which train each takes over: all that is not convex."""

import itertools
import math
from dataclasses import dataclass
from enum import Enum
from typing import NamedTuple

import numpy as np
from scipy.ndimage import grey_opening

from metropace.planning.timetable.cunha.circuit import Circuit, loads_and_exchanges
from metropace.planning.timetable.request import Infeasible
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import clock_text

STEP_S = 120.0  # between the times at which the wanted headway is found
HEADWAY_SLOPE = 0.06  # its steepest change, in seconds a second
SPARE_HEADWAYS = 0.2  # a train leaves service only if the next is this early, or it would soon be missed
LONGEST_SHARE = 0.95  # of the longest headway: the rest is room to move
LOAD_RESERVE = 0.01  # of capacity, for the error of frozen demand rates


class Kind(Enum):
    ROUND = "round"
    INSERTED = "inserted"
    WITHDRAWN = "withdrawn"


@dataclass(eq=False)
class Journey:
    """A trip in the thesis's sense: one dispatch. Times are by point, and each solve moves them."""

    kind: Kind
    points: range
    reference_s: Floats  # its departures as first laid out
    arrivals_s: Floats
    departures_s: Floats


class Turn(NamedTuple):
    """One train's stay at the origin. It may begin or end its work there."""

    arriving: Journey | None
    leaving: Journey | None


class Pattern(NamedTuple):
    journeys: list[Journey]  # in the order in which they pass any point
    turns: list[Turn]
    dwells_s: Floats  # nominal
    headway_s: float  # behind the trip before the first


def lay_out(circuit: Circuit) -> Pattern:
    request, settings = circuit.request, circuit.settings
    dwells_s = np.array([stop.dwell_s for stop in circuit.stops])
    for point in circuit.terminals:
        dwells_s[point] = max(dwells_s[point], circuit.stops[point].min_dwell_s + settings.min_slack_s)
    times_s = np.arange(request.start_s, request.end_s + STEP_S, STEP_S)
    for _ in range(2):  # dwells follow from headways, and the fleet's least headway from dwells
        headways_s, exchanges = _wanted_headways(circuit, times_s, dwells_s)
        needed_s = exchanges / circuit.limits.door_rate_per_s + circuit.limits.control_margin_s
        dwells_s = np.maximum(dwells_s, np.minimum(needed_s, circuit.limits.max_dwell_s))
    headways_s, _ = _wanted_headways(circuit, times_s, dwells_s)
    departures_s = _departures(circuit, times_s, headways_s, _least_headway(circuit, dwells_s)[0])
    journeys, turns = _chain(circuit, departures_s, dwells_s)
    return Pattern(journeys, turns, dwells_s, float(headways_s[0]))


def _offsets_s(circuit: Circuit, dwells_s: Floats) -> Floats:
    """Of each departure from the first. The last is the cycle."""
    return np.append(0.0, np.cumsum(circuit.runs_s + dwells_s[1:]))


def _least_headway(circuit: Circuit, dwells_s: Floats) -> tuple[float, str]:
    """With the key that sets it."""
    settings, fleet = circuit.settings, circuit.request.fleet
    floors = [
        (circuit.limits.min_headway_s, "timetabling.min_headway_s"),
        (float(_offsets_s(circuit, dwells_s)[-1]) / fleet, f"the fleet of {fleet} (service.trains)"),
    ]
    for point, stop in enumerate(circuit.stops):
        held_s = circuit.signalling_s(point) + dwells_s[point] - stop.min_dwell_s
        key = "signalling_s" if stop.id in settings.signalling_s else "clearance_s"
        floors.append((held_s / stop.berths, f"cunha.{key} at {stop.id}"))
        floors.append((circuit.least_headways_s[point], f"cunha.least_headways_s at {stop.id}"))
    return max(floors, key=lambda floor: floor[0])


def _wanted_headways(circuit: Circuit, times_s: Floats, dwells_s: Floats) -> tuple[Floats, Floats]:
    """Those that fill trains to the desired load, by time of dispatch; and each point's most exchange."""
    limits, offsets_s = circuit.limits, _offsets_s(circuit, dwells_s)
    least_s, key = _least_headway(circuit, dwells_s)
    if least_s > limits.max_headway_s:
        raise Infeasible(
            f"{key} allows no headway under {least_s:.0f} s, "
            f"but timetabling.max_headway_s is {limits.max_headway_s:g}"
        )
    rates = [
        [circuit.rates(point, at_s - STEP_S, at_s) for point, at_s in enumerate(time_s + offsets_s)]
        for time_s in times_s
    ]
    flows, exchanges = loads_and_exchanges(np.array(rates))
    step, point = np.unravel_index(flows.argmax(), flows.shape)
    if flows.max() * least_s > limits.capacity * (1 - LOAD_RESERVE):
        raise Infeasible(
            f"{key} allows no headway under {least_s:.0f} s, so {flows.max() * least_s:.0f} passengers "
            f"would leave {circuit.names[point]} at {clock_text(times_s[step] + offsets_s[point])}, "
            f"and timetabling.capacity is {limits.capacity:g}, less {LOAD_RESERVE:.0%} in reserve"
        )
    wanted_s = limits.capacity * limits.desired_percent / 100 / np.maximum(flows.max(axis=1), 1e-9)
    wanted_s = np.maximum(np.minimum(wanted_s, LONGEST_SHARE * limits.max_headway_s), least_s)
    # A lull shorter than a cycle leaves no time to put a train away and fetch it again.
    wanted_s = grey_opening(wanted_s, size=math.ceil(offsets_s[-1] / STEP_S), mode="nearest")
    wanted_s = (wanted_s + HEADWAY_SLOPE * np.abs(times_s[:, None] - times_s)).min(axis=1)
    return wanted_s, (exchanges * wanted_s[:, None]).max(axis=0)


def _departures(circuit: Circuit, times_s: Floats, headways_s: Floats, least_s: float) -> Floats:
    """The last is at the end of the span, unless that would bring trains too close."""
    start_s, end_s = circuit.request.start_s, circuit.request.end_s
    departures_s = [start_s]
    while departures_s[-1] < end_s - 1e-6:
        departures_s.append(departures_s[-1] + float(np.interp(departures_s[-1], times_s, headways_s)))
    if len(departures_s) == 1:
        return np.array(departures_s)
    gaps_s = np.diff(departures_s)
    spare_s, excess_s = gaps_s - least_s, departures_s[-1] - end_s
    if excess_s > spare_s.sum():
        return np.array(departures_s[:-1])
    gaps_s -= spare_s * excess_s / max(spare_s.sum(), 1e-9)
    return np.cumsum(np.append(start_s, gaps_s))


def _chain(circuit: Circuit, departures_s: Floats, dwells_s: Floats) -> tuple[list[Journey], list[Turn]]:
    """First in, first out at the origin. A missing train is inserted, and a spare one withdrawn."""
    offsets_s, whole = _offsets_s(circuit, dwells_s), range(circuit.last + 1)

    def journey(kind: Kind, points: range, dispatch_s: float) -> Journey:
        times_s = dispatch_s + offsets_s
        return Journey(kind, points, times_s, times_s - dwells_s, times_s.copy())

    rounds = [journey(Kind.ROUND, whole, departure_s) for departure_s in departures_s]
    ready_s = departures_s + offsets_s[-1] - 1e-6
    ahead: list[list[Journey]] = [[] for _ in rounds]  # those that run just before each round trip
    turns, back = [], 0
    for number, leaving in enumerate(rounds):
        now_s = departures_s[number]
        gap_s = now_s - departures_s[max(number - 1, 0)]
        while back + 1 < number and ready_s[back + 1] <= now_s - SPARE_HEADWAYS * gap_s:
            withdrawn = None
            if circuit.withdrawal:
                withdrawn = journey(Kind.WITHDRAWN, whole[: circuit.withdrawal + 1], now_s)
                ahead[number].append(withdrawn)
            turns.append(Turn(rounds[back], withdrawn))
            back += 1
        arriving = None
        if ready_s[back] <= now_s:
            arriving, back = rounds[back], back + 1
        elif circuit.insertion and back:
            arriving = journey(Kind.INSERTED, whole[circuit.insertion :], departures_s[back])
            ahead[back].append(arriving)
        turns.append(Turn(arriving, leaving))
    turns += [Turn(arriving, None) for arriving in rounds[back:]]
    for extras, gap_s in zip(ahead[1:], np.diff(departures_s), strict=True):
        for kind in (Kind.INSERTED, Kind.WITHDRAWN):
            alike = [extra for extra in extras if extra.kind is kind]
            for place, extra in enumerate(reversed(alike), 1):
                for times_s in (extra.reference_s, extra.arrivals_s, extra.departures_s):
                    times_s -= gap_s * place / (len(alike) + 1)
    groups = ([*extras, following] for extras, following in zip(ahead, rounds, strict=True))
    return list(itertools.chain.from_iterable(groups)), turns
