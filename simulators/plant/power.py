"""The plant's traction supply, and what its substations measure."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from metropace.railway.line import Track
from metropace.railway.network import Network
from metropace.railway.observations import Quality, Quantity, Reading
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.loadflow import Flow, LoadFlow


class Supply:
    """The network with its breakers as they stand, its last load flow, and its energy meters."""

    def __init__(self, network: Network, tracks: Mapping[str, Track]) -> None:
        self._network = network
        self._tracks = tracks
        self._tripped: set[str] = set()
        self._columns = {each.name: index for index, each in enumerate(network.substations)}
        self._energy_j = np.zeros(len(network.substations))
        self._switch()
        self.flow = self._solver.solve(np.empty(0), np.empty(0))

    def set_breaker(self, substation: str, closed: bool) -> None:
        if closed:
            self._tripped.discard(substation)
        else:
            self._tripped.add(substation)
        self._switch()

    def _switch(self) -> None:
        network = self._network.without(self._tripped)
        self._solver = LoadFlow(network, self._tracks)
        self._unlimited = LoadFlow(replace(network, current_limit_v=None), self._tracks)

    def solve(self, places: Floats, powers_w: Floats, already_limited: bool = False) -> Flow:
        self.flow = (self._unlimited if already_limited else self._solver).solve(places, powers_w)
        return self.flow

    def meter(self) -> None:
        """Count the last solution for one second."""
        self._energy_j = self._energy_j + self.flow.substation_w  # a new array: readings keep the old one

    def readings(self, source_time_s: float | None = None) -> "Readings":
        return Readings(self._columns, self._solver.network, self.flow, self._energy_j, source_time_s)


class Readings(Mapping[str, Mapping[Quantity, Reading]]):
    """The substations' readings at one instant, worked out on demand: most controllers never look."""

    def __init__(
        self,
        columns: dict[str, int],
        network: Network,
        flow: Flow,
        energy_j: Floats,
        source_time_s: float | None,
    ) -> None:
        self._columns = columns
        self._network = network
        self._flow = flow
        self._energy_j = energy_j
        self._source_time_s = source_time_s

    def __getitem__(self, substation: str) -> Mapping[Quantity, Reading]:
        column = self._columns[substation]
        flow = self._flow
        values = {
            Quantity.VOLTAGE: flow.substation_v[column],
            Quantity.CURRENT: flow.substation_a[column],
            Quantity.POWER: flow.substation_w[column],
            Quantity.ENERGY: self._energy_j[column],
            Quantity.BREAKER: self._network.substations[column].in_service,
        }
        return {
            name: Reading(
                value=float(value), quality=Quality.GOOD, source_time_s=self._source_time_s, age_s=0.0
            )
            for name, value in values.items()
        }

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)
