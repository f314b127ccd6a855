"""The speed restrictions that a train could run under, and its levels under them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from metropace.control.tracking.screening import NAME_LENGTH
from metropace.control.tuning.tracking import LONGEST_RUN_S, SLOWEST_RESTRICTION_M_S
from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import LegKey, Restriction
from metropace.railway.model import LevelTable, Railway
from metropace.railway.units import KM_H_PER_M_S


@dataclass(frozen=True, slots=True, eq=False)
class RunningLevels:
    """Each leg's levels, fastest first, as trains can run them under these restrictions."""

    restrictions: tuple[Restriction, ...]
    runs: LevelTable
    run_times_s: Mapping[LegKey, tuple[float, ...]]


class Restrictions:
    """Follows the restrictions that the ATS and the operators give, and leaves out the impossible ones."""

    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        self._wanted: tuple[Restriction, ...] = ()
        self.running = RunningLevels(restrictions=(), runs=railway.levels, run_times_s=railway.level_times_s)
        self.ignored: tuple[Restriction, ...] = ()

    def update(self, reported: tuple[Restriction, ...], imposed: tuple[Restriction, ...]) -> None:
        """Replace `running` if the restrictions that can be obeyed have changed."""
        if not (reported or imposed or self._wanted or self.ignored):
            return
        offered = (*reported, *imposed)
        wanted = tuple(dict.fromkeys(each for each in offered if self._is_well_formed(each)))
        if wanted != self._wanted:
            self._wanted = wanted
            self._take_up(wanted)
        self.ignored = tuple(each for each in offered if each not in self.running.restrictions)

    @property
    def fault(self) -> str:
        """Say which restrictions are being ignored, or nothing."""
        if not self.ignored:
            return ""
        first = self.ignored[0]
        place = f"from {first.start_m:g} to {first.end_m:g} m on track {first.track[:NAME_LENGTH]}"
        named = f"{first.speed_m_s * KM_H_PER_M_S:g} km/h {place}"
        if len(self.ignored) > 1:
            named += f" and {len(self.ignored) - 1} more"
        return f"ignoring restrictions that no train of this site could run under: {named}"

    def _is_well_formed(self, restriction: Restriction) -> bool:
        numbers = (restriction.start_m, restriction.end_m, restriction.speed_m_s)
        return (
            all(math.isfinite(number) for number in numbers)
            and restriction.track in self._railway.line.tracks
            and restriction.speed_m_s >= SLOWEST_RESTRICTION_M_S
        )

    def _take_up(self, wanted: tuple[Restriction, ...]) -> None:
        """Keep all but those that would stall a train, alone or with the ones before them."""
        kept = wanted
        runs = self._levels_under(wanted)
        if not runs:
            kept = ()
            runs = self._railway.levels
            for restriction in wanted:
                if lowered := self._levels_under((*kept, restriction)):
                    kept = (*kept, restriction)
                    runs = lowered
        if kept != self.running.restrictions:
            run_times_s = {leg: tuple(run.run_s for run in levels) for leg, levels in runs.items()}
            self.running = RunningLevels(restrictions=kept, runs=runs, run_times_s=run_times_s)

    def _levels_under(self, restrictions: tuple[Restriction, ...]) -> LevelTable | None:
        try:
            table = self._railway.levels_under(restrictions)
        except ImpossibleRun:
            return None
        if all(run.run_s < LONGEST_RUN_S for levels in table.values() for run in levels):
            return table
        return None
