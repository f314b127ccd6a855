"""The load that all trains are expected to put on the network in each second of the next few minutes."""

import copy
import math
from collections.abc import Sequence

import numpy as np

from metropace.control.energy.linear_network import LinearNetwork
from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from metropace.control.tuning.search import LOAD_BEYOND_RUN_S, LONGEST_LOAD_FORECAST_S
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats, Ints, kernel


class ExpectedLoad:
    """The line's power and each busbar's drop, for each second from `now_s`.

    The network is linear, so a run can be added or taken out without touching the others.
    """

    def __init__(self, profiles: Profiles, network: LinearNetwork) -> None:
        self._profiles = profiles
        self._network = network
        self._circulating: Floats = np.zeros(len(network.substations))
        self._circulating_in: Network | None = None  # the network for which that was worked out
        seconds = min(profiles.power_w.shape[1] + LOAD_BEYOND_RUN_S, LONGEST_LOAD_FORECAST_S)
        self.now_s = 0.0
        self.line_w = np.zeros(seconds)
        self.drops = np.zeros((seconds, len(network.substations)))
        self.probes = network.nearest_probes(profiles.place)  # for each second of each profile

    def reset(self, now_s: float, places: Floats, auxiliary_w: float, measured: Network | None) -> None:
        """Begin again with no runs, and the auxiliaries of a train at each place.

        `measured` is the network with its no-load voltages as the meters show them.
        """
        network = self._network
        if measured and measured is not self._circulating_in:
            self._circulating = network.circulating_drops(measured)
            self._circulating_in = measured
        drops_per_w = network.drops[network.nearest_probes(places)].sum(axis=0)
        self.now_s = now_s
        self.line_w[:] = auxiliary_w * len(places)
        self.drops[:] = drops_per_w * auxiliary_w + self._circulating

    def add(self, runs: Sequence[ExpectedRun]) -> None:
        self._change(runs, sign=1.0)

    def remove(self, runs: Sequence[ExpectedRun]) -> None:
        self._change(runs, sign=-1.0)

    def without(self, run: ExpectedRun) -> "ExpectedLoad":
        """Return a copy that lacks this run."""
        rest = copy.copy(self)
        rest.line_w = self.line_w.copy()
        rest.drops = self.drops.copy()
        rest.remove([run])
        return rest

    def _change(self, runs: Sequence[ExpectedRun], sign: float) -> None:
        driven = [run for run in runs if run.row != NO_ROW]
        _add_runs(
            starts_s=np.array([run.start_s - self.now_s for run in driven], float),
            rows=np.array([run.row for run in driven], int),
            sign=sign,
            run_s=self._profiles.run_s,
            power_w=self._profiles.power_w,
            probes=self.probes,
            drops_per_w=self._network.drops,
            line_w=self.line_w,
            drops=self.drops,
        )


@kernel
def _add_runs(
    starts_s: Floats,
    rows: Ints,
    sign: float,
    run_s: Floats,
    power_w: Floats,
    probes: Ints,
    drops_per_w: Floats,
    line_w: Floats,
    drops: Floats,
) -> None:
    """Add to `line_w` and `drops` the part of each run that they cover. It starts on the nearest second."""
    for index in range(len(rows)):
        row = rows[index]
        start = math.floor(starts_s[index] + 0.5)
        for second in range(max(0, -start), min(int(run_s[row]) + 1, len(line_w) - start)):
            drawn_w = sign * power_w[row, second]
            probe = probes[row, second]
            line_w[start + second] += drawn_w
            for busbar in range(drops.shape[1]):
                drops[start + second, busbar] += drawn_w * drops_per_w[probe, busbar]
