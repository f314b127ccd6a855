"""A plan shifts each stop's timetabled times by the same amount for every train."""

from collections.abc import Mapping
from typing import NamedTuple

from metropace.railway.line import Restriction


class Circuit(NamedTuple):
    """The loop that the timetable repeats. It starts at the turn-back with the most time to spare."""

    stops: tuple[str, ...]
    dwells_s: tuple[float, ...]
    runs_s: tuple[float, ...]  # of the leg after each stop
    turns: tuple[bool, ...]  # whether a trip ends at each stop
    trains: int
    headway_s: float  # the usual one

    @property
    def cycle_s(self) -> float:
        return sum(self.dwells_s) + sum(self.runs_s)


class Conditions(NamedTuple):
    """What a plan is made for. When they change, it is made again."""

    circuit: Circuit
    tripped: tuple[str, ...] = ()  # substations
    restrictions: tuple[Restriction, ...] = ()


class Plan(NamedTuple):
    conditions: Conditions
    dwells_s: tuple[float, ...]  # in the circuit's order
    runs_s: tuple[float, ...]
    obstacle: str = ""  # the limit that no plan could keep, if that is why these are the timetable's times

    @property
    def offsets_s(self) -> Mapping[str, tuple[float, float]]:
        """After the timetable, of each stop's arrival and departure. The earliest departure is on time."""
        circuit = self.conditions.circuit
        offsets, arrival_s = {}, 0.0
        for index, stop in enumerate(circuit.stops):
            departure_s = arrival_s + self.dwells_s[index] - circuit.dwells_s[index]
            offsets[stop] = (arrival_s, departure_s)
            arrival_s = departure_s + self.runs_s[index] - circuit.runs_s[index]
        earliest_s = min(departure_s for _, departure_s in offsets.values())
        return {stop: (arrive - earliest_s, leave - earliest_s) for stop, (arrive, leave) in offsets.items()}
