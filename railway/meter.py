"""Energy from the readings of a substation's meter. The console, the metrics and the trial all count it here.

A meter shows a running total, which may be reset, roll over or be misread. So energy is the sum of the steps
from each reading to the next, and a step counts only if the substation could have made it:

    |step| <= V² / 4R × (time + lag)

V² / 4R is the most that any load can take from a source of no-load voltage V and resistance R. The time runs
from when the total last moved, because some meters move only every few minutes. The lag is how old a reading
may be. A rise is energy drawn. A fall is energy returned, and counts only where there is an inverter.

Any other step is a jump. It counts nothing, and counting goes on from the new total. If the total then goes
back towards where it was, the jump was a misreading, and the way back counts nothing either.

Where each rectifier has a meter, the steps of each are judged by themselves. In a sum, one meter's reset
could hide behind the others' rise.
"""

import math
from collections import defaultdict
from enum import Enum, auto
from typing import NamedTuple

from metropace.railway.model import Railway
from metropace.railway.network import Substation
from metropace.railway.observations import Quality, Reading
from metropace.railway.parts import parts_of

# A total that stood still for longer than a billing interval was idle. Were all that time allowed for,
# a reset after a night's rest could pass for energy returned.
LONGEST_STANDSTILL_S = 900.0


class StepKind(Enum):
    STEADY = auto()
    CATCH_UP = auto()  # it counts, but some of it must have flowed before the previous reading
    JUMP = auto()  # a reset, a roll-over or a misreading


class Step(NamedTuple):
    """What one reading added."""

    kind: StepKind
    net_j: float  # negative for energy returned, and zero for a jump


class Meter:
    """The energy through one meter of a substation since its first reading."""

    def __init__(self, substation: Substation, *, lag_s: float) -> None:
        self.drawn_j = 0.0  # this and the next never fall
        self.returned_j = 0.0
        self._most_w = substation.no_load_v**2 / substation.least_ohm / 4
        self._reversible = math.isfinite(substation.inverter_v)
        self._lag_s = lag_s
        self._total_j: float | None = None
        self._read_s = 0.0
        self._standstill_s = 0.0  # for how long the total had not moved, at the last reading
        self._before_jump_j: float | None = None  # until the total moves again

    @property
    def net_j(self) -> float:
        return self.drawn_j - self.returned_j

    @property
    def has_been_read(self) -> bool:
        return self._total_j is not None

    def read(self, reading: Reading, now_s: float) -> Step:
        """Take a reading of the total. One that is not good is passed over, and the next spans the gap."""
        if reading.quality is not Quality.GOOD or not math.isfinite(reading.value):
            return Step(kind=StepKind.STEADY, net_j=0.0)
        last_j = self._total_j
        elapsed_s = abs(now_s - self._read_s)
        self._total_j = reading.value
        self._read_s = now_s
        if last_j is None:
            return Step(kind=StepKind.STEADY, net_j=0.0)
        if reading.value == last_j:
            self._standstill_s = min(self._standstill_s + elapsed_s, LONGEST_STANDSTILL_S)
            return Step(kind=StepKind.STEADY, net_j=0.0)
        kind = self._judge(last_j=last_j, total_j=reading.value, elapsed_s=elapsed_s)
        self._standstill_s = 0.0
        if kind is StepKind.JUMP:
            self._before_jump_j = None if self._goes_back(last_j=last_j, total_j=reading.value) else last_j
            return Step(kind=kind, net_j=0.0)
        self._before_jump_j = None
        rise_j = reading.value - last_j
        if rise_j > 0:
            self.drawn_j += rise_j
        else:
            self.returned_j -= rise_j
        return Step(kind=kind, net_j=rise_j)

    def _judge(self, *, last_j: float, total_j: float, elapsed_s: float) -> StepKind:
        if total_j < last_j and not self._reversible:
            return StepKind.JUMP
        if self._goes_back(last_j=last_j, total_j=total_j):
            return StepKind.JUMP
        size_j = abs(total_j - last_j)
        if size_j <= self._most_w * (elapsed_s + self._lag_s):
            return StepKind.STEADY
        if size_j <= self._most_w * (self._standstill_s + elapsed_s + self._lag_s):
            return StepKind.CATCH_UP
        return StepKind.JUMP

    def _goes_back(self, *, last_j: float, total_j: float) -> bool:
        """Say whether the total is now nearer to what it was before a jump than to what it jumped to."""
        return self._before_jump_j is not None and abs(total_j - self._before_jump_j) < abs(total_j - last_j)


class SubstationMeter:
    """The energy through one substation, which has one meter or a meter for each rectifier."""

    def __init__(self, substation: Substation, *, lag_s: float) -> None:
        self._meters: dict[str, Meter] = defaultdict(lambda: Meter(substation, lag_s=lag_s))

    @property
    def drawn_j(self) -> float:
        return sum(meter.drawn_j for meter in self._meters.values())

    @property
    def net_j(self) -> float:
        return sum(meter.net_j for meter in self._meters.values())

    @property
    def has_been_read(self) -> bool:
        return any(meter.has_been_read for meter in self._meters.values())

    def read(self, reading: Reading, now_s: float) -> dict[str, Step]:
        """Return each meter's step, under its rectifier's name or else "". All count, or none does."""
        if reading.quality is not Quality.GOOD or not math.isfinite(reading.value):
            return {}
        totals = parts_of(reading) or {"": reading}
        return {name: self._meters[name].read(total, now_s) for name, total in totals.items()}


def meters_of(railway: Railway) -> dict[str, SubstationMeter]:
    """Return a new meter for each substation, by its name."""
    substations = railway.network.substations if railway.network else ()
    lag_s = railway.settings.full.stale_readings_s
    return {each.name: SubstationMeter(each, lag_s=lag_s) for each in substations}
