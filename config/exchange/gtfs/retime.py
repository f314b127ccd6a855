"""Makes published times workable by moving some later, each as little as it must.

Times that are workable stay as they are, so a timetable survives being exported and imported again.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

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


def is_runnable(run_s: float, fastest_s: float) -> bool:
    return run_s >= fastest_s - TOLERANCE_S


def retime(
    trains: Sequence[Sequence[Stay]], fastest_s: Mapping[LegKey, float], with_berths: Collection[str]
) -> None:
    """In place. Trains keep their order on a leg, and take a platform one at a time."""
    free_s: dict[str, float] = defaultdict(lambda: -math.inf)
    last_run_s: dict[LegKey, tuple[float, float]] = defaultdict(lambda: (-math.inf, -math.inf))
    # Each event is a time, whether it is an arrival, the train and the number of its stay.
    events = [(stays[0].arrival_s, True, train, 0) for train, stays in enumerate(trains)]
    heapq.heapify(events)
    wanted_s = [[stay.departure_s for stay in stays] for stays in trains]
    while events:
        _, arriving, train, number = heapq.heappop(events)
        stay = trains[train][number]
        if arriving:
            if stay.stop not in with_berths:
                _arrive(stay, free_s[stay.stop], "platform")
            _leave(stay, stay.arrival_s + stay.least_s, stay.arrival_cause or "dwell")
            free_s[stay.stop] = stay.departure_s + CLEARANCE_S
            heapq.heappush(events, (stay.departure_s, False, train, number))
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
            heapq.heappush(events, (following.arrival_s, True, train, number + 1))


def _arrive(stay: Stay, earliest_s: float, cause: str) -> None:
    if earliest_s > stay.arrival_s:
        stay.arrival_s, stay.arrival_cause = int(earliest_s), cause


def _leave(stay: Stay, earliest_s: float, cause: str) -> None:
    if earliest_s > stay.departure_s:
        stay.departure_s, stay.departure_cause = int(earliest_s), cause
