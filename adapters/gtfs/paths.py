"""The way over a site's legs of a trip that is known only by its stations."""

import itertools
from collections import Counter, defaultdict, deque
from collections.abc import Sequence

from metropace.railway.line import Line, StopKind
from metropace.railway.timetable import Timetable

Way = tuple[str, ...]


class Paths:
    def __init__(self, line: Line, timetable: Timetable) -> None:
        self._line = line
        self._onward: dict[str, list[str]] = defaultdict(list)
        for before, after in line.legs:
            if line.stops[before].kind is line.stops[after].kind is StopKind.PLATFORM:
                self._onward[before].append(after)
        self._ways: dict[str, dict[str, Way]] = {}
        # By a stop and the next, or "" for any: where timetabled trips come from, or "" if they start there.
        self._origins: dict[tuple[str, str], Counter[str]] = defaultdict(Counter)
        patterns = Counter(tuple(call.stop for call in trip.calls) for trip in timetable.trips)
        for pattern, count in patterns.items():
            stops = ["", *(stop for stop in pattern if line.stops[stop].kind is StopKind.PLATFORM), ""]
            for before, stop, after in zip(stops, stops[1:], stops[2:], strict=False):
                self._origins[stop, after][before] += count
                if before and after:
                    self._origins[stop, ""][before] += count

    def through(self, choices: Sequence[Sequence[str]]) -> Way | None:
        """The fewest legs that join one platform of each choice. None if there is no single such way."""
        ways: list[Way] = [(stop,) for stop in choices[0]]
        for stops in choices[1:]:
            options = ([way + more for way in ways if (more := self._from(way[-1]).get(to))] for to in stops)
            ways = [min(each, key=len) for each in options if each]
        ways = [way for way in ways if not self._doubles_back(way)]
        return min(ways, key=len) if ways and (len(choices) > 1 or len(ways) == 1) else None

    def before(self, way: Way) -> str:
        """The stop that a train on this way has most likely come from, or "" if it starts here."""
        origins = self._origins.get((way[0], way[1] if way[1:] else ""))
        stop = origins.most_common(1)[0][0] if origins else ""
        return stop if (stop, way[0]) in self._line.legs and stop not in way else ""

    def _doubles_back(self, way: Way) -> bool:
        stations = [name for name, _ in itertools.groupby(self._line.stops[stop].station for stop in way)]
        return len(set(stations)) < len(stations)

    def _from(self, start: str) -> dict[str, Way]:
        if start not in self._ways:
            ways: dict[str, Way] = {start: ()}
            waiting = deque([start])
            while waiting:
                stop = waiting.popleft()
                for after in self._onward[stop]:
                    if after not in ways:
                        ways[after] = (*ways[stop], after)
                        waiting.append(after)
            self._ways[start] = ways
        return self._ways[start]
