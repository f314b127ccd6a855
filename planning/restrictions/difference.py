"""A restriction's cost as the difference between two runs of each leg that it slows."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from hashlib import blake2b

import numpy as np

from metropace.planning.restrictions.losses import Loss, Stretch, Traffic, total, trains_through
from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import LegKey
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.runs import Run, coasting_run, run_under

USUAL_MARGIN = 0.04  # on a leg that the timetable does not use


class Difference:
    """With the delay accepted, both runs are on the fastest level.

    With the timetable kept, both take the timetable's time on the least energy. If the restricted train
    cannot, it runs on the fastest level and is late by the rest. On a leg with listed speed profiles, each
    run is instead the slowest level that keeps the time.
    """

    def __init__(
        self, railway: Railway, stretches: Sequence[Stretch], traffic: Traffic, keep_timetable: bool
    ) -> None:
        self._railway, self._traffic, self._keep_timetable = railway, traffic, keep_timetable
        self._limits: dict[LegKey, dict[str, Floats]] = defaultdict(dict)
        self._free: dict[LegKey, Run] = {}
        self._by_names: dict[tuple[LegKey, frozenset[str]], tuple[float, float]] = {}
        self._by_run: dict[tuple[LegKey, bytes], tuple[float, float]] = {}
        self.trains: dict[str, dict[LegKey, float]] = {each.name: {} for each in stretches}  # on its legs
        for stretch in stretches:
            for key, course in railway.courses.items():
                if (slowed := course.restricted([stretch.zone])) is not course:
                    limits, trains = self._limits[key], self.trains[stretch.name]
                    limits[stretch.name] = np.minimum(
                        slowed.limit_m_s, limits.get(stretch.name, course.limit_m_s)
                    )
                    trains[key] = max(trains.get(key, 0), trains_through(stretch, key, traffic))

    def gain(self, repaired: frozenset[str], standing: frozenset[str]) -> Loss:
        gains, left = [], standing - repaired
        for key in sorted({key for name in repaired for key in self.trains[name]}):
            trains = max(self.trains[name].get(key, 0) for name in repaired)
            (before_s, before_j), (after_s, after_j) = self._cost(key, standing), self._cost(key, left)
            gains.append(Loss.of(trains, before_s - after_s, before_j - after_j))
        return total(gains)

    def rivals(self, name: str) -> frozenset[str]:
        return frozenset(other for key in self.trains[name] for other in self._limits[key])

    def run(self, key: LegKey, standing: frozenset[str]) -> Run:
        return self._driven(key, self._fastest(key, standing))

    def _fastest(self, key: LegKey, standing: frozenset[str]) -> Run:
        course = replace(self._railway.courses[key], limit_m_s=self._limit_m_s(key, standing))
        try:
            return self._railway.fastest_run(course)
        except ImpossibleRun as failure:
            names = ", ".join(repr(name) for name in self._limits[key] if name in standing)
            raise ImpossibleRun(f"under {names}, {failure}") from None

    def _driven(self, key: LegKey, fastest: Run) -> Run:
        if not self._keep_timetable or self._allowed_s(key) <= fastest.run_s:
            return fastest
        if self._railway.profile_fits[key]:
            runs = [run_under(fastest.course, run.speed_m_s) for run in self._railway.levels[key]]
            allowed_s = self._allowed_s(key) + self._railway.settings.levels.arrival_tolerance_s
            return runs[slowest_level_within(tuple(run.run_s for run in runs), allowed_s)]
        if key not in self._free:
            self._free[key] = coasting_run(self._railway.courses[key], self._allowed_s(key))
        if np.all(self._free[key].speed_m_s <= fastest.course.limit_m_s):  # nothing is in its way
            return self._free[key]
        return coasting_run(fastest.course, self._allowed_s(key))

    def _allowed_s(self, key: LegKey) -> float:
        return self._traffic.run_s.get(key) or self._railway.level_times_s[key][0] * (1 + USUAL_MARGIN)

    def _limit_m_s(self, key: LegKey, standing: frozenset[str]) -> Floats:
        limit_m_s = self._railway.courses[key].limit_m_s.copy()
        for name, lower in self._limits[key].items():
            if name in standing:
                np.minimum(limit_m_s, lower, out=limit_m_s)
        return limit_m_s

    def _cost(self, key: LegKey, standing: frozenset[str]) -> tuple[float, float]:
        """Time and energy. Sets of restrictions that leave the same fastest run allow the same runs."""
        here = key, standing.intersection(self._limits[key])
        if here not in self._by_names:
            fastest = self._fastest(key, standing)
            # The ATO's own fastest level need not be the fastest at every point.
            bound_m_s = fastest.course.limit_m_s if self._railway.own_levels else fastest.speed_m_s
            mark = key, blake2b(bound_m_s.tobytes()).digest()
            if mark not in self._by_run:
                # Not the optimised run's own time, which is a few milliseconds out either way.
                run_s = max(fastest.run_s, self._allowed_s(key) if self._keep_timetable else 0)
                auxiliary_j = run_s * self._railway.stock.auxiliary_w
                self._by_run[mark] = run_s, self._driven(key, fastest).net_j + auxiliary_j
            self._by_names[here] = self._by_run[mark]
        return self._by_names[here]
