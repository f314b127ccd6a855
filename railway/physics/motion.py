"""The equation of motion, in kernels.

    (mass + rotating mass) × acceleration = force at the wheel − resistance(speed) − weight × slope

A leg is cut into short cells, each with one slope and one acceleration. Forces are taken at the cell's
root-mean-square speed. Level tables and the plant share these kernels, so they agree.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Record, Records, inlined, kernel

GRAVITY_M_S2 = 9.81
EFFORT_POINTS = 1024  # in a table of force against speed
LAST_EFFORT_PLACE = EFFORT_POINTS - 1.001  # just short of the last point, so that one always follows
FORCE_ROUNDS = 3  # a cell's force depends on its mean speed and that on the force, so they are iterated

VEHICLE = np.dtype(
    [
        ("speed_step", "f8"),
        ("traction", "f8", EFFORT_POINTS),
        ("electric_braking", "f8", EFFORT_POINTS),
        # The running resistance is a + b v + c v².
        ("resistance_a", "f8"),
        ("resistance_b", "f8"),
        ("resistance_c", "f8"),
        ("rotating_mass", "f8"),
        ("acceleration", "f8"),
        ("braking", "f8"),
        ("friction_braking", "f8"),
        ("traction_efficiency", "f8"),
        ("regeneration_efficiency", "f8"),
        ("min_regeneration_speed", "f8"),
        ("auxiliary", "f8"),
    ]
)

# A node of the leg that a train is running: `slope` is that of the cell after it.
WAYPOINT = np.dtype([("distance", "f8"), ("slope", "f8"), ("limit", "f8"), ("target", "f8")])

# A train of the plant, as `advance` moves it.
MOVER = np.dtype(
    [
        ("cells", "i8"),  # in its leg; 0 while it stands at a stop
        ("cell", "i8"),
        ("distance", "f8"),  # along the leg
        ("speed", "f8"),
        ("mass", "f8"),
        ("authority", "f8"),  # the distance along the leg at which it must be able to stop
        ("sure_braking", "f8"),  # the rate that it can hold anywhere on the leg
        ("power_cap", "f8"),  # for traction, at the pantograph
        ("wait", "f8"),  # the part of this step that passes before it starts
        ("power", "f8"),  # result: the mean over the step, auxiliaries included
        ("arrived", "f8"),  # result: when in the step it reached the stop, else -1
        ("overspeed", "i8"),  # result: nodes passed above the limit, in total
    ]
)


@inlined
def _effort(forces: Floats, speed_step: float, speed: float) -> float:
    place = min(speed / speed_step, LAST_EFFORT_PLACE)
    low = int(place)
    return float(forces[low] + (forces[low + 1] - forces[low]) * (place - low))


@kernel
def _traction(vehicle: Record, speed: float) -> float:
    return _effort(vehicle["traction"], vehicle["speed_step"], speed)


@kernel
def _electric_braking(vehicle: Record, speed: float) -> float:
    return _effort(vehicle["electric_braking"], vehicle["speed_step"], speed)


@kernel
def _drag(vehicle: Record, mass: float, slope: float, speed: float) -> float:
    running = vehicle["resistance_a"] + speed * (vehicle["resistance_b"] + speed * vehicle["resistance_c"])
    return float(running + mass * GRAVITY_M_S2 * slope)


@kernel
def _most_acceleration(
    vehicle: Record, mass: float, slope: float, speed: float, length: float, power_cap: float
) -> float:
    """Return the most that the train can accelerate over `length`, starting at `speed`."""
    acceleration = 0.0
    for _ in range(FORCE_ROUNDS):
        middle = math.sqrt(max(speed * speed + acceleration * length, 0.01))
        force = min(_traction(vehicle, middle), power_cap * vehicle["traction_efficiency"] / middle)
        spare = force - _drag(vehicle, mass, slope, middle)
        acceleration = min(spare / (mass + vehicle["rotating_mass"]), vehicle["acceleration"])
    return acceleration


@kernel
def _most_braking(vehicle: Record, mass: float, slope: float, end_speed: float, length: float) -> float:
    """Return the most that the train can decelerate over `length`, ending at `end_speed`."""
    braking = 0.0
    for _ in range(FORCE_ROUNDS):
        middle = math.sqrt(max(end_speed * end_speed + braking * length, 0.0))
        force = _electric_braking(vehicle, middle) + vehicle["friction_braking"]
        force += _drag(vehicle, mass, slope, middle)
        braking = min(force / (mass + vehicle["rotating_mass"]), vehicle["braking"])
    return braking


@kernel
def _work(vehicle: Record, mass: float, slope: float, start: float, end: float, length: float) -> float:
    """Return the work at the wheel to go from speed `start` to `end` over `length`."""
    kinetic = (mass + vehicle["rotating_mass"]) * (end * end - start * start) / 2
    return float(kinetic + _drag(vehicle, mass, slope, math.sqrt((start * start + end * end) / 2)) * length)


@kernel
def _energy(vehicle: Record, mass: float, slope: float, start: float, end: float, length: float) -> float:
    """Return the energy of that work at the pantograph. Friction takes what the electric brake cannot."""
    work = _work(vehicle, mass, slope, start, end, length)
    if work >= 0:
        return float(work / vehicle["traction_efficiency"])
    slow, fast = min(start, end), max(start, end)
    least = vehicle["min_regeneration_speed"]
    if fast <= least:
        return 0.0
    share = 1.0 if slow >= least else (fast * fast - least * least) / (fast * fast - slow * slow)
    electric = min(-work, _electric_braking(vehicle, math.sqrt((start * start + end * end) / 2)) * length)
    return float(-electric * share * vehicle["regeneration_efficiency"])


@kernel
def fastest_speeds(vehicles: Records, mass: float, distance: Floats, slope: Floats, limit: Floats) -> Floats:
    """Return the fastest speed at each node that keeps to `limit`, or 0 where the train stalls or runs away.

    A backward pass lays the braking curves, and a forward pass accelerates up to them.
    """
    vehicle = vehicles[0]
    speed = limit.copy()
    for cell in range(len(slope) - 1, 0, -1):
        length = distance[cell + 1] - distance[cell]
        end = speed[cell + 1]
        braking = _most_braking(vehicle, mass, slope[cell], end, length)
        speed[cell] = min(speed[cell], math.sqrt(max(end * end + 2 * braking * length, 0.0)))
    for cell in range(len(slope)):
        length = distance[cell + 1] - distance[cell]
        start = speed[cell]
        acceleration = _most_acceleration(vehicle, mass, slope[cell], start, length, math.inf)
        speed[cell + 1] = min(speed[cell + 1], math.sqrt(max(start * start + 2 * acceleration * length, 0.0)))
        if cell == len(slope) - 1 and start * start + 2 * acceleration * length < -0.01:
            speed[cell] = 0.0  # rest at the last node would hide a stall just short of it
    return speed


@kernel
def cell_energies(vehicles: Records, mass: float, distance: Floats, slope: Floats, speed: Floats) -> Floats:
    """Return each cell's energy at the pantograph, without auxiliaries."""
    energy = np.empty(len(slope))
    for cell in range(len(slope)):
        length = distance[cell + 1] - distance[cell]
        energy[cell] = _energy(vehicles[0], mass, slope[cell], speed[cell], speed[cell + 1], length)
    return energy


