"""The line and its trains. SUMO sees a level ring: out on track 1, and back on track 2."""

import math
from itertools import pairwise
from typing import NamedTuple

# The chainage in metres at which a train's head stops, on either track.
STATIONS = {"HBR": 300, "MKT": 1250, "CTH": 2000, "UNI": 3200, "PRK": 4050, "MIL": 5150, "AIR": 6050}
LENGTH_M = 6350  # the reversing sidings are at 0 and here

FLEET = 10
TRAIN_LENGTH_M = 100
MASS_T = 220
ROTATING_FACTOR = 1.08
TRACTION_KN = 240
TRACTION_KW = 2400
BRAKING_M_S2 = 0.9
TOP_SPEED_M_S = 80 / 3.6
# The ATO's performance levels are speed ceilings. Its maker numbers them from the slowest.
CEILINGS_KM_H = {1: 56, 2: 62, 3: 69, 4: 80}

LONGEST_CIRCUIT_M = 300
BEFORE_STOP_M = 120  # a berth's track circuit begins this far before the stopping point
BEYOND_STOP_M = 20


class Stop(NamedTuple):
    """A stop is a platform or a reversing siding, with the leg that leads to it."""

    code: str
    is_platform: bool
    track: int
    leg_start_m: int
    chainage_m: int

    @property
    def leg_m(self) -> int:
        return abs(self.chainage_m - self.leg_start_m)


class Circuit(NamedTuple):
    """A track circuit lies between two chainages of one track."""

    name: str
    track: int
    low_m: int
    high_m: int


def _stops() -> list[Stop]:
    """List the stops in running order."""
    stops = []
    previous_m = 0
    for track, stations, siding, siding_m in (
        (1, list(STATIONS), "RVE", LENGTH_M),
        (2, list(reversed(STATIONS)), "RVW", 0),
    ):
        places = {f"{station}{track}": STATIONS[station] for station in stations} | {siding: siding_m}
        for code, chainage_m in places.items():
            stops.append(
                Stop(
                    code=code,
                    is_platform=code != siding,
                    track=track,
                    leg_start_m=previous_m,
                    chainage_m=chainage_m,
                )
            )
            previous_m = chainage_m
    return stops


def _circuits(track: int) -> list[Circuit]:
    """Give each berth a circuit, and cut the track between two berths into equal ones."""
    direction = 1 if track == 1 else -1
    joints = {0, LENGTH_M}
    for stop in STOPS:
        if stop.track == track:
            joints.add(stop.chainage_m - direction * BEFORE_STOP_M)
            joints.add(stop.leg_start_m + direction * BEYOND_STOP_M)
    for low_m, high_m in pairwise(sorted(joints)):
        count = math.ceil((high_m - low_m) / LONGEST_CIRCUIT_M)
        joints.update(low_m + (high_m - low_m) * part // count for part in range(count))
    return [
        Circuit(name=f"TC{track}{number:02}", track=track, low_m=low_m, high_m=high_m)
        for number, (low_m, high_m) in enumerate(pairwise(sorted(joints)), start=1)
    ]


STOPS = _stops()
CIRCUITS = _circuits(1) + _circuits(2)


def stop_after(stop: Stop) -> Stop:
    return STOPS[(STOPS.index(stop) + 1) % len(STOPS)]


def circuit_at(leg_to: Stop, run_m: float) -> Circuit:
    """Return the circuit under the head of a train that has run so far along the leg to a stop."""
    chainage_m = leg_to.leg_start_m + math.copysign(run_m, leg_to.chainage_m - leg_to.leg_start_m)
    return next(
        circuit
        for circuit in CIRCUITS
        if circuit.track == leg_to.track and circuit.low_m <= chainage_m <= circuit.high_m
    )


def resistance_kn(speed_m_s: float) -> float:
    speed_km_h = speed_m_s * 3.6
    return 3.2 + 0.03 * speed_km_h + 0.0006 * speed_km_h**2


def traction_kn(speed_m_s: float) -> float:
    return min(TRACTION_KN, TRACTION_KW / max(speed_m_s, 1))
