"""Every level of every leg, sampled each second, in the arrays that kernels read."""

import math
from collections.abc import Mapping

import numpy as np

from metropace.railway.line import Track
from metropace.railway.model import LevelTable
from metropace.railway.physics.loadflow import place_origins


class Profiles:
    """A leg's levels are consecutive rows. After the arrival a row keeps its last value."""

    def __init__(self, levels: LevelTable, tracks: Mapping[str, Track]) -> None:
        runs = [run for each in levels.values() for run in each]
        self.levels = len(runs) // len(levels)
        self.first_row = {key: index * self.levels for index, key in enumerate(levels)}
        self.run_s = np.array([run.run_s for run in runs])
        self.net_j = np.array([run.net_j for run in runs])
        seconds = np.arange(math.ceil(self.run_s.max()) + 2.0)
        self.place = np.empty((len(runs), len(seconds)))
        self.energy_j = np.empty((len(runs), len(seconds)))  # since departure, without auxiliaries
        origins = place_origins(tracks)
        for row, run in enumerate(runs):
            leg = run.course.leg
            distance_m, _, self.energy_j[row] = run.at(seconds)
            # Kept just inside the leg, so that rounding cannot put a train off the end of its track.
            distance_m = np.clip(distance_m, 1e-3, leg.length_m - 1e-3)
            self.place[row] = origins[leg.track] + leg.from_m + leg.direction * distance_m
        self.power_w = np.diff(self.energy_j, append=self.energy_j[:, -1:])
