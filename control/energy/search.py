"""The live search: try every wait and level for one train, and take the cheapest.

The cost function is stated in `costs`. Trains choose one after another, and each sees the choices before it.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from metropace.control.energy import costs
from metropace.control.energy.costs import Stage
from metropace.control.energy.linear_network import LinearNetwork
from metropace.control.energy.load import ExpectedLoad
from metropace.control.energy.partners import Partner, Partners
from metropace.control.energy.profiles import NO_ROW, ExpectedRun, Profiles
from metropace.control.tuning import search as tuning
from metropace.control.tuning.prices import LATENESS_SHARE_WITHOUT_LEVELS, tuning_for
from metropace.railway.ats import Levers
from metropace.railway.directives import PowerLimit
from metropace.railway.model import Railway
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats, Records


class Choice(NamedTuple):
    """A departure and a level, with what explains them."""

    departure_s: float
    level: int
    wait_s: float = 0.0  # after it could have left
    limit: PowerLimit | None = None  # the one without which it would wait less
    lost_s: float = 0.0  # how much later it arrives than it would with no limit
    partner: Partner | None = None  # the train without whose run it would wait less


class _Candidate(NamedTuple):
    """A place in a table of costs, which has a row for each start and a column for each level."""

    start: int
    level: int


class _NetworkCosts(NamedTuple):
    network_j: Floats  # by start and level
    overloads_j: Floats  # by limit, start and level


class DepartureSearch:
    """The search for one set of profiles, breakers and levers. Make another when any of them changes."""

    def __init__(self, railway: Railway, profiles: Profiles, network: Network | None, levers: Levers) -> None:
        self._railway = railway
        self._profiles = profiles
        self._levels = profiles.levels if levers.level else 1  # rows to try, from a stage's first
        self._network = LinearNetwork(network, railway.line.tracks)
        self._partners = Partners(profiles)
        self._prices = _prices(railway, network, levers, self._levels)
        self._runs: dict[str, list[ExpectedRun]] = {}  # by train, as they stand in the load
        self.load = ExpectedLoad(profiles, self._network)
        self._lateness_share = 1.0 if levers.level else LATENESS_SHARE_WITHOUT_LEVELS
        self.set_priority(railway.settings.full.energy_priority)
        self.set_limits(())

    def set_priority(self, energy_priority: float) -> None:
        self._prices["lateness_w"] = (
            self._lateness_share * tuning_for(self._railway, energy_priority).lateness_w
        )

    def set_limits(self, limits: Sequence[PowerLimit]) -> None:
        """Price these limits from now on. One on a substation that the network lacks is not priced."""
        substations = self._network.substations
        self._waits_s = np.array(tuning.WAITS_UNDER_LIMIT_S if limits else tuning.WAITS_S, float)
        self._limits = [each for each in limits if each.substation is None or each.substation in substations]
        self._limit_records = np.zeros(len(self._limits), costs.LIMIT)
        for record, limit in zip(self._limit_records, self._limits, strict=True):
            if limit.substation is None:
                record["busbar"] = costs.WHOLE_LINE
                record["limit_w"] = tuning.LINE_MARGIN * limit.limit_w
            else:
                busbar = substations.index(limit.substation)
                record["busbar"] = busbar
                record["watts_per_drop"] = self._network.watts_per_drop[busbar]
                record["limit_w"] = tuning.SUBSTATION_MARGIN * limit.limit_w

    def warm_up(self) -> None:
        """Load the kernels now, so that no cycle waits for them."""
        runs = {"": [ExpectedRun(start_s=0.0, row=0)]}
        self.expect(runs, now_s=0.0, places=np.empty(0), auxiliary_w=0.0, measured=None)
        stage = Stage(
            arrival_s=0.0, departure_s=0.0, least_dwell_s=0.0, extra_dwell_s=0.0, urgency=1.0, first_row=0
        )
        self.choose("", [stage, stage._replace(first_row=NO_ROW)], earliest_s=0.0, latest_s=0.0)

    def expect(
        self,
        runs: dict[str, list[ExpectedRun]],
        *,
        now_s: float,
        places: Floats,
        auxiliary_w: float,
        measured: Network | None,
    ) -> None:
        """Build the load from each train's runs, the present one first, and its auxiliaries at its place."""
        self._runs = dict(runs)
        self.load.reset(now_s, places, auxiliary_w, measured)
        self.load.add([run for own in runs.values() for run in own])
        self._prices["usual_line_w"] = self.load.line_w.sum() / len(self.load.line_w)

    def choose(
        self,
        train: str,
        stages: Sequence[Stage],
        earliest_s: float,
        latest_s: float,
        allowance_s: float = math.inf,
    ) -> Choice:
        """Return the best departure from the first stage, and put it in the load for later choices to see.

        Power limits may put the train's next arrival back by `allowance_s` at most.
        """
        first_row = stages[0].first_row
        self.load.remove(self._runs[train])
        starts_s = earliest_s + self._waits_s[self._waits_s <= max(latest_s - earliest_s, 0)]
        own_j = self._own_costs_j(stages, starts_s)
        among_others = self._network_costs(starts_s, first_row, self.load)
        costs_j = among_others.network_j + own_j

        best = unlimited = _cheapest(costs_j)
        limit = None
        lost_s = 0.0
        if self._limits:
            overloads_j = among_others.overloads_j
            losses_s = self._later_arrivals_s(starts_s, first_row, than=unlimited)
            best = _cheapest(np.where(losses_s <= allowance_s, costs_j + overloads_j.sum(axis=0), np.inf))
            lost_s = max(0.0, float(losses_s[best.start, best.level]))
            if best.start > unlimited.start:
                limit = self._most_relieved(overloads_j, unlimited, best)

        run = ExpectedRun(start_s=float(starts_s[best.start]), row=first_row + best.level)
        partner = None
        if best.start > 0 and limit is None:
            up_to_best = slice(best.start + 1)
            partner = self._partner(train, run, first_row, starts_s[up_to_best], own_j[up_to_best])
        self._runs[train] = [run, *self._runs[train][1:]]
        self.load.add(self._runs[train])
        return Choice(
            departure_s=run.start_s,
            level=self._profiles.level_of(run.row),
            wait_s=run.start_s - earliest_s,
            limit=limit,
            lost_s=lost_s,
            partner=partner,
        )

    def level_alone(self, stages: Sequence[Stage], departure_s: float) -> int:
        """Return the best level with no regard to the other trains."""
        best = _cheapest(self._own_costs_j(stages, np.array([departure_s], float)))
        return self._profiles.level_of(stages[0].first_row + best.level)

    def _later_arrivals_s(self, starts_s: Floats, first_row: int, than: _Candidate) -> Floats:
        """Return how much more of the train's time each candidate takes than the given one."""
        ends_s = starts_s[:, None] + self._profiles.run_s[first_row : first_row + self._levels]
        return np.asarray(ends_s - ends_s[than.start, than.level])

    def _most_relieved(self, overloads_j: Floats, unlimited: _Candidate, best: _Candidate) -> PowerLimit:
        spared_j = overloads_j[:, unlimited.start, unlimited.level] - overloads_j[:, best.start, best.level]
        return self._limits[int(spared_j.argmax())]

    def _partner(
        self, train: str, run: ExpectedRun, first_row: int, starts_s: Floats, own_j: Floats
    ) -> Partner | None:
        """Name the train that explains why the last of these starts was chosen, if there is one.

        A train is named only if, with its run taken out of the load, an earlier start would be better.
        """
        others = {name: runs for name, runs in self._runs.items() if name != train}
        partner = self._partners.likeliest(run, unheld_s=float(starts_s[0]), others=others)
        if partner is None:
            return None
        without = self._network_costs(starts_s, first_row, self.load.without(partner.run))
        costs_j = sum(without.overloads_j, start=without.network_j) + own_j
        return partner if costs_j[:-1].min() < costs_j[-1].min() else None

    def _own_costs_j(self, stages: Sequence[Stage], starts_s: Floats) -> Floats:
        return costs.own_costs(
            starts_s=starts_s,
            stages=np.array(list(map(tuple, stages)), costs.STAGE),
            prices=self._prices,
            run_s=self._profiles.run_s,
            net_j=self._profiles.net_j,
        )

    def _network_costs(self, starts_s: Floats, first_row: int, others: ExpectedLoad) -> _NetworkCosts:
        network_j = np.zeros((len(starts_s), self._levels))
        overloads_j = np.zeros((len(self._limits), len(starts_s), self._levels))
        costs.network_costs(
            starts_s=starts_s - others.now_s,
            first_row=first_row,
            prices=self._prices,
            limits=self._limit_records,
            run_s=self._profiles.run_s,
            power_w=self._profiles.power_w,
            probes=others.probes,
            drops=self._network.drops,
            weights=self._network.weights,
            own_loss=self._network.own_loss,
            others_line_w=others.line_w,
            others_drops=others.drops,
            network_j=network_j,
            overloads_j=overloads_j,
        )
        return _NetworkCosts(network_j=network_j, overloads_j=overloads_j)


