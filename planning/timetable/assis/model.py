"""Assis's model of a line (2002, chapter 2). Numbers in brackets are the thesis's equations.

Arrays go by stop, in the order of a round trip. Trains are dispatched from a virtual yard before the first.
"""

import math
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from metropace.railway.errors import RailwayError
from metropace.railway.physics.kernel import Floats


class Limit(Enum):
    """In the order in which they are given up to find the one that binds."""

    FLEET = auto()
    JUMPS = auto()
    HEADWAY_BAND = auto()
    MAX_DWELL = auto()
    CAPACITY = auto()
    MAX_HEADWAY = auto()


class Binds(RailwayError):
    """No solution keeps this limit. It is missed by most at this stop, by this train of the batch."""

    def __init__(self, limit: Limit, train: int = 0, stop: int = 0) -> None:
        super().__init__(limit, train, stop)
        self.limit, self.train, self.stop = limit, train, stop


class Flows(NamedTuple):
    """Passengers a second, as one train meets them."""

    boarding: Floats
    alighting: Floats  # by the stop where they boarded, and the stop where they leave

    @property
    def exchange(self) -> Floats:
        """Times the headways, it gives those who pass the doors at each stop [2.7, 2.8]."""
        return np.diag(self.boarding) + self.alighting.T

    @property
    def gain(self) -> Floats:
        """Likewise, what each stop adds to the load [2.6]."""
        gain: Floats = np.diag(self.boarding) - self.alighting.T
        gain[0] += np.tril(self.alighting, -1).sum(axis=1)  # still aboard from the last round trip
        return gain

    def loads(self, headways_s: Floats) -> Floats:
        return np.cumsum(self.gain @ headways_s)

    def blend(self, other: "Flows", share: float) -> "Flows":
        return Flows(
            boarding=(1 - share) * self.boarding + share * other.boarding,
            alighting=(1 - share) * self.alighting + share * other.alighting,
        )


class Train(NamedTuple):
    dispatch_s: float  # headway at the yard
    headways_s: Floats
    dwells_s: Floats
    runs_s: Floats  # into each stop

    @property
    def cycle_s(self) -> float:
        return float(self.dwells_s.sum() + self.runs_s.sum())

    @property
    def fleet(self) -> float:
        """If all trains ran like this one [2.52]."""
        return self.cycle_s / self.dispatch_s


class Jumps(NamedTuple):
    """From one train to the next [2.51, 2.54]."""

    yard: float  # of headway, from the leader's at its last stop
    terminal: float  # of headway, on turning back
    dwell: float
    run: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    min_runs_s: Floats
    max_runs_s: Floats
    min_dwells_s: Floats
    max_dwells_s: Floats
    min_headway_s: float
    max_headway_s: float
    desired: float
    comfortable: float
    capacity: float
    door_rate_per_s: float
    waiting_weight: float
    trip_time_weight: float
    load_weight: float
    crowding_factor: float = 10.0  # how much steeper the cost of load is beyond comfort
    margin_s: float = 0.0  # of each dwell, for the regulator
    margin_share: float = 0.0  # the same, as a share of the passengers' time
    short_waits_free: bool = False
    terminal: int | None = None  # the first stop of the way back, if headways may jump on turning
    max_jumps_s: Jumps = Jumps(math.inf, math.inf, math.inf, math.inf)  # noqa: RUF009  (immutable)
    jump_weights: Jumps = Jumps(10.0, 1e6, 1.0, 1.0)  # noqa: RUF009  (immutable)
    fleet: int | None = None

    def dwell_rule(self, flows: Flows) -> tuple[Floats, Floats]:
        """A dwell is at least this matrix times the headways, plus these seconds [2.26, 2.27]."""
        rate = self.door_rate_per_s + self.margin_share * flows.boarding
        return (
            flows.exchange * ((1 + self.margin_share) / rate)[:, None],
            self.margin_s * np.maximum(self.door_rate_per_s - flows.boarding, 0) / rate,
        )

    def least_dwells_s(self, flows: Flows, headways_s: Floats) -> Floats:
        per_headway, fixed_s = self.dwell_rule(flows)
        dwells_s: Floats = np.maximum(per_headway @ headways_s + fixed_s, self.min_dwells_s)
        return dwells_s

    def waiting_cuts(self) -> list[tuple[float, float]]:
        """Slope and offset of three lines that stand for half the square of the headway [2.37, 2.42]."""
        low, high = self.min_headway_s, self.max_headway_s
        edges = np.linspace(low, high, 4)
        slopes = (edges[:-1] + edges[1:]) / 2
        if self.short_waits_free:
            slopes[0] = 0
        offsets = np.cumsum(np.append(0, -np.diff(slopes) * edges[1:-1]))
        return list(zip(slopes, offsets, strict=True))
