"""The network made linear, so that thousands of candidate departures can be priced in a cycle."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metropace.railway.line import Track
from metropace.railway.network import Network
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.physics.loadflow import LoadFlow, place_origins

PROBE_SPACING_M = 50.0
PROBE_A = 100.0


class Feeding:
    """What a watt drawn at each probed place does, found by load flow with all rectifiers conducting.

    The loss that two trains cause together is 2 × p × p' × weights[place] · drops[place'].
    """

    def __init__(self, network: Network | None, tracks: Mapping[str, Track]) -> None:
        self.names = [each.name for each in network.substations] if network else []
        self._places = np.zeros(1)
        self.drops = self.weights = np.zeros(
            (1, len(self.names))
        )  # at each busbar, as a share of its voltage
        self.own_loss = np.zeros(1)  # per square watt
        self.watts_per_drop = np.zeros(len(self.names))  # of each substation; 0 if it is out
        self._busbar_drops = np.zeros((len(self.names),) * 2)
        if network and any(each.in_service and each.tracks for each in network.substations):
            self._probe(network, tracks)

    def _probe(self, network: Network, tracks: Mapping[str, Track]) -> None:
        volts = float(np.mean([each.no_load_v for each in network.substations]))
        alike = tuple(replace(each, no_load_v=volts, inverter_v=np.inf) for each in network.substations)
        solver = LoadFlow(replace(network, substations=alike, current_limit_v=None), tracks)
        places, origins = [], place_origins(tracks)
        for name, track in tracks.items():
            feeds_m = [each.position_m for each in alike if name in each.tracks]
            positions_m = np.union1d(
                np.arange(track.start_m, track.end_m, PROBE_SPACING_M), [*feeds_m, track.end_m]
            )
            places.append(origins[name] + positions_m[solver.supplied(name, positions_m) > 0])
        self._places = np.concatenate(places)
        flow = solver.solve_series(self._places[:, None], np.full((len(self._places), 1), PROBE_A * volts))
        drawn_w = flow.rectifier_w[:, None]
        self.drops = np.where(flow.substation_v > 0, 1 - flow.substation_v / volts, 0) / drawn_w
        self.own_loss = (1 - flow.train_v[:, 0] / volts) / drawn_w[:, 0]
        at_busbars = [solver.place(each.tracks[0], each.position_m) if each.tracks else 0.0 for each in alike]
        self._busbar_drops = self.drops[self.cells(np.array(at_busbars))]
        self.weights = self.drops @ np.linalg.pinv(self._busbar_drops, rcond=1e-6)
        self.watts_per_drop = np.array([each.in_service * volts**2 / each.resistance_ohm for each in alike])

    def circulating(self, network: Network) -> Floats:
        """As drops: what each substation gives because its no-load voltage is above the others'."""
        no_load_v = np.array([each.no_load_v for each in network.substations])
        above = no_load_v / no_load_v.mean() - 1
        return np.asarray(above - (above * self.watts_per_drop) @ self._busbar_drops)

    def cells(self, places: Floats) -> Ints:
        """The probed place nearest to each."""
        return np.searchsorted((self._places[1:] + self._places[:-1]) / 2, places)