def _cheapest(costs_j: Floats) -> _Candidate:
    """Return the cheapest candidate. A tie goes to the earliest start, and then to the fastest level."""
    start, level = divmod(int(costs_j.argmin()), costs_j.shape[1])
    return _Candidate(start=start, level=level)


def _prices(railway: Railway, network: Network | None, levers: Levers, levels: int) -> Records:
    """Gather the numbers of the cost function in an array of one record, which is how a kernel reads them."""
    shared = tuning_for(railway)
    prices = np.zeros(1, costs.PRICES)
    prices["levels"] = levels
    if levers.departure:
        prices["early_s"] = railway.settings.limits.early_departure_s
        prices["lead_s"] = shared.lead_s
    prices["lingering"] = tuning.LINGERING_LATENESS
    prices["phase_w_per_s"] = shared.phase_w_per_s
    prices["largest_phase_error_s"] = tuning.LARGEST_PHASE_ERROR_S
    prices["earliest_deviation_s"] = tuning.EARLIEST_DEVIATION_S
    prices["latest_deviation_s"] = tuning.LATEST_DEVIATION_S
    prices["extra_dwell_quarters"] = tuning.EXTRA_DWELL_QUARTERS
    prices["negligible_w"] = tuning.NEGLIGIBLE_POWER_W
    prices["waste_below_w"] = 0.0 if _wastes_surplus(network) else -math.inf
    prices["peak_per_w"] = shared.peak_per_w
    prices["overload_per_w"] = shared.overload_per_w
    return prices


def _wastes_surplus(network: Network | None) -> bool:
    """Return whether braking power that no train takes goes to rheostats, for want of an inverter."""
    if network is None:
        return False
    return not any(each.in_service and math.isfinite(each.inverter_v) for each in network.substations)
