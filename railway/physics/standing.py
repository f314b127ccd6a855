"""Works out what trains draw while they stand. No holding of trains can keep a power limit below it."""

import numpy as np

from metropace.railway.errors import SupplyError
from metropace.railway.model import Railway
from metropace.railway.physics.loadflow import LoadFlow


def standing_power_w(railway: Railway, auxiliaries_w: float, substation: str | None) -> float:
    """Return the line's power, or one substation's by load flow, with the fleet spread evenly on the line.

    `auxiliaries_w` is the whole fleet's. A network that cannot feed even that gives 0, and fails elsewhere.
    """
    network = railway.network
    if substation is None or network is None:
        return auxiliaries_w
    legs = railway.line.legs.values()
    solver = LoadFlow(network, railway.line.tracks)
    places = np.array([solver.place(leg.track, (leg.from_m + leg.to_m) / 2) for leg in legs])
    lengths_m = np.array([leg.length_m for leg in legs])
    try:
        flow = solver.solve(places, auxiliaries_w * lengths_m / lengths_m.sum())
    except SupplyError:
        return 0.0
    names = [each.name for each in network.substations]
    return float(flow.substation_w[names.index(substation)])
