"""Stages 1 and 2 of Berardinelli's method: zones, and targets one headway apart on a closed circuit."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

from metropace.planning.injection.plan import NoInjectionPlan
from metropace.railway.model import Railway
from metropace.railway.regular_service import Service
from metropace.railway.stabling import Stabling, Target


class Marker(NamedTuple):
    name: str
    at_s: float  # along the circuit


class Junction(NamedTuple):
    """Where an entry meets the circuit. A marker at that very place is a lap away."""

    entry: str
    at_s: float
    access_s: float = 0.0


def carousel(
    markers: Sequence[Marker], junctions: Sequence[Junction], cycle_s: float, trains: int
) -> tuple[Target, ...]:
    """The first train stands at the first marker, and each other a headway on from the one before."""

    def ahead_s(from_s: float, to_s: float) -> float:
        return (to_s - from_s) % cycle_s or cycle_s

    cuts_s = sorted({junction.at_s for junction in junctions})
    longest_first = sorted(cuts_s, key=lambda cut_s: -min(ahead_s(cut_s, other_s) for other_s in cuts_s))
    targets, marker = [], markers[0]
    free = list(markers)
    for number in range(1, trains + 1):
        running_s: dict[str, float] = {}
        for entry, at_s, access_s in junctions:
            time_s = access_s + ahead_s(at_s, marker.at_s)
            running_s[entry] = min(time_s, running_s.get(entry, time_s))
        behind_s = [ahead_s(cut_s, marker.at_s) for cut_s in longest_first]
        targets.append(Target(str(number), marker.name, 1 + behind_s.index(min(behind_s)), running_s))
        free.remove(marker)
        if number < trains:
            if not free:
                raise NoInjectionPlan(f"{trains} trains cannot stand at {len(markers)} markers")
            ideal_s = marker.at_s + cycle_s / trains
            offs_s = [abs((each.at_s - ideal_s + cycle_s / 2) % cycle_s - cycle_s / 2) for each in free]
            marker = free[offs_s.index(min(offs_s))]
    return tuple(targets)


def service_carousel(railway: Railway, service: Service, stabling: Stabling) -> tuple[Target, ...]:
    """With the cycle's stops as the markers, each reached when the train is ready to leave it."""
    markers, junctions, time_s = [], [], 0.0
    for route in service.routes:
        stops = railway.line.routes[route]
        for stop, following in itertools.pairwise(stops):
            leave_s = time_s + railway.line.stops[stop].dwell_s
            markers.append(Marker(stop, leave_s))
            for name, entry in stabling.entries.items():
                if entry.to_stop == stop:
                    run_s = railway.level_times_s[entry.from_stop, stop][0] * (1 + service.margin)
                    # Just short of the marker, which would otherwise be a lap away.
                    junctions.append(Junction(name, leave_s - 1, run_s + leave_s - time_s - 1))
            time_s = leave_s + railway.level_times_s[stop, following][0] * (1 + service.margin)
    if not junctions:
        raise NoInjectionPlan("no entry leads to a stop of the service's routes")
    return carousel(markers, junctions, time_s, service.trains)
