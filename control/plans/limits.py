"""The limits that every plan keeps: ACTREM's, and those that come from sharing the ATS's timetable.

A plan has dwells d and runs r, where the timetable has D and R. The ATS keeps its cycle, so the circuit's
first stop absorbs whatever a plan adds or saves. A plan whose first dwell is so set is *closed*:

    d[0] = cycle − Σ other dwells − Σ runs

    least dwell ≤ d ≤ longest dwell                       at each stop
    least sum ≤ Σ d ≤ greatest sum                        over the platforms at which no trip ends
    shortest ≤ cycle + D[0] − d[0] ≤ longest              the cycle before the first stop absorbs the change
    latest offset − earliest offset ≤ the site's limit    offset[i] = Σ (d − D) up to i + Σ (r − R) before i

Where times are public, the mean lateness of arrivals at platforms is limited too.
"""

from functools import cached_property

import numpy as np

from metropace.control.plans.plan import Circuit
from metropace.control.tracking.dwells import busiest_dwells_s
from metropace.control.tuning.plans import PUBLIC_LATENESS_S
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats

ROUNDING_S = 1e-6  # a plan that lies right on a limit keeps it

# Each limit is named as the user would look it up.
LEAST_DWELLS = "the least dwells (stops.csv and actrem.min_dwell_s)"
LONGEST_DWELL = "the longest dwell (actrem.max_dwell_s)"
LEAST_SUM = "the least sum of dwells (actrem.min_dwell_sum_percent)"
GREATEST_SUM = "the greatest sum of dwells (actrem.max_dwell_sum_percent)"
SHORTEST_CYCLE = "the shortest cycle (actrem.min_cycle_percent)"
LONGEST_CYCLE = "the longest cycle (actrem.max_cycle_percent and max_capacity_loss_percent)"
PUBLIC_TIMES = "keeping to the public times (set limits.max_plan_offset_s to move them)"


class PlanLimits:
    """This measures plans for one circuit against the limits.

    Arrays have the circuit's stops as their last axis, and may hold many plans.
    """

    def __init__(self, railway: Railway, circuit: Circuit) -> None:
        self._actrem = railway.settings.actrem
        self._limits = railway.settings.limits
        self._cycle_s = circuit.cycle_s
        self.timetabled_dwells_s = np.array(circuit.dwells_s)
        self.timetabled_runs_s = np.array(circuit.runs_s)

        stops = [railway.line.stops[name] for name in circuit.stops]
        self._platforms = np.array([stop.kind is StopKind.PLATFORM for stop in stops])
        self.through_platforms = self._platforms & ~np.array(circuit.turns)  # those at which no trip ends
        self._timetabled_sum_s = self.timetabled_dwells_s[self.through_platforms].sum()

        least_s = np.array([stop.min_dwell_s for stop in stops])
        least_s = np.where(self.through_platforms, np.maximum(least_s, self._actrem.min_dwell_s), least_s)
        # A plan need not give passengers more time than the timetable does.
        passengers_s = np.minimum(busiest_dwells_s(railway, circuit), self.timetabled_dwells_s)
        self.min_dwells_s = np.maximum(least_s, passengers_s)
        longest_s = np.maximum(self.min_dwells_s, self._actrem.max_dwell_s)
        self.max_dwells_s = np.where(self.through_platforms, longest_s, np.inf)

    def closed(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        """Return the dwells, with the first set so that the cycle is the timetable's."""
        dwells_s = dwells_s.copy()
        dwells_s[..., 0] = self._cycle_s - dwells_s[..., 1:].sum(axis=-1) - runs_s.sum(axis=-1)
        return dwells_s

    def out_of_reach(self, longest_runs_s: Floats) -> bool:
        """Return whether even these runs gain more time than offsets and longer dwells can take up."""
        added_dwells_s = self._timetabled_sum_s * (self._actrem.max_dwell_sum_percent / 100 - 1)
        absorbed_s = self._limits.plan_offset_s * np.count_nonzero(~self.through_platforms)
        return bool((self.timetabled_runs_s - longest_runs_s).sum() > added_dwells_s + absorbed_s)

    def excess_s(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        """Return by how much closed plans break the limits in all, which is 0 if they keep every one."""
        return np.asarray(sum(self.excesses_s(dwells_s, runs_s).values()))

    def excesses_s(self, dwells_s: Floats, runs_s: Floats) -> dict[str, Floats]:
        """Return by how much closed plans break each limit, under that limit's name."""
        actrem = self._actrem
        sum_s = dwells_s[..., self.through_platforms].sum(axis=-1)
        own_cycle_s = self._cycle_s + self.timetabled_dwells_s[0] - dwells_s[..., 0]
        # With the same fleet, capacity falls as the cycle grows.
        longest_share = min(actrem.max_cycle_percent / 100, 100 / (100 - actrem.max_capacity_loss_percent))
        excesses_s = {
            LEAST_DWELLS: (self.min_dwells_s - dwells_s).max(axis=-1),
            LONGEST_DWELL: (dwells_s - self.max_dwells_s).max(axis=-1),
            LEAST_SUM: self._timetabled_sum_s * actrem.min_dwell_sum_percent / 100 - sum_s,
            GREATEST_SUM: sum_s - self._timetabled_sum_s * actrem.max_dwell_sum_percent / 100,
            SHORTEST_CYCLE: self._cycle_s * actrem.min_cycle_percent / 100 - own_cycle_s,
            LONGEST_CYCLE: own_cycle_s - self._cycle_s * longest_share,
            self._offset_limit: self._offset_excess_s(dwells_s, runs_s),
        }
        return {limit: np.maximum(excess_s - ROUNDING_S, 0) for limit, excess_s in excesses_s.items()}

    @cached_property
    def _offset_limit(self) -> str:
        if self._limits.keeps_public_times:
            return PUBLIC_TIMES
        return f"moving the timetable by at most {self._limits.plan_offset_s:g} s (limits.max_plan_offset_s)"

    def _offset_excess_s(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        added_dwells_s = dwells_s - self.timetabled_dwells_s
        added_before_s = np.roll(runs_s - self.timetabled_runs_s, 1, axis=-1)  # on the leg into each stop
        departures_s = np.cumsum(added_dwells_s + added_before_s, axis=-1)
        excess_s: Floats = np.ptp(departures_s, axis=-1) - self._limits.plan_offset_s
        if self._limits.keeps_public_times and self._platforms.any():
            arrivals_s = departures_s - departures_s.min(axis=-1, keepdims=True) - added_dwells_s
            lateness_s = np.maximum(arrivals_s[..., self._platforms], 0).mean(axis=-1)
            excess_s = np.maximum(excess_s, lateness_s - PUBLIC_LATENESS_S)
        return excess_s


def most_broken(excesses_s: dict[str, Floats]) -> str:
    """Return the name of the limit that one plan breaks by the most, or nothing if it keeps them all."""
    limit = max(excesses_s, key=lambda name: float(excesses_s[name]))
    return limit if excesses_s[limit] > 0 else ""
