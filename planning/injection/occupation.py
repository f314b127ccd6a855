"""Who holds each berth and leg, and the earliest free way for one more train.

A withdrawal is threaded forwards from the end of its duty. An injection is the same problem with time
reversed, so it is threaded through a mirrored copy.
"""

import bisect
import itertools
import math
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence

from metropace.planning.injection.paths import Path
from metropace.railway.line import LegKey, Line
from metropace.railway.timetable import Call

Span = tuple[float, float]
SLACK_S = 1e-6
LONGEST_WAIT_S = 1800.0  # for one berth. Beyond it, the way counts as blocked


def mirrored(calls: Sequence[Call]) -> list[Call]:
    return [
        Call(call.stop, arrival_s=-call.departure_s, departure_s=-call.arrival_s) for call in reversed(calls)
    ]


class Occupation:
    def __init__(self, line: Line, clearance_s: float, duties: Sequence[Sequence[Call]]) -> None:
        self._line, self._clearance_s = line, clearance_s
        self._arrivals_s: dict[str, list[float]] = defaultdict(list)
        self._departures_s: dict[str, list[float]] = defaultdict(list)
        self._runs: dict[LegKey, list[Span]] = defaultdict(list)
        for calls in duties:
            for call in calls:
                self._arrivals_s[call.stop].append(call.arrival_s)
                self._departures_s[call.stop].append(call.departure_s)
            for before, after in itertools.pairwise(calls):
                self._runs[before.stop, after.stop].append((before.departure_s, after.arrival_s))
        for booked in (self._arrivals_s, self._departures_s, self._runs):
            for times_s in booked.values():
                times_s.sort()

    def thread(self, last: Call, path: Path, admit: Callable[[float], float]) -> list[Call] | None:
        """Book the run that follows the call `last`. None if the other trains leave it no way.

        `admit` gives the first time, from a given one, at which the pool can deal with the train.
        """
        self._arrivals_s[last.stop].remove(last.arrival_s)
        self._departures_s[last.stop].remove(last.departure_s)
        start_s, end_s = next(self._gaps(last.stop, last.departure_s))
        until_s = end_s if start_s <= last.departure_s else last.departure_s
        calls = self._onward(last, until_s, path, 0, admit, set())
        for call in calls or [last]:
            bisect.insort(self._arrivals_s[call.stop], call.arrival_s)
            bisect.insort(self._departures_s[call.stop], call.departure_s)
        for before, after in itertools.pairwise(calls or ()):
            bisect.insort(self._runs[before.stop, after.stop], (before.departure_s, after.arrival_s))
        return calls

    def _onward(
        self,
        call: Call,
        until_s: float,
        path: Path,
        number: int,
        admit: Callable[[float], float],
        dead_ends: set[tuple[int, float]],
    ) -> list[Call] | None:
        """The train can leave the call's stop from its departure until `until_s`."""
        stop, run_s, dwell_s = path.stops[number + 1], path.runs_s[number], path.dwells_s[number]
        for leave_s, latest_s, after_s, before_s in self._turns(call, until_s, stop):
            earliest_s = max(leave_s + run_s, after_s)
            at_pool = number + 2 == len(path.stops)
            gaps = [(admit(earliest_s), math.inf)] if at_pool else self._gaps(stop, earliest_s)
            for start_s, end_s in gaps:
                arrival_s = max(earliest_s, start_s)
                if arrival_s > min(before_s, call.departure_s + run_s + LONGEST_WAIT_S) + SLACK_S:
                    break
                if arrival_s + dwell_s > end_s + SLACK_S or (number, arrival_s) in dead_ends:
                    continue
                reached = Call(stop, arrival_s, arrival_s + dwell_s)
                rest = (
                    [reached] if at_pool else self._onward(reached, end_s, path, number + 1, admit, dead_ends)
                )
                if rest:  # it waits at the stop as long as it may, and only then on the leg
                    return [call._replace(departure_s=max(leave_s, min(latest_s, arrival_s - run_s))), *rest]
                dead_ends.add((number, arrival_s))
        return None

    def _turns(self, call: Call, until_s: float, stop: str) -> Iterator[tuple[float, float, float, float]]:
        """Each place in the order of trains on the leg: the first and last time to leave, and to arrive."""
        runs = self._runs[call.stop, stop]
        # A single berth already keeps departures apart, and by no more than the timetable does.
        apart_s = self._clearance_s if self._line.stops[call.stop].berths > 1 else 0.0
        for place in range(bisect.bisect_left(runs, (call.departure_s,)), len(runs) + 1):
            ahead = runs[place - 1] if place else (-math.inf, -math.inf)
            behind = runs[place] if place < len(runs) else (math.inf, math.inf)
            leave_s, latest_s = max(call.departure_s, ahead[0] + apart_s), min(until_s, behind[0] - apart_s)
            if leave_s > until_s + SLACK_S:
                return
            if leave_s <= latest_s + SLACK_S:
                yield leave_s, latest_s, ahead[1] + apart_s, behind[1] - apart_s

    def _gaps(self, stop: str, from_s: float) -> Iterator[Span]:
        """When a berth is clear, from this time on. Once n trains have left, n + berths arrivals fill it."""
        arrivals_s, departures_s, clear_s = (
            self._arrivals_s[stop],
            self._departures_s[stop],
            self._clearance_s,
        )
        berths, since_s = self._line.stops[stop].berths, from_s
        for gone in range(bisect.bisect_right(departures_s, from_s - clear_s), len(arrivals_s) - berths + 1):
            full_s, clear_again_s = arrivals_s[gone + berths - 1] - clear_s, departures_s[gone] + clear_s
            if full_s < clear_again_s:
                if since_s <= full_s:
                    yield since_s, full_s
                since_s = clear_again_s
        yield since_s, math.inf
