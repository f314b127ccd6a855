"""The load flow of a fleet that repeats one lap, a headway apart."""

import math

import numpy as np

from metropace.control.energy.profiles import Profiles
from metropace.control.plans.actrem import legs_of
from metropace.control.plans.plan import Conditions
from metropace.control.tuning.prices import tuning_for
from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats, Ints, kernel
from metropace.railway.physics.loadflow import LoadFlow

STEP_S = 3.0
SAMPLES = 6  # of the passengers' scatter, so that a plan does not lean on exact timing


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
    """Cut the lap into headways: each is one train's column, within one sample's block of rows."""
    samples, legs = departures_s.shape
    instants, trains = len(places) // samples, places.shape[1]
    last = energy_j.shape[1] - 1.001
    for sample in range(samples):
        for leg in range(legs):
            row, start_s = rows[leg], departures_s[sample, leg]
            end_s = departures_s[sample, (leg + 1) % legs] + (leg == legs - 1) * instants * trains * step_s
            before_j = 0.0
            for tick in range(math.floor(start_s / step_s), math.floor(end_s / step_s)):
                elapsed_s = min((tick + 1) * step_s - start_s, last)
                second = int(elapsed_s)
                so_far_j = energy_j[row, second]
                so_far_j += (energy_j[row, second + 1] - so_far_j) * (elapsed_s - second)
                instant, train = sample * instants + tick % instants, tick // instants % trains
                places[instant, train] = place[row, max(second - 1, 0)]
                powers_w[instant, train] = (so_far_j - before_j) / step_s
                before_j = so_far_j


class Lap:
    def __init__(self, railway: Railway, conditions: Conditions) -> None:
        circuit = conditions.circuit
        self.profiles = Profiles(railway.levels_under(conditions.restrictions), railway.line.tracks)
        self.legs = legs_of(circuit)
        self.first_rows = np.array([self.profiles.first_row[key] for key in self.legs])
        self._auxiliary_w = railway.stock.auxiliary_w
        self._peak_per_w = tuning_for(railway).peak_per_w
        network = railway.network
        self._flow = LoadFlow(network.without(conditions.tripped), railway.line.tracks) if network else None

        trains = max(1, round(circuit.cycle_s / circuit.headway_s))
        self._headway_s = circuit.cycle_s / trains
        instants = max(1, round(self._headway_s / STEP_S))
        self._step_s = self._headway_s / instants
        self._places, self._powers_w = np.empty((2, SAMPLES * instants, trains))
        scatter_s = np.random.default_rng(0).standard_normal((SAMPLES // 2, len(circuit.stops))).clip(-2, 2)
        self._scatter_s = np.concatenate([scatter_s, -scatter_s]) * min(
            railway.settings.full.extra_dwell_s, 4.0
        )

    def energy_j(self, departures_s: Floats, levels: Ints) -> tuple[float, float]:
        """Of one lap at the rectifiers, auxiliaries included; and the price of its power peaks.

        Without a network, it is that at the pantographs. It is infinite if the network cannot feed the lap.
        """
        profiles, rows = self.profiles, self.first_rows + levels
        scattered_s = departures_s + self._scatter_s
        _lay_out(
            scattered_s, rows, profiles.energy_j, profiles.place, self._step_s, self._places, self._powers_w
        )
        self._powers_w += self._auxiliary_w
        if self._flow is None:
            bought_w = net_w = self._powers_w.sum(axis=1)
        else:
            try:
                flow = self._flow.solve_series(self._places, self._powers_w)
            except SupplyError:
                return math.inf, 0.0
            bought_w = flow.rectifier_w
            net_w = bought_w - flow.inverter_w + flow.curtailed_w  # starving a train is no saving
        surge_w = np.maximum(bought_w - bought_w.mean(), 0)
        return float(net_w.mean()) * self._headway_s, float(
            np.mean(surge_w**2)
        ) * self._peak_per_w * self._headway_s
