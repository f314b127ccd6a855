"""Where trains lost time to the train ahead."""

import bisect
import math
from collections import defaultdict
from collections.abc import Iterable, Iterator

import numpy as np

from metropace.railway.line import Line
from metropace.railway.timetable import Timetable, clock_text
from metropace.simulators.plant.train import CallRecord, Wait
from metropace.studies.measures.results import Bottleneck
from metropace.studies.simulation.recording import Recording

NAMED = 5
ON_TIME_S = 5.0
QUEUE_GAP_S = 20.0  # a queue moves in steps, so the train ahead need not be waiting in the same second
QUEUE_MEMORY_S = 120.0  # its tail still waits after its head has cleared
WORST_SPELL_S = 900.0
HEADWAYS_AROUND = 3  # on either side of the worst moment


def costly_waits(recording: Recording) -> Iterator[Wait]:
    """Yield the waits of the measured period, but for those after which the next arrival was on time.

    Where a timetable has time to spare, trains may follow each other closely and still lose nothing.
    """
    arrivals = defaultdict(list)
    for call in sorted(recording.ending.calls, key=lambda call: call.arrival_s):
        arrivals[call.visit.stop].append(call)
    for wait in recording.ending.waits:
        if wait.time_s < recording.start_s:
            continue
        calls = arrivals[wait.stop]
        coming = bisect.bisect(calls, (wait.time_s, False), key=lambda call: (call.arrival_s, _is_late(call)))
        if coming == len(calls) or _is_late(calls[coming]):
            yield wait


def _is_late(call: CallRecord) -> bool:
    return call.arrival_s - call.visit.arrival_s > ON_TIME_S


def bottlenecks(waits: Iterable[Wait], line: Line, timetable: Timetable) -> list[Bottleneck]:
    """Return the stops that cost most, the worst first. `waits` are in order of time."""
    lost_s = _by_head(waits, line)
    rows = []
    for stop in sorted(lost_s, key=lambda stop: (-len(lost_s[stop]), stop))[:NAMED]:
        worst_s = _worst_moment_s(lost_s[stop])
        rows.append(
            Bottleneck(
                stop=stop,
                station=line.stops[stop].station,
                lost_s=len(lost_s[stop]),
                time_s=worst_s,
                time=clock_text(worst_s)[:-3],
                timetabled_headway_s=_headway_s(timetable, stop, worst_s),
            )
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
    for wait in waits:
        stop = wait.stop
        time_s = wait.time_s
        ahead = max(onward[stop], key=last_s.__getitem__, default=None)
        if ahead is not None and time_s - last_s[ahead] <= QUEUE_GAP_S:
            heads[stop] = heads[ahead]
        elif time_s - last_s[stop] > QUEUE_GAP_S or time_s - last_s[heads[stop]] > QUEUE_MEMORY_S:
            heads[stop] = stop
        last_s[stop] = time_s
        lost[heads[stop]].append(time_s)
    return lost


def _worst_moment_s(times_s: list[float]) -> float:
    """Return the median of the waits in the spell that has most."""
    ends = np.searchsorted(times_s, np.add(times_s, WORST_SPELL_S))
    first = int((ends - np.arange(len(ends))).argmax())
    return float(times_s[(first + int(ends[first]) - 1) // 2])


def _headway_s(timetable: Timetable, stop: str, time_s: float) -> float | None:
    visits = (visit for duty in timetable.duties.values() for visit in duty.visits)
    arrivals_s = np.sort([visit.arrival_s for visit in visits if visit.stop == stop])
    at = int(np.searchsorted(arrivals_s, time_s))
    headways_s = np.diff(arrivals_s[max(at - HEADWAYS_AROUND, 0) : at + HEADWAYS_AROUND])
    return float(np.median(headways_s)) if len(headways_s) else None
