"""The trains' physical state, in the arrays that the kernels work on."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from metropace.railway.line import Leg, LegKey, Restriction
from metropace.railway.model import Railway
from metropace.railway.physics import motion
from metropace.railway.physics.course import Course
from metropace.railway.physics.kernel import Floats, Ints, Records, kernel
from metropace.railway.physics.loadflow import Flow, place_origins
from metropace.railway.physics.runs import Run
from metropace.railway.stock import RollingStock
from metropace.simulators.plant.power import Supply

LEAST_BRAKING_M_S2 = 0.05  # protection divides by it, and a site is checked only at its listed loads

# A train's frame turns its distance along its leg into a chainage, and into a place of the load flow.
FIRST_CHAINAGE, DIRECTION, TRACK_ORIGIN = range(3)
FRAME_COLUMNS = 3
# The rows of the state. It has a column for each train in service.
POSITION, SPEED, PLACE, LAST_PLACE, ARRIVED = range(5)
STATE_ROWS = 5


class Arrival(NamedTuple):
    """A train that reached its stop during a step."""

    train_index: int
    after_s: float  # from the start of the step


@kernel
def _gather(movers: Records, frames: Floats, trains: Ints, state: Floats, powers_w: Floats) -> bool:
    """Bring the state up to date, and return whether any train has just arrived.

    One call costs less than the array operations that it replaces.
    """
    anyone_arrived = False
    for column in range(len(trains)):
        mover = movers[trains[column]]
        frame = frames[trains[column]]
        state[LAST_PLACE, column] = state[PLACE, column]
        state[POSITION, column] = frame[FIRST_CHAINAGE] + frame[DIRECTION] * mover["distance"]
        state[PLACE, column] = state[POSITION, column] + frame[TRACK_ORIGIN]
        state[SPEED, column] = mover["speed"]
        state[ARRIVED, column] = mover["arrived"]
        powers_w[column] = mover["power"]
        if mover["arrived"] >= 0:
            anyone_arrived = True
    return anyone_arrived


class Fleet:
    """The ATO drives to speeds worked out for the site's train. `stock` is the train that really runs."""

    def __init__(self, railway: Railway, stock: RollingStock, size: int) -> None:
        self._railway = railway
        self._stock = stock
        self._origins = place_origins(railway.line.tracks)
        self.movers = np.zeros(size, motion.MOVER)
        self.movers["power_cap"] = math.inf
        self.distance_m = self.movers["distance"]
        self.demand_w = np.empty(0)  # of the trains in service, over the last step
        longest = max(len(course.distance_m) for course in railway.courses.values())
        self._paths = np.zeros((size, longest), motion.WAYPOINT)
        self._path_values = _as_numbers(self._paths)
        self._frames = np.zeros((size, FRAME_COLUMNS))
        self._limits_current = bool(railway.network and railway.network.current_limit_v)
        self.set_in_service([])
        self.restrict(())

    def restrict(self, restrictions: tuple[Restriction, ...]) -> None:
        """Bind trains from their next departure: one already close might be unable to brake."""
        table = self._railway.levels_under(restrictions)
        self._levels = {key: [_waypoints(run) for run in runs] for key, runs in table.items()}
        self._braking = {key: self._real(runs[0].course).sure_braking_m_s2 for key, runs in table.items()}

    def _real(self, course: Course) -> Course:
        return replace(course, stock=self._stock)

    def set_in_service(self, trains: list[int]) -> None:
        self._in_service = np.array(trains, np.int64)
        self._state = np.zeros((STATE_ROWS, len(trains)))
        # These views are read in every second, and making one takes as long as reading it.
        self._positions_m = self._state[POSITION]
        self._speeds_m_s = self._state[SPEED]
        self._last_places = self._state[LAST_PLACE]
        self._state_is_stale = True

    def place(self, train: int, leg: Leg) -> None:
        self._frames[train, FIRST_CHAINAGE] = leg.from_m
        self._frames[train, DIRECTION] = leg.direction
        self._frames[train, TRACK_ORIGIN] = self._origins[leg.track]
        self._state_is_stale = True

    def start(
        self,
        train: int,
        key: LegKey,
        level: int,
        wait_s: float,
        stretch: float = 1.0,
        load: float | None = None,
    ) -> None:
        """Start a run. With a `stretch` the ATO aims lower all the way, and takes that many times as long.

        `load` is the passengers on board, if they are not those that the leg lists.
        """
        leg = self._railway.line.legs[key]
        path = self._levels[key][level]
        nodes = len(path)
        self.place(train, leg)
        self._path_values[train, :nodes] = _as_numbers(path)
        if stretch > 1:
            self._paths["target"][train, :nodes] /= stretch
        mover = self.movers[train]
        mover["cells"] = nodes - 1
        mover["cell"] = 0
        mover["wait"] = wait_s
        if load is None:
            mover["mass"] = self._stock.loaded_mass_kg(leg.passengers)
            mover["sure_braking"] = self._braking[key]
        else:
            course = replace(self._railway.courses[key], leg=replace(leg, passengers=load), stock=self._stock)
            mover["mass"] = course.mass_kg
            mover["sure_braking"] = max(course.sure_braking_m_s2, LEAST_BRAKING_M_S2)

    def motion(self) -> tuple[list[float], list[float]]:
        """Return the positions and the speeds of the trains in service."""
        if self._state_is_stale:
            self._refresh_state()
        return self._positions_m.tolist(), self._speeds_m_s.tolist()

    def advance(self, supply: Supply | None) -> list[Arrival]:
        """Move for a second, on the power that the network gives at the places where the second began."""
        if self._state_is_stale:
            self._refresh_state()
        before = self.movers.copy() if self._limits_current else self.movers
        arrivals = self._move()
        if supply is None:
            return arrivals
        flow = supply.solve(self._last_places, self.demand_w)
        if self._limits_current and flow.curtailed_w > 0:
            arrivals = self._move_again_on_less(supply, flow, before)
        supply.meter()
        return arrivals

    def _move_again_on_less(self, supply: Supply, flow: Flow, before: Records) -> list[Arrival]:
        """Repeat the second, giving each train no more than current limiting let it draw."""
        places = self._last_places.copy()
        starved = flow.train_w < self.demand_w
        self.movers[:] = before
        traction_w = np.maximum(flow.train_w[starved] - self._stock.auxiliary_w, 0)
        self.movers["power_cap"][self._in_service[starved]] = traction_w
        arrivals = self._move()
        self.movers["power_cap"] = math.inf
        self.demand_w[starved] = np.minimum(self.demand_w, flow.train_w)[starved]
        supply.solve(places, self.demand_w, already_limited=True)
        return arrivals

    def _move(self) -> list[Arrival]:
        motion.advance(self._stock.vehicle, self.movers, self._paths)
        self.demand_w = np.empty(len(self._in_service))  # a new array, because a recording keeps each
        if not _gather(self.movers, self._frames, self._in_service, self._state, self.demand_w):
            return []
        times = zip(self._in_service.tolist(), self._state[ARRIVED].tolist(), strict=True)
        return [Arrival(train_index=train, after_s=after_s) for train, after_s in times if after_s >= 0]

    def _refresh_state(self) -> None:
        unused_powers_w = np.empty(len(self._in_service))
        _gather(self.movers, self._frames, self._in_service, self._state, unused_powers_w)
        self._state_is_stale = False


def _as_numbers(waypoints: Records) -> Floats:
    """View each waypoint as a row of plain numbers, which are far quicker to copy than its fields."""
    return waypoints[..., np.newaxis].view(float)


def _waypoints(run: Run) -> Records:
    path = np.zeros(len(run.speed_m_s), motion.WAYPOINT)
    path["distance"] = run.course.distance_m
    path["limit"] = run.course.limit_m_s
    path["target"] = run.speed_m_s
    path["slope"][:-1] = run.course.slope
    return path
