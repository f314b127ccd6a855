"""ACTREM's limits on a plan, and those that come from sharing the ATS's timetable."""

from functools import cached_property

import numpy as np

from metropace.control.plans.plan import Circuit
from metropace.control.tracking.dwells import busiest_dwells_s
from metropace.railway.line import StopKind
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats

# Equal service allows 5 s more lateness where times are public. The rest is for the delays of the day.
PUBLIC_LATENESS_S = 2.5


class PlanLimits:
    """The ATS keeps its cycle, so the circuit's first stop absorbs whatever a plan adds or saves.

    Arrays have the circuit's stops as their last axis, and may hold many plans.
    """

    def __init__(self, railway: Railway, circuit: Circuit) -> None:
        self._settings = railway.settings
        self._circuit = circuit
        actrem = railway.settings.actrem
        stops = [railway.line.stops[name] for name in circuit.stops]
        self.dwells_s, self.runs_s = np.array(circuit.dwells_s), np.array(circuit.runs_s)
        self.passengers = np.array([stop.kind is StopKind.PLATFORM for stop in stops])
        self.platforms = self.passengers & ~np.array(circuit.turns)
        self.least_dwells_s = least_s = np.array([stop.min_dwell_s for stop in stops])
        self.min_dwells_s = np.where(self.platforms, np.maximum(least_s, actrem.min_dwell_s), least_s)
        busiest_s = np.minimum(busiest_dwells_s(railway, circuit), self.dwells_s)
        self.min_dwells_s = np.maximum(self.min_dwells_s, busiest_s)
        self.max_dwells_s = np.where(
            self.platforms, np.maximum(self.min_dwells_s, actrem.max_dwell_s), np.inf
        )

    def closed(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        """The dwells, with the first set so that the cycle is the timetable's."""
        dwells_s = dwells_s.copy()
        dwells_s[..., 0] = self._circuit.cycle_s - dwells_s[..., 1:].sum(axis=-1) - runs_s.sum(axis=-1)
        return dwells_s

    def out_of_reach(self, longest_runs_s: Floats) -> bool:
        """Whether even these runs gain more on the timetable than offsets and longer dwells can take up."""
        added_dwells_s = self.dwells_s[self.platforms].sum() * (
            self._settings.actrem.max_dwell_sum_percent / 100 - 1
        )
        absorbed_s = self._settings.limits.plan_offset_s * (~self.platforms).sum()
        return bool((self.runs_s - longest_runs_s).sum() > added_dwells_s + absorbed_s)

    def excess_s(self, dwells_s: Floats, runs_s: Floats) -> Floats:
        """By how much closed plans break the limits: 0 if they keep them all."""
        return np.asarray(sum(self.excesses_s(dwells_s, runs_s).values()))

    @cached_property
    def _offset_limit_text(self) -> str:
        limits = self._settings.limits
        if limits.keeps_public_times:
            return "keeping to the public times (set limits.max_plan_offset_s to move them)"
        return f"moving the timetable by at most {limits.plan_offset_s:g} s (limits.max_plan_offset_s)"

    def excesses_s(self, dwells_s: Floats, runs_s: Floats) -> dict[str, Floats]:
        """By how much closed plans break each limit, which is named as a planner would look it up."""
        actrem, cycle_s = self._settings.actrem, self._circuit.cycle_s
        nominal_s = self.dwells_s[self.platforms].sum()
        dwell_sum_s = dwells_s[..., self.platforms].sum(axis=-1)
        own_cycle_s = cycle_s + self.dwells_s[0] - dwells_s[..., 0]  # before the turn-back absorbs the change
        longest = min(actrem.max_cycle_percent / 100, 100 / (100 - actrem.max_capacity_loss_percent))
        offsets_s = np.cumsum(dwells_s - self.dwells_s + np.roll(runs_s - self.runs_s, 1, axis=-1), axis=-1)
        moved_s = np.ptp(offsets_s, axis=-1) - self._settings.limits.plan_offset_s
        if self._settings.limits.keeps_public_times and self.passengers.any():
            arrivals_s = offsets_s - offsets_s.min(axis=-1, keepdims=True) - (dwells_s - self.dwells_s)
            lateness_s = np.maximum(arrivals_s[..., self.passengers], 0).mean(axis=-1)
            moved_s = np.maximum(moved_s, lateness_s - PUBLIC_LATENESS_S)
        excesses_s = {
            "the least dwells (stops.csv and actrem.min_dwell_s)": (self.min_dwells_s - dwells_s).max(
                axis=-1
            ),
            "the longest dwell (actrem.max_dwell_s)": (dwells_s - self.max_dwells_s).max(axis=-1),
            "the least sum of dwells (actrem.min_dwell_sum_percent)": (
                nominal_s * actrem.min_dwell_sum_percent / 100 - dwell_sum_s
            ),
            "the greatest sum of dwells (actrem.max_dwell_sum_percent)": (
                dwell_sum_s - nominal_s * actrem.max_dwell_sum_percent / 100
            ),
            "the shortest cycle (actrem.min_cycle_percent)": (
                cycle_s * actrem.min_cycle_percent / 100 - own_cycle_s
            ),
            "the longest cycle (actrem.max_cycle_percent and max_capacity_loss_percent)": (
                own_cycle_s - cycle_s * longest
            ),
            self._offset_limit_text: moved_s,
        }
        return {limit: np.maximum(excess_s - 1e-6, 0) for limit, excess_s in excesses_s.items()}
