"""Traction networks for the tests of the load flow."""

import math
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Track
from metropace.railway.network import Network, SectionBreak, Substation, Tie
from metropace.railway.physics.loadflow import LoadFlow


class Train(NamedTuple):
    track: str
    position_m: float
    power_w: float


class Instant(NamedTuple):
    network: Network
    tracks: dict[str, Track]
    trains: list[Train]

    def solve(self):
        solver = LoadFlow(self.network, self.tracks)
        places = np.array([solver.place(train.track, train.position_m) for train in self.trains])
        return solver.solve(places, np.array([train.power_w for train in self.trains], float))


def random_instant(seed, load=1.0):
    """Positions are whole metres. Every train has a supply, but it may ask for too much."""
    rng = np.random.default_rng(seed)
    volts = rng.choice([600, 750, 1500, 3000])
    length_m = round(volts * rng.uniform(3, 10))
    tracks = {
        name: Track(name, 0.0, length_m, resistance_ohm_m=rng.uniform(2e-5, 6e-5))
        for name in "1234"[: rng.integers(1, 5)]
    }

    def anywhere():
        return float(rng.choice([0, length_m, *rng.integers(0, length_m, 8)]))

    substations = [
        _substation(rng, f"S{n}", anywhere(), tuple(tracks), volts) for n in range(rng.integers(2, 8))
    ]
    ties = []
    for number in range(rng.integers(4) if len(tracks) > 1 else 0):
        (one, other), at_m = map(str, rng.choice(list(tracks), 2, replace=False)), anywhere()
        ties.append(Tie(f"T{number}", one, at_m, other, at_m, rng.choice([0, 0.002])))
    gaps_m = [anywhere(), anywhere(), substations[0].position_m]
    breaks = [SectionBreak(str(rng.choice(list(tracks))), at_m) for at_m in gaps_m if rng.random() < 0.4]
    if rng.random() < 0.4:
        tracks["branch"] = Track("branch", -300.0, volts * 2.0, resistance_ohm_m=4e-5)
        ties.append(Tie("joint", "1", anywhere(), "branch", -300.0, rng.choice([0, 0.002])))
        if rng.random() < 0.5:
            substations.append(_substation(rng, "B", volts * 1.5, ("branch",), volts))
    network = Network(
        tuple(substations),
        cutback_v=(1.17 * volts, rng.uniform(1.18, 1.3) * volts),
        current_limit_v=(0.66 * volts, rng.uniform(0.7, 0.95) * volts) if rng.random() < 0.5 else None,
        ties=tuple(ties),
        section_breaks=tuple(breaks),
    )
    solver, trains, braking = LoadFlow(network, tracks), [], rng.choice([0.2, 0.5, 0.8])
    for _ in range(rng.integers(3, 16)):
        track = tracks[rng.choice(list(tracks))]
        awkward = [track.start_m, track.end_m]
        awkward += [each.position_m for each in (*substations, *ties, *breaks, *trains[-1:])]
        at_m = rng.choice(awkward) if rng.random() < 0.3 else float(rng.integers(track.start_m, track.end_m))
        power_w = load * volts * rng.uniform(0, 2500) * rng.choice([1, 1, 1, 1, 0.02, 0])
        if track.start_m <= at_m <= track.end_m and solver.supplied(track.id, np.array([at_m]))[0]:
            trains.append(Train(track.id, at_m, -power_w if rng.random() < braking else power_w))
    return Instant(network, tracks, trains)


def _substation(rng, name, position_m, tracks, volts):
    return Substation(
        name,
        position_m,
        tuple(track for track in tracks if rng.random() < 0.85),
        no_load_v=volts * rng.choice([1.06, 1.06, rng.uniform(1.02, 1.1)]),
        resistance_ohm=rng.uniform(0.01, 0.04),
        feeder_ohm=rng.choice([0, 0.003]),
        inverter_v=volts * rng.uniform(1.1, 1.16) if rng.random() < 0.2 else math.inf,
        inverter_ohm=rng.uniform(0.01, 0.08),
        in_service=rng.random() < 0.85,
    )
