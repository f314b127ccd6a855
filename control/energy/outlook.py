"""The power that all trains are expected to draw over the next few minutes, and the best way to join it."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metropace.control.energy import search
from metropace.control.energy.feeding import Feeding
from metropace.control.energy.partners import Partner, Partners
from metropace.control.energy.profiles import Profiles
from metropace.control.tuning.prices import tuning_for
from metropace.railway.directives import PowerLimit
from metropace.railway.model import Railway
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats, Ints

LONGEST_OUTLOOK_S = 400
WAITS_S = np.arange(13.0)
WAITS_UNDER_LIMIT_S = np.concatenate([WAITS_S, np.arange(14.0, 41.0, 2)])
# The linear model knows no losses, and other trains do not leave quite as forecast. The line's margin is
# thin, because with a wider one every train waits for every other and the service falls behind.
SUBSTATION_MARGIN, LINE_MARGIN = 0.72, 0.88

Runs = list[tuple[float, int]]  # the start of each, and its row in the profiles; -1 for none


class Stage(NamedTuple):
    """Laid out as `search.STAGE`."""

    arrival_s: float
    departure_s: float
    least_dwell_s: float
    extra_dwell_s: float
    urgency: float  # times the price of arriving late
    row: int


class Choice(NamedTuple):
    departure_s: float
    level: int
    wait_s: float = 0.0  # after it could have left
    limit: PowerLimit | None = None  # without which it would wait less
    lost_s: float = 0.0  # how much later it arrives than it would with no limit
    partner: Partner | None = None  # without whose run it would wait less


class Outlook:
    def __init__(self, railway: Railway) -> None:
        self._railway = railway
        tuning = tuning_for(railway)
        self._prices = np.zeros(1, search.PRICES)
        self._prices[["early", "lead", "lateness", "phase", "peak", "overload"]] = (
            *(railway.settings.limits.early_departure_s, tuning.lead_s, tuning.lateness_w),
            *(tuning.phase_w_per_s, tuning.peak_per_w, tuning.overload_per_w),
        )
        self._runs: dict[str, Runs] = {}  # by train
        self._now_s = 0.0

    def set_model(self, profiles: Profiles, network: Network | None) -> None:
        self.profiles, self._feeding = profiles, Feeding(network, self._railway.line.tracks)
        self._partners = Partners(profiles)
        self._cells = self._feeding.cells(profiles.place)
        self._matrices = np.array([self._feeding.drops, self._feeding.weights])
        seconds = min(profiles.power_w.shape[1] + 60, LONGEST_OUTLOOK_S)
        self._seconds = np.zeros((seconds, len(self._feeding.names) + 1))
        self._prices["levels"] = profiles.levels
        wastes = network and not any(
            each.in_service and math.isfinite(each.inverter_v) for each in network.substations
        )
        self._prices["waste_below"] = 0.0 if wastes else -math.inf
        self.set_limits(())

    def set_priority(self, energy_priority: float) -> None:
        self._prices["lateness"] = tuning_for(self._railway, energy_priority).lateness_w

    def warm_up(self, network: Network | None) -> None:
        """Load the kernels now, so that no cycle waits for them."""
        self.rebuild(0.0, {"": [(0.0, 0)]}, self.profiles.place[0, :1], 0.0, network)
        self.choose("", [Stage(0.0, 0.0, 0.0, 0.0, 1.0, 0), Stage(0.0, 0.0, 0.0, 0.0, 1.0, -1)], 0.0, 0.0)

    def set_limits(self, limits: Sequence[PowerLimit]) -> None:
        names, watts = self._feeding.names, self._feeding.watts_per_drop
        self._limits = [limit for limit in limits if limit.substation in (None, *names)]
        rows = []
        for substation, limit_w in self._limits:
            if substation is None:
                rows.append((len(names), 1.0, LINE_MARGIN * limit_w))
            else:
                column = names.index(substation)
                rows.append((column, watts[column], SUBSTATION_MARGIN * limit_w))
        self._limit_rows = np.array(rows, search.LIMIT)
        self._waits_s = WAITS_UNDER_LIMIT_S if limits else WAITS_S

    def rebuild(
        self,
        now_s: float,
        runs: dict[str, Runs],
        places: Floats,
        auxiliary_w: float,
        network: Network | None,
    ) -> None:
        """`network` is the modelled one, with its no-load voltages as measured."""
        self._now_s, self._runs = now_s, runs
        feeding = self._feeding
        circulating = feeding.circulating(network) if network else 0.0
        self._seconds[:, :-1] = feeding.drops[feeding.cells(places)].sum(axis=0) * auxiliary_w + circulating
        self._seconds[:, -1] = auxiliary_w * len(places)
        self._add([run for each in runs.values() for run in each], 1.0)
        self._prices["usual_line"] = self._seconds[:, -1].mean()

    def choose(
        self,
        train: str,
        stages: Sequence[Stage],
        earliest_s: float,
        latest_s: float,
        allowance_s: float = math.inf,
    ) -> Choice:
        """The best departure from the first stage. Later decisions in this cycle then see it.

        Power limits may put the train's next arrival back by `allowance_s` at most.
        """
        profiles, first_row = self.profiles, stages[0].row
        own = self._runs[train]
        self._add(own, -1.0)
        starts_s = earliest_s + self._waits_s[self._waits_s <= max(latest_s - earliest_s, 0)]
        network_j = self._network_costs_j(starts_s, first_row, self._seconds)
        own_j = self._own_costs_j(stages, starts_s)
        costs_j, overloads_j = network_j[0] + own_j, network_j[1:]
        index, level = free_index, free_level = _cheapest(costs_j)
        limit, lost_s = None, 0.0
        if self._limits:
            arrivals_s = starts_s[:, None] + profiles.run_s[first_row : first_row + profiles.levels]
            losses_s = arrivals_s - arrivals_s[free_index, free_level]
            limited_j = np.where(losses_s <= allowance_s, costs_j + overloads_j.sum(axis=0), np.inf)
            index, level = _cheapest(limited_j)
            lost_s = max(0.0, float(losses_s[index, level]))
        if index > free_index:
            spared_j = overloads_j[:, free_index, free_level] - overloads_j[:, index, level]
            limit = self._limits[int(spared_j.argmax())]
        start_s = float(starts_s[index])
        own[0] = (start_s, first_row + level)
        partner = None
        if index and limit is None:
            partner = self._partner(train, starts_s[: index + 1], first_row, own_j[: index + 1])
        self._add(own, 1.0)
        return Choice(
            start_s, level, wait_s=start_s - earliest_s, limit=limit, lost_s=lost_s, partner=partner
        )

    def _partner(self, train: str, starts_s: Floats, first_row: int, own_j: Floats) -> Partner | None:
        """For the last of the starts. A train is named only if, without its run, an earlier one is better."""
        others = {name: runs for name, runs in self._runs.items() if name != train}
        found = self._partners.likeliest(self._runs[train][0], starts_s[0], others)
        if found is None:
            return None
        (partner, run), without = found, self._seconds.copy()
        self._add([run], -1.0, without)
        costs_j = self._network_costs_j(starts_s, first_row, without).sum(axis=0) + own_j
        return partner if costs_j[:-1].min() < costs_j[-1].min() else None

    def _network_costs_j(self, starts_s: Floats, first_row: int, seconds: Floats) -> Floats:
        profiles = self.profiles
        return search.network_costs(
            *(starts_s - self._now_s, first_row, self._prices, profiles.run_s, profiles.power_w, self._cells),
            *(self._matrices, self._feeding.own_loss, self._limit_rows, seconds),
        )

    def level_alone(self, stages: Sequence[Stage], departure_s: float) -> int:
        """The best level with no regard to the other trains."""
        return int(self._own_costs_j(stages, np.array([departure_s])).argmin())

    def _own_costs_j(self, stages: Sequence[Stage], starts_s: Floats) -> Floats:
        profiles = self.profiles
        return search.own_costs(
            starts_s,
            np.array(list(map(tuple, stages)), search.STAGE),
            self._prices,
            profiles.run_s,
            profiles.net_j,
        )

    def _add(self, runs: Runs, sign: float, seconds: Floats | None = None) -> None:
        profiles = self.profiles
        starts_s = np.array([start_s - self._now_s for start_s, _ in runs])
        rows: Ints = np.array([row for _, row in runs], np.int64)
        drops, seconds = self._feeding.drops, self._seconds if seconds is None else seconds
        search.add_runs(starts_s, rows, sign, profiles.run_s, profiles.power_w, self._cells, drops, seconds)


def _cheapest(costs_j: Floats) -> tuple[int, int]:
    """The numbers of the start and of the level."""
    return divmod(int(costs_j.argmin()), int(costs_j.shape[1]))
