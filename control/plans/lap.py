"""Prices one lap of a plan, by the load flow of a whole fleet that repeats it a headway apart.

At time t, train k is where the first train will be at t + k × headway. So the line repeats itself every
headway, and the fleet's energy over one headway is that of one lap:

    energy = headway × mean(rectifiers − inverters + curtailed)
    peaks  = headway × price × mean(max(rectifiers − mean(rectifiers), 0)²)

Curtailed power counts, because starving a train is no saving. The means are over the instants of a headway,
and over a few samples in which the departures are scattered as passengers would scatter them.
"""

import math
from typing import NamedTuple

import numpy as np

from metropace.control.energy.profiles import Profiles
from metropace.control.plans.plan import Conditions
from metropace.control.tuning.plans import (
    LAP_STEP_S,
    MOST_SCATTER_DEVIATIONS,
    MOST_SCATTER_S,
    SCATTER_SAMPLES,
)
from metropace.control.tuning.prices import tuning_for
from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints, kernel
from metropace.railway.physics.loadflow import LoadFlow


class LapCost(NamedTuple):
    """With no network, these are at the pantographs and not at the rectifiers."""

    energy_j: float  # auxiliaries included. It is infinite if the network cannot feed the lap
    peaks_j: float  # the price of its power peaks


class Lap:
    """This prices the plans for one set of conditions."""

    def __init__(self, railway: Railway, conditions: Conditions) -> None:
        circuit = conditions.circuit
        tracks = railway.line.tracks
        self._profiles = Profiles(railway.levels_under(conditions.restrictions), tracks)
        self._first_rows = np.array([self._profiles.first_row[leg] for leg in circuit.legs])
        self._auxiliary_w = railway.stock.auxiliary_w
        self._peak_per_w = tuning_for(railway).peak_per_w
        self._flow = None
        if railway.network:
            network = railway.network.switched(conditions.switches).without(conditions.tripped)
            self._flow = LoadFlow(network, tracks)
        self._scatter_s = _scatter_s(len(circuit.stops), railway.settings.full.extra_dwell_s)

        # The cycle must hold a whole number of headways, and a headway a whole number of steps.
        trains = max(1, round(circuit.cycle_s / circuit.headway_s))
        self._headway_s = circuit.cycle_s / trains
        instants = max(1, round(self._headway_s / LAP_STEP_S))
        self._step_s = self._headway_s / instants
        self._places = np.empty((SCATTER_SAMPLES * instants, trains))
        self._powers_w = np.empty_like(self._places)

    @property
    def level_runs_s(self) -> Floats:
        """Return the running times under the restrictions, by leg of the circuit and by level."""
        rows: Ints = self._first_rows[:, None] + np.arange(self._profiles.levels)
        return self._profiles.run_s[rows]

    def cost(self, dwells_s: Floats, runs_s: Floats, levels: Ints) -> LapCost:
        """Price the lap in which trains keep these times, and run each leg on this level."""
        departures_s = np.cumsum(dwells_s + runs_s) - runs_s - dwells_s[0]
        _lay_out(
            departures_s=departures_s + self._scatter_s,
            rows=self._first_rows + levels,
            energy_j=self._profiles.energy_j,
            place=self._profiles.place,
            step_s=self._step_s,
            places=self._places,
            powers_w=self._powers_w,
        )
        self._powers_w += self._auxiliary_w
        if self._flow is None:
            bought_w = net_w = self._powers_w.sum(axis=1)
        else:
            try:
                flow = self._flow.solve_series(self._places, self._powers_w)
            except SupplyError:
                return LapCost(energy_j=math.inf, peaks_j=0.0)
            bought_w = flow.rectifier_w
            net_w = bought_w - flow.inverter_w + flow.curtailed_w
        surge_w = np.maximum(bought_w - bought_w.mean(), 0)
        return LapCost(
            energy_j=float(net_w.mean()) * self._headway_s,
            peaks_j=float(np.mean(surge_w**2)) * self._peak_per_w * self._headway_s,
        )


def _scatter_s(stops: int, extra_dwell_s: float) -> Floats:
    """Return how far each departure is off its plan, by sample and by stop.

    Every plan meets the same samples, and each sample has its opposite, so that they favour no plan.
    """
    draws = np.random.default_rng(0).standard_normal((SCATTER_SAMPLES // 2, stops))
    draws = draws.clip(-MOST_SCATTER_DEVIATIONS, MOST_SCATTER_DEVIATIONS)
    return np.concatenate([draws, -draws]) * min(extra_dwell_s, MOST_SCATTER_S)


@kernel
def _lay_out(
    departures_s: Floats,
    rows: Ints,
    energy_j: Floats,
    place: Floats,
    step_s: float,
    places: Floats,
    powers_w: Floats,
) -> None:
    """Fill `places` and `powers_w`, which have a row for each instant of each sample.

    The lap is cut into headways, and each is one train's column. `rows` gives each leg's row in `energy_j`
    and `place`, which are those of `Profiles`.
    """
    samples, legs = departures_s.shape
    instants = len(places) // samples
    trains = places.shape[1]
    longest_s = energy_j.shape[1] - 1.001  # just short of a profile's end, so that a next second exists
    for sample in range(samples):
        for leg in range(legs):
            row = rows[leg]
            start_s = departures_s[sample, leg]
            if leg + 1 < legs:
                end_s = departures_s[sample, leg + 1]
            else:
                end_s = departures_s[sample, 0] + instants * trains * step_s
            before_j = 0.0
            for tick in range(math.floor(start_s / step_s), math.floor(end_s / step_s)):
                elapsed_s = min((tick + 1) * step_s - start_s, longest_s)
                second = int(elapsed_s)
                so_far_j = energy_j[row, second]
                so_far_j += (energy_j[row, second + 1] - so_far_j) * (elapsed_s - second)
                instant = sample * instants + tick % instants
                train = tick // instants % trains
                places[instant, train] = place[row, max(second - 1, 0)]  # about the middle of the step
                powers_w[instant, train] = (so_far_j - before_j) / step_s
                before_j = so_far_j
