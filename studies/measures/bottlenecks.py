"""Where trains lost time to the train ahead."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np

from metropace.railway.line import Line
from metropace.railway.timetable import Timetable, clock_text

NAMED = 5
QUEUE_GAP_S = 20.0  # a queue moves in steps, so the train ahead need not be waiting in the same second
QUEUE_MEMORY_S = 120.0  # its tail still waits after its head has cleared
WORST_SPELL_S = 900.0
HEADWAYS_AROUND = 3  # on either side of the worst moment

Wait = tuple[str, float]  # the stop that a train was bound for, and a second in which it waited


def bottlenecks(waits: Iterable[Wait], line: Line, timetable: Timetable) -> list[dict[str, Any]]:
    """The worst first. `waits` are in order of time."""
    lost = sorted(_by_head(waits, line).items(), key=lambda each: (-len(each[1]), each[0]))
    rows = []
    for stop, times_s in lost[:NAMED]:
        worst_s = _worst_moment_s(times_s)
        rows.append(
            {
                "stop": stop,
                "station": line.stops[stop].station,
                "lost_s": len(times_s),
                "time_s": worst_s,
                "time": clock_text(worst_s)[:-3],
                "timetabled_headway_s": _headway_s(timetable, stop, worst_s),
            }
        )
    return rows


def _by_head(waits: Iterable[Wait], line: Line) -> dict[str, list[float]]:
    """A train that waits behind one that is itself waiting loses its time to the same stop."""
    onward = defaultdict(list)
    for from_stop, to_stop in line.legs:
        onward[from_stop].append(to_stop)
    last_s: dict[str, float] = defaultdict(lambda: -math.inf)
    heads: dict[str, str] = {}
    lost = defaultdict(list)
    for stop, time_s in waits:
        ahead = max(onward[stop], key=last_s.__getitem__, default=None)
        if ahead is not None and time_s - last_s[ahead] <= QUEUE_GAP_S:
            heads[stop] = heads[ahead]
        elif time_s - last_s[stop] > QUEUE_GAP_S or time_s - last_s[heads[stop]] > QUEUE_MEMORY_S:
            heads[stop] = stop
        last_s[stop] = time_s
        lost[heads[stop]].append(time_s)
    return lost


def _worst_moment_s(times_s: list[float]) -> float:
    """The median of the waits in the spell that has most."""
    ends = np.searchsorted(times_s, np.add(times_s, WORST_SPELL_S))
    first = int((ends - np.arange(len(ends))).argmax())
    return float(times_s[(first + int(ends[first]) - 1) // 2])


def _headway_s(timetable: Timetable, stop: str, time_s: float) -> float | None:
    visits = (visit for duty in timetable.duties.values() for visit in duty.visits)
    arrivals_s = np.sort([visit.arrival_s for visit in visits if visit.stop == stop])
    at = int(np.searchsorted(arrivals_s, time_s))
    headways_s = np.diff(arrivals_s[max(at - HEADWAYS_AROUND, 0) : at + HEADWAYS_AROUND])
    return float(np.median(headways_s)) if len(headways_s) else None
