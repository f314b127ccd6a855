"""A plan shifts each stop's timetabled times by the same amount for every train."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from metropace.railway.line import LegKey, Restriction
from metropace.railway.network import Switch


class Circuit(NamedTuple):
    """A circuit is the loop that the timetable repeats, and a lap is one train's journey round it.

    It starts at the turn-back with the most time to spare.
    """

    stops: tuple[str, ...]
    dwells_s: tuple[float, ...]
    runs_s: tuple[float, ...]  # of the leg after each stop
    turns: tuple[bool, ...]  # whether a trip ends at each stop
    trains: int
    headway_s: float  # the usual one

    @property
    def cycle_s(self) -> float:
        return sum(self.dwells_s) + sum(self.runs_s)

    @property
    def legs(self) -> list[LegKey]:
        """Return the leg after each stop. The last leads back to the first stop."""
        return list(itertools.pairwise((*self.stops, self.stops[0])))


class Conditions(NamedTuple):
    """These are what a plan is made for. When they change, it is made again."""

    circuit: Circuit
    tripped: tuple[str, ...] = ()  # substations
    restrictions: tuple[Restriction, ...] = ()
    fixed_levels: tuple[int, ...] = ()  # the ATS's own on each leg, where a command's level has no effect
    fixed_departures: bool = False  # a command's departure has no effect, so trains keep the timetable's
    switches: tuple[Switch, ...] = ()  # the listed rectifiers and feeders that are not as the site has them


class Offset(NamedTuple):
    """A plan puts a stop's times this long after the timetable's."""

    arrival_s: float
    departure_s: float


class Plan(NamedTuple):
    """A plan gives a dwell and a running time for each stop of a circuit, in the circuit's order."""

    conditions: Conditions
    dwells_s: tuple[float, ...]
    runs_s: tuple[float, ...]
    obstacle: str = ""  # the limit that no plan could keep, if that is why these are the timetable's times

    @staticmethod
    def as_timetabled(conditions: Conditions, obstacle: str = "") -> "Plan":
        """Return the plan that changes nothing."""
        circuit = conditions.circuit
        return Plan(conditions, dwells_s=circuit.dwells_s, runs_s=circuit.runs_s, obstacle=obstacle)

    @property
    def offsets_s(self) -> Mapping[str, Offset]:
        """Return each stop's offset. The earliest departure is on time, so none is before the timetable."""
        circuit = self.conditions.circuit
        offsets = {}
        arrival_s = 0.0
        for index, stop in enumerate(circuit.stops):
            departure_s = arrival_s + self.dwells_s[index] - circuit.dwells_s[index]
            offsets[stop] = Offset(arrival_s, departure_s)
            arrival_s = departure_s + self.runs_s[index] - circuit.runs_s[index]
        earliest_s = min(offset.departure_s for offset in offsets.values())
        return {
            stop: Offset(offset.arrival_s - earliest_s, offset.departure_s - earliest_s)
            for stop, offset in offsets.items()
        }
