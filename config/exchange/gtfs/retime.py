"""Makes published times workable by moving some later, each as little as it must.

Times that are workable stay as they are, so a timetable survives being exported and imported again.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from metropace.config.exchange.gtfs import assumed
from metropace.railway.line import LegKey
from metropace.railway.settings.timetabling import CLEARANCE_S

TOLERANCE_S = 0.5  # as `check` allows


@dataclass
class Stay:
    """One train at one stop."""

    stop: str
    arrival_s: int
    departure_s: int
    least_s: int  # that it must stand there
    arrival_cause: str = ""  # of a move
    departure_cause: str = ""


class _Event(NamedTuple):
    """Events sort by time, and a departure comes before an arrival at the same time."""

    time_s: int
    arriving: bool
    train: int
    number: int  # of the train's stay


def is_runnable(run_s: float, fastest_s: float) -> bool:
    return run_s >= fastest_s - TOLERANCE_S


def retime(
    trains: Sequence[Sequence[Stay]], fastest_s: Mapping[LegKey, float], with_berths: Collection[str]
) -> None:
    """Move the stays' times in place. Trains keep their order on a leg, and take a platform in turn."""
    free_s: dict[str, float] = defaultdict(lambda: -math.inf)
    last_run_s: dict[LegKey, tuple[float, float]] = defaultdict(lambda: (-math.inf, -math.inf))
    events = [
        _Event(time_s=stays[0].arrival_s, arriving=True, train=train, number=0)
        for train, stays in enumerate(trains)
    ]
    heapq.heapify(events)
    wanted_s = [[stay.departure_s for stay in stays] for stays in trains]
    while events:
        event = heapq.heappop(events)
        train = event.train
        number = event.number
        stay = trains[train][number]
        if event.arriving:
            if stay.stop not in with_berths:
                _arrive(stay, free_s[stay.stop], "platform")
            _leave(stay, stay.arrival_s + stay.least_s, stay.arrival_cause or "dwell")
            free_s[stay.stop] = stay.departure_s + CLEARANCE_S
            heapq.heappush(events, event._replace(time_s=stay.departure_s, arriving=False))
        elif number + 1 < len(trains[train]):
            following = trains[train][number + 1]
            key = (stay.stop, following.stop)
            run_s = following.arrival_s - wanted_s[train][number]
            least_s = math.ceil(fastest_s[key] * (1 + assumed.RUNNING_MARGIN))
            runnable = is_runnable(run_s, fastest_s[key])
            left_s, arrived_s = last_run_s[key]
            _leave(stay, left_s + CLEARANCE_S, "headway")
            cause = stay.departure_cause if runnable else "running time"
            _arrive(following, stay.departure_s + (min(run_s, least_s) if runnable else least_s), cause)
            _arrive(following, arrived_s + 1, "overtaking")
            last_run_s[key] = stay.departure_s, following.arrival_s
            heapq.heappush(
                events, _Event(time_s=following.arrival_s, arriving=True, train=train, number=number + 1)
            )


def _arrive(stay: Stay, earliest_s: float, cause: str) -> None:
    if earliest_s > stay.arrival_s:
        stay.arrival_s = int(earliest_s)
        stay.arrival_cause = cause


def _leave(stay: Stay, earliest_s: float, cause: str) -> None:
    if earliest_s > stay.departure_s:
        stay.departure_s = int(earliest_s)
        stay.departure_cause = cause