@kernel
def cell_forces(vehicles: Records, mass: float, distance: Floats, slope: Floats, speed: Floats) -> Floats:
    """Return each cell's force at the wheel."""
    force = np.empty(len(slope))
    for cell in range(len(slope)):
        length = distance[cell + 1] - distance[cell]
        force[cell] = _work(vehicles[0], mass, slope[cell], speed[cell], speed[cell + 1], length) / length
    return force


@kernel
def advance(vehicles: Records, movers: Records, paths: Records) -> None:
    """Drive each train for a second: to its target speeds, within its effort and its authority."""
    vehicle = vehicles[0]
    for index in range(len(movers)):
        train = movers[index]
        mass = train["mass"]
        left = 1.0 - train["wait"]  # of this second
        energy = 0.0
        train["wait"] = 0.0
        train["arrived"] = -1.0
        authority = train["authority"]
        if train["cells"] and authority < paths[index, train["cells"]]["distance"]:
            # From rest in the last cell, whose target is rest, it would never start again.
            authority = min(authority, paths[index, train["cells"] - 2]["distance"])
        while train["cells"] and left > 0:
            slope = paths[index, train["cell"]]["slope"]
            ahead = paths[index, train["cell"] + 1]
            speed = train["speed"]
            reach = min(ahead["distance"], authority)
            length = reach - train["distance"]
            if length <= 0:
                train["speed"] = 0.0
                break
            target_squared = min(ahead["target"] ** 2, 2 * train["sure_braking"] * (authority - reach))
            if authority >= paths[index, train["cells"]]["distance"]:
                target_squared = ahead["target"] ** 2
            wanted = (target_squared - speed * speed) / (2 * length)
            acceleration = min(
                wanted, _most_acceleration(vehicle, mass, slope, speed, length, train["power_cap"])
            )
            end_squared = speed * speed + 2 * acceleration * length
            if end_squared < -1e-9:  # it stalls, and its brakes hold it
                length = -speed * speed / (2 * acceleration)
                reach = train["distance"] + length
            end = math.sqrt(max(end_squared, 0.0))
            if speed + end <= 0:
                break
            duration = 2 * length / (speed + end)
            if duration > left:
                duration = left
                end = speed + acceleration * left
                length = (speed + end) / 2 * left
                reach = train["distance"] + length
            energy += _energy(vehicle, mass, slope, speed, end, length)
            train["distance"] = reach
            train["speed"] = end
            left -= duration
            if reach >= ahead["distance"] - 1e-9:
                train["distance"] = ahead["distance"]
                train["cell"] += 1
                if end > ahead["limit"] + 0.01:
                    train["overspeed"] += 1
                if train["cell"] == train["cells"]:
                    train["cells"] = 0
                    train["speed"] = 0.0
                    train["arrived"] = 1.0 - left
        train["power"] = energy + vehicle["auxiliary"]
