"""A short stretch of Line 4, with a demand that can be worked through by hand."""

from dataclasses import replace

import numpy as np

from metropace.railway.demand import Demand
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.timetable import Call, Timetable, Trip

A, B, C = "Pinheiros", "Faria Lima", "Fradique Coutinho"
RATES = {(A, B): 1.0, (A, C): 2.0, (B, C): 2.0, (B, A): 5.0}  # no train goes from B to A


def with_demand(railway, factors=(1.0,), edges_s=(0, 9000), **limits):
    stations = tuple(railway.line.stations)
    rates = np.zeros((len(stations), len(stations)))
    for (origin, destination), rate in RATES.items():
        rates[stations.index(origin), stations.index(destination)] = rate
    demand = Demand(stations, np.array(edges_s, float), np.multiply.outer(factors, rates))
    return replace(railway, demand=demand, timetabling=Timetabling(door_rate_per_s=20, **limits))


def trips(*ends):
    """One to each end, leaving A every 200 s from 1000 s. Dwells are 40 s and runs 75 s."""
    listed = []
    for number, end in enumerate(ends):
        stations, start_s = (A, B, C)[: (A, B, C).index(end) + 1], 1000 + 200 * number
        calls = tuple(
            Call(f"{station} 1", start_s - 40 + 115 * leg, start_s + 115 * leg)
            for leg, station in enumerate(stations)
        )
        listed.append(Trip(f"T{number}", "", str(number), calls))
    return Timetable(tuple(listed))
