"""The plant's traction supply, and what its substations measure."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from metropace.railway.line import Track
from metropace.railway.network import Network, Switch
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.parts import whole_of
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import Flow, LoadFlow


class Supply:
    """The network with its breakers as they stand, its last load flow, and its energy meters."""

    def __init__(self, network: Network, tracks: Mapping[str, Track]) -> None:
        self._network = network
        self._tracks = tracks
        self._opened: set[Switch] = set()
        self._columns = {each.name: index for index, each in enumerate(network.substations)}
        self._energy_j = np.zeros(len(network.substations))
        # By substation, and then by rectifier. Only substations that list their rectifiers are here.
        self._rectifiers_j = {
            each.name: dict.fromkeys(each.load_shares, 0.0) for each in network.substations if each.rectifiers
        }
        self._switch()
        self.flow = self._solver.solve(np.empty(0), np.empty(0))

    def set_breaker(self, substation: str, closed: bool, rectifier: str = "", feeder: str = "") -> None:
        """Open a breaker, or put it back as the site has it. With no part's name, it is every rectifier's."""
        opening = Switch(substation, closed=False, rectifier=rectifier, feeder=feeder)
        if closed:
            self._opened.discard(opening)
        else:
            self._opened.add(opening)
        self._switch()

    def _switch(self) -> None:
        network = self._network.switched(list(self._opened))
        self._solver = LoadFlow(network, self._tracks)
        self._unlimited = LoadFlow(replace(network, current_limit_v=None), self._tracks)

    def solve(self, places: Floats, powers_w: Floats, already_limited: bool = False) -> Flow:
        self.flow = (self._unlimited if already_limited else self._solver).solve(places, powers_w)
        return self.flow

    def meter(self) -> None:
        """Count the last solution for one second."""
        self._energy_j = self._energy_j + self.flow.substation_w  # a new array: readings keep the old one
        if self._rectifiers_j:
            self._rectifiers_j = {name: self._counted_on(name) for name in self._rectifiers_j}

    def _counted_on(self, substation: str) -> dict[str, float]:
        """Return the totals of a substation's rectifiers after one more second."""
        column = self._columns[substation]
        power_w = float(self.flow.substation_w[column])
        shares = self._solver.network.substations[column].load_shares
        return {
            name: total_j + shares[name] * power_w for name, total_j in self._rectifiers_j[substation].items()
        }

    def readings(self, source_time_s: float | None = None) -> "Readings":
        return Readings(
            self._columns, self._solver.network, self.flow, self._energy_j, self._rectifiers_j, source_time_s
        )


class Readings(Mapping[str, Mapping[Quantity, Reading]]):
    """The substations' readings at one instant, worked out on demand: most controllers never look."""

    def __init__(
        self,
        columns: dict[str, int],
        network: Network,
        flow: Flow,
        energy_j: Floats,
        rectifiers_j: Mapping[str, Mapping[str, float]],
        source_time_s: float | None,
    ) -> None:
        self._columns = columns
        self._network = network
        self._flow = flow
        self._energy_j = energy_j
        self._rectifiers_j = rectifiers_j
        self._source_time_s = source_time_s

    def __getitem__(self, substation: str) -> Mapping[Quantity, Reading]:
        column = self._columns[substation]
        flow = self._flow
        switched = self._network.substations[column]
        values = {
            Quantity.VOLTAGE: flow.substation_v[column],
            Quantity.CURRENT: flow.substation_a[column],
            Quantity.POWER: flow.substation_w[column],
            Quantity.ENERGY: self._energy_j[column],
            Quantity.BREAKER: switched.in_service,
        }
        readings = {quantity: self._reading(value) for quantity, value in values.items()}
        parts: dict[Quantity, Mapping[str, float]] = {}
        if switched.rectifiers:
            shares = switched.load_shares
            for quantity in (Quantity.CURRENT, Quantity.POWER):
                parts[quantity] = {name: share * values[quantity] for name, share in shares.items()}
            parts[Quantity.ENERGY] = self._rectifiers_j[substation]
            parts[Quantity.BREAKER] = {each.name: each.closed for each in switched.rectifiers}
        if switched.feeders:
            parts[Quantity.FEEDERS] = {each.name: each.closed for each in switched.feeders}
        for quantity, own in parts.items():
            readings[quantity] = whole_of(
                quantity, {name: self._reading(value) for name, value in own.items()}
            )
        return readings

    def _reading(self, value: float) -> Reading:
        return Reading(value=float(value), quality=Quality.GOOD, source_time_s=self._source_time_s, age_s=0.0)

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)
