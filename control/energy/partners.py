"""Which other train a wait is for. It explains a decision, and takes no part in making it."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from metropace.control.energy.profiles import Profiles
from metropace.railway.physics.kernel import Floats

LONGEST_START_S = 40  # a train that draws for longer is holding its speed
LEAST_OVERLAP_J = 1e5

Run = tuple[float, int]  # its start, and its row in the profiles


class Partner(NamedTuple):
    train: str
    stop: str
    braking: bool  # into that stop, to be met; or else starting from it, to be avoided


class Partners:
    def __init__(self, profiles: Profiles) -> None:
        self._legs, self._levels = list(profiles.first_row), profiles.levels
        power_w = np.pad(profiles.power_w, ((0, 0), (1, 1)))  # so that nothing is drawn outside a run
        self._drawing_w = power_w.clip(0)
        eased = np.logical_or.accumulate(power_w[:, 2 : LONGEST_START_S + 2] <= 0, axis=1)
        self._starting_w = np.zeros_like(power_w)
        self._starting_w[:, 1 : eased.shape[1] + 1] = self._drawing_w[:, 1 : eased.shape[1] + 1] * ~eased
        # Only the last braking of a run is into its stop: the others are for speed limits.
        braked = np.logical_or.accumulate(power_w[:, ::-1] < 0, axis=1)
        earlier = np.logical_or.accumulate(braked & (power_w[:, ::-1] >= 0), axis=1)[:, ::-1]
        self._braking_w = (-power_w).clip(0) * ~earlier

    def likeliest(
        self, chosen: Run, unheld_s: float, others: Mapping[str, Sequence[Run]]
    ) -> tuple[Partner, Run] | None:
        """The run whose braking the wait overlaps most newly, or whose start it most escapes."""
        start_s, row = chosen
        span_s = self._drawing_w.shape[1]
        near = [
            (train, run)
            for train, runs in others.items()
            for run in runs
            if run[1] >= 0 and unheld_s - span_s < run[0] < start_s + span_s
        ]
        if not near:
            return None
        starts_s, rows = np.array([run for _, run in near]).T
        lags = np.rint(np.subtract.outer((start_s, unheld_s), starts_s)).astype(int)
        seconds = (lags[:, :, None] + np.arange(span_s)).clip(0, span_s - 1)
        cells = rows.astype(int)[:, None] * span_s + seconds
        met_j: Floats = np.minimum(self._braking_w.take(cells), self._drawing_w[row]).sum(axis=2)
        shared_j: Floats = np.minimum(self._starting_w.take(cells), self._starting_w[row]).sum(axis=2)
        gains_j = np.array([shared_j[1] - shared_j[0], met_j[0] - met_j[1]])
        braking, index = divmod(int(gains_j.argmax()), len(near))
        if gains_j[braking, index] < LEAST_OVERLAP_J:
            return None
        train, run = near[index]
        return Partner(train, self._legs[run[1] // self._levels][braking], bool(braking)), run
