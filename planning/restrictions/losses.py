"""What restrictions are, and what they cost."""

import itertools
import statistics
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from metropace.railway.line import LegKey, Restriction
from metropace.railway.timetable import Timetable
from metropace.railway.units import J_PER_KWH


@dataclass(frozen=True)
class Stretch:
    """One row of the list. Those of one name are repaired together, as are both ways of a single track."""

    name: str
    zone: Restriction
    trains_per_day: float | None = None  # in the place of the timetable's
    approach_m_s: float | None = None  # these two are for the closed form
    exit_m_s: float | None = None


class Loss(NamedTuple):
    """In a day. The energy is what the trains take: at the pantograph, or as fuel."""

    minutes: float = 0.0
    kwh: float = 0.0

    @classmethod
    def of(cls, trains: float, delay_s: float, energy_j: float) -> "Loss":
        return cls(trains * delay_s / 60, trains * energy_j / J_PER_KWH)


def total(losses: Iterable[Loss]) -> Loss:
    parts = list(losses)
    if not parts:
        return Loss()
    return Loss(minutes=sum(part.minutes for part in parts), kwh=sum(part.kwh for part in parts))


class Costing(Protocol):
    def gain(self, repaired: frozenset[str], standing: frozenset[str]) -> Loss:
        """Of lifting `repaired`, when `standing`, which includes them, are in force."""

    def rivals(self, name: str) -> frozenset[str]:
        """Those whose gain may change when this one is lifted."""


class Traffic(NamedTuple):
    """Of the legs that have any."""

    trains: Mapping[LegKey, int]
    run_s: Mapping[LegKey, float]  # the median that the timetable allows


def traffic_of(timetable: Timetable | None) -> Traffic:
    runs_s = defaultdict(list)
    for trip in timetable.timed_trips if timetable else ():
        for before, after in itertools.pairwise(trip.calls):
            runs_s[before.stop, after.stop].append(after.arrival_s - before.departure_s)
    return Traffic(
        {key: len(each) for key, each in runs_s.items()},
        {key: statistics.median(each) for key, each in runs_s.items()},
    )


def trains_through(stretch: Stretch, leg: LegKey, traffic: Traffic) -> float:
    return traffic.trains.get(leg, 0) if stretch.trains_per_day is None else stretch.trains_per_day
