"""Works out the dwells that passengers need, from the site's demand or else from its settings."""

import numpy as np

from metropace.control.plans.plan import Circuit
from metropace.control.regulators.laws import Range
from metropace.control.tuning.tracking import DEMAND_DOUBT, MOST_DWELL_PER_HEADWAY
from metropace.railway.exchanges import Exchanges, destinations
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.timetable import Timetable, Visit


class Dwells:
    """The dwells of one timetable's visits."""

    def __init__(self, railway: Railway, timetable: Timetable) -> None:
        self._railway = railway
        self._stops = railway.line.stops
        regulation = railway.settings.regulation
        self._stated = (regulation.min_dwell_per_headway, regulation.max_dwell_per_headway)
        self._exchanges: Exchanges | None = None
        if railway.demand:
            self._exchanges = Exchanges(railway.line, railway.demand, railway.timetabling, timetable)

    def least_s(self, visit: Visit) -> float:
        """Return the shortest dwell. What the timetable allows beyond it can be used to make up time."""
        least_s = self._stops[visit.stop].min_dwell_s
        return max(least_s, self._exchanges.at(visit).needed_s) if self._exchanges else least_s

    def needed_s(self, visit: Visit) -> float:
        """Return the mean dwell that passengers need, with what chance adds."""
        if self._exchanges is None:
            return self._railway.needed_dwells_s[visit.stop]
        needed_s = self._exchanges.at(visit).needed_s + self._railway.extra_dwells_s[visit.stop]
        return max(self._stops[visit.stop].min_dwell_s, needed_s)

    def extra_s(self, visit: Visit) -> float:
        """Return how much the mean dwell exceeds the shortest."""
        if self._exchanges is None:
            return self._railway.extra_dwells_s[visit.stop]
        return self.needed_s(visit) - self.least_s(visit)

    def per_headway(self, visit: Visit) -> Range:
        """Return the least and the most dwell that a further second of headway may add."""
        if self._exchanges is None:
            return self._stated
        exchange = self._exchanges.at(visit)
        high = min(exchange.dwell_per_headway * (1 + DEMAND_DOUBT), MOST_DWELL_PER_HEADWAY)
        if exchange.needed_s < self._stops[visit.stop].min_dwell_s:  # a few more passengers cost no time
            return 0.0, high
        return high * (1 - DEMAND_DOUBT) / (1 + DEMAND_DOUBT), high


def busiest_dwells_s(railway: Railway, circuit: Circuit) -> Floats:
    """Return the most that each stop needs in a day, margin included, since a plan has no time of day."""
    demand = railway.demand
    line = railway.line
    count = len(circuit.stops)
    if demand is None:
        return np.zeros(count)
    exchanged_per_s = np.zeros((len(demand.rates), count))  # by period of the day, and place in the circuit
    for start in range(count):
        places = _places_to_trips_end(circuit, start)
        stops = [circuit.stops[place] for place in places]
        stations = [line.stops[stop].station for stop in stops]
        for destination in destinations(line, demand, stops):
            rates = demand.rates[:, demand.numbers[stations[0]], destination]
            alighting = places[stations.index(demand.stations[destination])]
            exchanged_per_s[:, start] += rates
            exchanged_per_s[:, alighting] += rates
    limits = railway.timetabling
    dwells_s: Floats = exchanged_per_s.max(axis=0) * circuit.headway_s / limits.door_rate_per_s
    dwells_s[dwells_s > 0] += limits.control_margin_s
    return dwells_s


def _places_to_trips_end(circuit: Circuit, start: int) -> list[int]:
    """List the places in the circuit from this one to the next turn-back, or once round if there is none."""
    count = len(circuit.stops)
    places = [start]
    for step in range(1, count + 1):
        places.append((start + step) % count)
        if circuit.turns[places[-1]]:
            break
    return places
