"""The network made linear, so that thousands of candidate departures can be priced in a cycle.

With every rectifier conducting, the network is a set of resistors. A small load is put at one place after
another, each a *probe*, and the load flow shows what a watt drawn there does. For trains that draw the powers
p at the probes x:

    drop[b]          = Σᵢ pᵢ drops[xᵢ, b]                     at busbar b, as a share of its voltage
    substation_w[b]  = watts_per_drop[b] drop[b]
    loss_w           = Σᵢ own_loss[xᵢ] pᵢ²  +  Σᵢ Σⱼ≠ᵢ pᵢ pⱼ weights[xᵢ] · drops[xⱼ]

`weights[x]` gives the drop at x from the drops at the busbars. That leaves out the conductor that two trains
between the same substations share.
"""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from metropace.control.tuning.search import PROBE_A, PROBE_SPACING_M
from metropace.railway.line import Track
from metropace.railway.network import Network, Substation
from metropace.railway.physics.kernel import Floats, Ints
from metropace.railway.physics.loadflow import LoadFlow, place_origins

SINGULAR_BELOW = 1e-6  # Busbars that are dead, or at one place, make their matrix singular.


class LinearNetwork:
    """Holds the effect of a watt drawn at each probe. Where nothing feeds the line, it does nothing."""

    def __init__(self, network: Network | None, tracks: Mapping[str, Track]) -> None:
        self.substations = [each.name for each in network.substations] if network else []
        busbars = len(self.substations)
        self.drops: Floats = np.zeros((1, busbars))  # by probe and busbar, for each watt
        self.weights: Floats = np.zeros((1, busbars))  # by probe and busbar
        self.own_loss: Floats = np.zeros(1)  # by probe, for each square watt
        self.watts_per_drop: Floats = np.zeros(busbars)  # It is 0 for a substation that feeds nothing.
        self._busbar_drops: Floats = np.zeros((busbars, busbars))  # for each watt drawn at each busbar
        self._midpoints: Floats = np.empty(0)  # the places halfway between neighbouring probes
        if network and any(each.in_service and each.tracks for each in network.substations):
            self._probe(network, tracks)

    def nearest_probes(self, places: Floats) -> Ints:
        return self._midpoints.searchsorted(places)

    def circulating_drops(self, network: Network) -> Floats:
        """Return, as drops, what each substation gives because its no-load voltage is above the others'."""
        no_load_v = np.array([each.no_load_v for each in network.substations])
        above = no_load_v / no_load_v.mean() - 1
        return np.asarray(above - (above * self.watts_per_drop) @ self._busbar_drops)

    def _probe(self, network: Network, tracks: Mapping[str, Track]) -> None:
        # At one no-load voltage, even a small load makes every rectifier conduct.
        volts = float(np.mean([each.no_load_v for each in network.substations]))
        alike = tuple(replace(each, no_load_v=volts, inverter_v=np.inf) for each in network.substations)
        solver = LoadFlow(replace(network, substations=alike, current_limit_v=None), tracks)
        places = _probe_places(solver, alike, tracks)
        self._midpoints = (places[1:] + places[:-1]) / 2

        flow = solver.solve_series(places[:, None], np.full((len(places), 1), PROBE_A * volts))
        drops = np.where(flow.substation_v > 0, 1 - flow.substation_v / volts, 0)
        self.drops = drops / flow.rectifier_w[:, None]
        self.own_loss = (1 - flow.train_v[:, 0] / volts) / flow.rectifier_w

        busbars = [_busbar_place(solver, each) for each in alike]
        self._busbar_drops = self.drops[self.nearest_probes(np.array(busbars))]
        self.weights = self.drops @ np.linalg.pinv(self._busbar_drops, rcond=SINGULAR_BELOW)
        self.watts_per_drop = np.array(
            [volts**2 / each.resistance_ohm if each.in_service and each.tracks else 0.0 for each in alike]
        )


def _busbar_place(solver: LoadFlow, substation: Substation) -> float:
    """Return the place on the line that stands for a busbar. Any will do for one with no closed feeder."""
    feeders = substation.closed_feeders
    return solver.place(feeders[0].track, feeders[0].position_m) if feeders else 0.0


def _probe_places(
    solver: LoadFlow, substations: tuple[Substation, ...], tracks: Mapping[str, Track]
) -> Floats:
    """Space probes evenly along all supplied track, with one more at each feeder and each track's end."""
    origins = place_origins(tracks)
    feeders = [feeder for each in substations for feeder in each.closed_feeders]
    places = []
    for name, track in tracks.items():
        spaced_m = np.arange(track.start_m, track.end_m, PROBE_SPACING_M)
        feeders_m = [each.position_m for each in feeders if each.track == name]
        positions_m = np.union1d(spaced_m, [*feeders_m, track.end_m])
        places.append(origins[name] + positions_m[solver.supplied(name, positions_m) > 0])
    return np.concatenate(places)
