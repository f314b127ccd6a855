"""Finds the other train that a wait is for. It explains a decision, and takes no part in making it."""

from collections.abc import Mapping, Sequence
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from metropace.control.tuning.search import LEAST_OVERLAP_J, LONGEST_START_S
from metropace.railway.physics.kernel import Floats, Ints


class Purpose(Enum):
    """A wait either meets the other train's braking, or avoids its start."""

    MEET_BRAKING = auto()
    AVOID_START = auto()


class Partner(NamedTuple):
    """The train that a wait is for."""

    train: str
    run: ExpectedRun
    purpose: Purpose
    stop: str  # the one that it brakes into, or starts from


class Partners:
    """Compares runs by their *overlap*: the lesser of two trains' powers, added up over the seconds."""

    def __init__(self, profiles: Profiles) -> None:
        self._profiles = profiles
        # With a second of no power at each end, any time outside a run can be clipped to its row.
        power_w = np.pad(profiles.power_w, ((0, 0), (1, 1)))
        self._span_s = power_w.shape[1]
        self._drawing_w = power_w.clip(0)
        self._starting_w = _first_acceleration_w(power_w)
        self._braking_w = _last_braking_w(power_w)

    def likeliest(
        self, chosen: ExpectedRun, unheld_s: float, others: Mapping[str, Sequence[ExpectedRun]]
    ) -> Partner | None:
        """Return the run whose braking the wait overlaps most newly, or whose start it most escapes.

        Without the wait, the chosen run would start at `unheld_s`.
        """
        trains = []
        runs = []
        for train, own in others.items():
            for run in own:
                if (
                    run.row != NO_ROW
                    and unheld_s - self._span_s < run.start_s < chosen.start_s + self._span_s
                ):
                    trains.append(train)
                    runs.append(run)
        if not runs:
            return None

        starts_s = np.array([run.start_s for run in runs])
        rows = np.array([run.row for run in runs])
        held = self._simultaneous(rows, lags_s=chosen.start_s - starts_s)
        unheld = self._simultaneous(rows, lags_s=unheld_s - starts_s)
        met_j = _added_overlap_j(self._drawing_w[chosen.row], self._braking_w, before=unheld, after=held)
        avoided_j = -_added_overlap_j(
            self._starting_w[chosen.row], self._starting_w, before=unheld, after=held
        )
        best_met = int(met_j.argmax())
        best_avoided = int(avoided_j.argmax())
        if max(met_j[best_met], avoided_j[best_avoided]) < LEAST_OVERLAP_J:
            return None
        if met_j[best_met] > avoided_j[best_avoided]:
            return self._partner(trains[best_met], runs[best_met], Purpose.MEET_BRAKING)
        return self._partner(trains[best_avoided], runs[best_avoided], Purpose.AVOID_START)

    def _simultaneous(self, rows: Ints, lags_s: Floats) -> Ints:
        """Return where each other run is in each second of one that starts its lag later, as flat indices."""
        seconds = np.rint(lags_s).astype(int)[:, None] + np.arange(self._span_s)
        within = np.minimum(np.maximum(seconds, 0), self._span_s - 1)
        return np.asarray(rows[:, None] * self._span_s + within)

    def _partner(self, train: str, run: ExpectedRun, purpose: Purpose) -> Partner:
        from_stop, to_stop = self._profiles.leg_of(run.row)
        stop = to_stop if purpose is Purpose.MEET_BRAKING else from_stop
        return Partner(train=train, run=run, purpose=purpose, stop=stop)


def _added_overlap_j(own_w: Floats, theirs_w: Floats, before: Ints, after: Ints) -> Floats:
    before_j = np.minimum(theirs_w.take(before), own_w).sum(axis=1)
    after_j = np.minimum(theirs_w.take(after), own_w).sum(axis=1)
    return np.asarray(after_j - before_j)


def _first_acceleration_w(padded_w: Floats) -> Floats:
    """Keep the power that each run draws from its start until it first eases off."""
    start = slice(1, min(LONGEST_START_S + 1, padded_w.shape[1] - 1))
    next_second_w = np.roll(padded_w, -1, axis=1)
    eased = np.logical_or.accumulate(next_second_w[:, start] <= 0, axis=1)
    starting_w = np.zeros_like(padded_w)
    starting_w[:, start] = np.where(eased, 0.0, padded_w[:, start].clip(0))
    return starting_w


def _last_braking_w(power_w: Floats) -> Floats:
    """Keep the power that each run gives as it brakes into its stop. Earlier braking is for speed limits."""
    backwards_w = power_w[:, ::-1]
    reached_braking = np.logical_or.accumulate(backwards_w < 0, axis=1)
    passed_braking = np.logical_or.accumulate(reached_braking & (backwards_w >= 0), axis=1)
    return np.ascontiguousarray(np.where(passed_braking, 0.0, (-backwards_w).clip(0))[:, ::-1])
