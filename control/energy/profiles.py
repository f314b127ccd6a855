"""Every level of every leg, sampled each second, in the arrays that kernels read."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from metropace.railway.line import LegKey, Track
from metropace.railway.model import LevelTable
from metropace.railway.physics.loadflow import place_origins

NO_ROW = -1  # It stands for no run at all, as at the end of a duty.
INSIDE_M = 1e-3  # Places stay this far inside a leg, so that rounding cannot put a train off its track.


@dataclass(slots=True)
class ExpectedRun:
    """A train is expected to drive the profile in this row, from this time."""

    start_s: float
    row: int


class Profiles:
    """A *profile* is one level of one leg, and fills one row of each array.

    A leg's levels are consecutive rows, the fastest first. Columns are seconds since the departure. After the
    arrival a row keeps its last place and energy, and draws no power. Auxiliaries are left out.
    """

    def __init__(self, levels: LevelTable, tracks: Mapping[str, Track]) -> None:
        runs = [run for each in levels.values() for run in each]
        self.levels = len(runs) // len(levels)
        self.first_row = {key: index * self.levels for index, key in enumerate(levels)}
        self._legs = list(levels)
        self.run_s = np.array([run.run_s for run in runs])
        self.net_j = np.array([run.net_j for run in runs])
        seconds = np.arange(math.ceil(self.run_s.max()) + 2.0)
        self.place = np.empty((len(runs), len(seconds)))
        self.energy_j = np.empty((len(runs), len(seconds)))  # since the departure
        origins = place_origins(tracks)
        for row, run in enumerate(runs):
            leg = run.course.leg
            distance_m, _, self.energy_j[row] = run.at(seconds)
            distance_m = np.clip(distance_m, INSIDE_M, leg.length_m - INSIDE_M)
            self.place[row] = origins[leg.track] + leg.from_m + leg.direction * distance_m
        self.power_w = np.diff(self.energy_j, append=self.energy_j[:, -1:])

    def leg_of(self, row: int) -> LegKey:
        return self._legs[row // self.levels]

    def level_of(self, row: int) -> int:
        return row % self.levels

    def end_s(self, run: ExpectedRun) -> float:
        """Return when the run's profile is over."""
        return run.start_s + float(self.run_s[run.row])
