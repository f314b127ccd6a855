"""How full a timetable's trains are, if all passengers take the first that calls at their destination."""

import numpy as np

from metropace.planning.timetable.request import Request
from metropace.railway.line import StopKind
from metropace.railway.stabling import EMPTY_ROUTE
from metropace.railway.timetable import Timetable


def loads_of(request: Request, timetable: Timetable) -> dict[tuple[str, str], float]:
    """On leaving, by trip and stop. The first train finds those of one longest headway at most."""
    demand, stops = request.demand, request.railway.line.stops
    numbers = demand.numbers
    served = {
        name: numbers[stop.station]
        for name, stop in stops.items()
        if stop.kind is StopKind.PLATFORM and stop.station in numbers
    }
    stations = [
        [None if trip.route == EMPTY_ROUTE else served.get(call.stop) for call in trip.calls]
        for trip in timetable.trips
    ]
    departures = sorted(
        (call.departure_s, trip, index)
        for trip, each in enumerate(timetable.trips)
        for index, call in enumerate(each.calls[:-1])
    )
    taken = np.full((len(numbers), len(numbers)), np.nan)
    aboard = np.zeros((len(stations), len(numbers)))  # by destination
    loads = {}
    for departure_s, trip, index in departures:
        if (origin := stations[trip][index]) is not None:
            onward = list({each for each in stations[trip][index + 1 :] if each is not None} - {origin})
            come, before = demand.until(departure_s)[origin, onward], taken[origin, onward]
            if np.isnan(before).any():
                since_s = departure_s - request.railway.timetabling.max_headway_s
                before = np.where(np.isnan(before), demand.until(since_s)[origin, onward], before)
            aboard[trip, origin] = 0
            aboard[trip, onward] += come - before
            taken[origin, onward] = come
        loads[timetable.trips[trip].id, timetable.trips[trip].calls[index].stop] = float(aboard[trip].sum())
    return loads
