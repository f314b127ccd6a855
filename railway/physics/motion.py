"""The equation of motion, in kernels.

    (mass + rotating mass) × acceleration = force at the wheel − resistance(speed) − weight × slope

A leg is cut into short cells, each with one slope and one acceleration. Forces are taken at the cell's
root-mean-square speed. Level tables and the plant share these kernels, so they agree.
"""

import math

import numpy as np

from metropace.railway.physics.kernel import Floats, Record, Records, inlined, kernel

GRAVITY_M_S2 = 9.81
EFFORT_POINTS = 1024

VEHICLE = np.dtype(
    [
        ("speed_step", "f8"),
        ("traction", "f8", EFFORT_POINTS),
        ("electric_braking", "f8", EFFORT_POINTS),
        ("resistance", "f8", 3),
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
    place = min(speed / speed_step, EFFORT_POINTS - 1.001)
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
    running = vehicle["resistance"][0] + speed * (vehicle["resistance"][1] + speed * vehicle["resistance"][2])
    return float(running + mass * GRAVITY_M_S2 * slope)


@kernel
def _most_acceleration(
    vehicle: Record, mass: float, slope: float, speed: float, length: float, power_cap: float
) -> float:
    acceleration = 0.0
    for _ in range(3):
        middle = math.sqrt(max(speed * speed + acceleration * length, 0.01))
        force = min(_traction(vehicle, middle), power_cap * vehicle["traction_efficiency"] / middle)
        spare = force - _drag(vehicle, mass, slope, middle)
        acceleration = min(spare / (mass + vehicle["rotating_mass"]), vehicle["acceleration"])
    return acceleration


@kernel
def _most_braking(vehicle: Record, mass: float, slope: float, end_speed: float, length: float) -> float:
    braking = 0.0
    for _ in range(3):
        middle = math.sqrt(max(end_speed * end_speed + braking * length, 0.0))
        force = _electric_braking(vehicle, middle) + vehicle["friction_braking"]
        force += _drag(vehicle, mass, slope, middle)
        braking = min(force / (mass + vehicle["rotating_mass"]), vehicle["braking"])
    return braking


@kernel
def _work(vehicle: Record, mass: float, slope: float, start: float, end: float, length: float) -> float:
    """At the wheel, to go from speed `start` to `end` over `length`."""
    kinetic = (mass + vehicle["rotating_mass"]) * (end * end - start * start) / 2
    return float(kinetic + _drag(vehicle, mass, slope, math.sqrt((start * start + end * end) / 2)) * length)


@kernel
def _energy(vehicle: Record, mass: float, slope: float, start: float, end: float, length: float) -> float:
    """The same at the pantograph. Friction takes what the electric brake cannot."""
    work = _work(vehicle, mass, slope, start, end, length)
    if work >= 0:
        return float(work / vehicle["traction_efficiency"])
    slow, fast, least = min(start, end), max(start, end), vehicle["min_regeneration_speed"]
    if fast <= least:
        return 0.0
    share = 1.0 if slow >= least else (fast * fast - least * least) / (fast * fast - slow * slow)
    electric = min(-work, _electric_braking(vehicle, math.sqrt((start * start + end * end) / 2)) * length)
    return float(-electric * share * vehicle["regeneration_efficiency"])


@kernel
def fastest_speeds(vehicles: Records, mass: float, distance: Floats, slope: Floats, limit: Floats) -> Floats:
    """The fastest speed at each node that keeps to `limit`. It is 0 where the train stalls or runs away."""
    vehicle, speed = vehicles[0], limit.copy()
    for cell in range(len(slope) - 1, 0, -1):
        length, end = distance[cell + 1] - distance[cell], speed[cell + 1]
        braking = _most_braking(vehicle, mass, slope[cell], end, length)
        speed[cell] = min(speed[cell], math.sqrt(max(end * end + 2 * braking * length, 0.0)))
    for cell in range(len(slope)):
        length, start = distance[cell + 1] - distance[cell], speed[cell]
        acceleration = _most_acceleration(vehicle, mass, slope[cell], start, length, math.inf)
        speed[cell + 1] = min(speed[cell + 1], math.sqrt(max(start * start + 2 * acceleration * length, 0.0)))
        if cell == len(slope) - 1 and start * start + 2 * acceleration * length < -0.01:
            speed[cell] = 0.0  # rest at the last node would hide a stall just short of it
    return speed


@kernel
def cell_energies(vehicles: Records, mass: float, distance: Floats, slope: Floats, speed: Floats) -> Floats:
    energy = np.empty(len(slope))
    for cell in range(len(slope)):
        length = distance[cell + 1] - distance[cell]
        energy[cell] = _energy(vehicles[0], mass, slope[cell], speed[cell], speed[cell + 1], length)
    return energy


@kernel
def cell_forces(vehicles: Records, mass: float, distance: Floats, slope: Floats, speed: Floats) -> Floats:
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
        left, energy, mass = 1.0 - train["wait"], 0.0, train["mass"]
        train["wait"], train["arrived"] = 0.0, -1.0
        authority = train["authority"]
        if train["cells"] and authority < paths[index, train["cells"]]["distance"]:
            # From rest in the last cell, whose target is rest, it would never start again.
            authority = min(authority, paths[index, train["cells"] - 2]["distance"])
        while train["cells"] and left > 0:
            slope, ahead = paths[index, train["cell"]]["slope"], paths[index, train["cell"] + 1]
            speed, reach = train["speed"], min(ahead["distance"], authority)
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
                duration, end = left, speed + acceleration * left
                length = (speed + end) / 2 * left
                reach = train["distance"] + length
            energy += _energy(vehicle, mass, slope, speed, end, length)
            train["distance"], train["speed"] = reach, end
            left -= duration
            if reach >= ahead["distance"] - 1e-9:
                train["distance"] = ahead["distance"]
                train["cell"] += 1
                train["overspeed"] += end > ahead["limit"] + 0.01
                if train["cell"] == train["cells"]:
                    train["cells"], train["speed"], train["arrived"] = 0, 0.0, 1.0 - left
        train["power"] = energy + vehicle["auxiliary"]
