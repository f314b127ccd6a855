"""What passengers need of each dwell: from the site's demand if it has one, or else from its settings."""

import numpy as np

from metropace.control.plans.plan import Circuit
from metropace.control.regulators.laws import Range
from metropace.control.tuning.tracking import DEMAND_DOUBT, MOST_DWELL_PER_HEADWAY
from metropace.railway.exchanges import Exchanges, destinations
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable, Visit


class Dwells:
    def __init__(self, railway: Railway, timetable: Timetable) -> None:
        self._railway, self._stops = railway, railway.line.stops
        regulation, demand = railway.settings.regulation, railway.demand
        self._stated = (regulation.min_dwell_per_headway, regulation.max_dwell_per_headway)
        self._exchanges = Exchanges(railway.line, demand, railway.timetabling, timetable) if demand else None

    def least_s(self, visit: Visit) -> float:
        """What the timetable allows beyond this is the control margin."""
        least_s = self._stops[visit.stop].min_dwell_s
        return max(least_s, self._exchanges.at(visit).needed_s) if self._exchanges else least_s

    def needed_s(self, visit: Visit) -> float:
        """On average, with what chance adds."""
        if self._exchanges is None:
            return self._railway.needed_dwells_s[visit.stop]
        needed_s = self._exchanges.at(visit).needed_s + self._railway.extra_dwells_s[visit.stop]
        return max(self._stops[visit.stop].min_dwell_s, needed_s)

    def extra_s(self, visit: Visit) -> float:
        """Of the needed dwell over the least."""
        if self._exchanges is None:
            return self._railway.extra_dwells_s[visit.stop]
        return self.needed_s(visit) - self.least_s(visit)

    def per_headway(self, visit: Visit) -> Range:
        if self._exchanges is None:
            return self._stated
        exchange = self._exchanges.at(visit)
        high = min(exchange.dwell_per_headway * (1 + DEMAND_DOUBT), MOST_DWELL_PER_HEADWAY)
        if exchange.needed_s < self._stops[visit.stop].min_dwell_s:  # a few more passengers cost no time
            return 0.0, high
        return high * (1 - DEMAND_DOUBT) / (1 + DEMAND_DOUBT), high


def busiest_dwells_s(railway: Railway, circuit: Circuit) -> Floats:
    """The most that each stop needs at the circuit's headway, margin included: a plan has no time of day."""
    demand, limits, count = railway.demand, railway.timetabling, len(circuit.stops)
    if demand is None:
        return np.zeros(count)
    line, per_s = railway.line, np.zeros((len(demand.rates), count))
    for start in range(count):
        end = next((n for n in range(start + 1, start + count) if circuit.turns[n % count]), start + count)
        places = [n % count for n in range(start, end + 1)]
        stations = [line.stops[circuit.stops[place]].station for place in places]
        for station in destinations(line, demand, (circuit.stops[place] for place in places)):
            rates = demand.rates[:, demand.numbers[stations[0]], station]
            per_s[:, start] += rates
            per_s[:, places[stations.index(demand.stations[station])]] += rates
    dwells_s: Floats = per_s.max(axis=0) * circuit.headway_s / limits.door_rate_per_s
    return dwells_s + limits.control_margin_s * (dwells_s > 0)
