"""The train: its masses, its effort, its resistance and its efficiencies."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from metropace.railway.physics.kernel import Floats, Records
from metropace.railway.physics.motion import EFFORT_POINTS, VEHICLE


@dataclass(frozen=True)
class Effort:
    """The force at the wheel is the least of a force, a power and a table against speed. Each is optional."""

    force_n: float = math.inf
    power_w: float = math.inf
    table: tuple[tuple[float, float], ...] = ()  # (speed, force), joined by straight lines

    def at(self, speeds_m_s: Floats) -> Floats:
        """Return the force at each speed."""
        force_n = np.minimum(self.force_n, self.power_w / np.maximum(speeds_m_s, 1e-9))
        if self.table:
            speeds, forces = zip(*self.table, strict=True)
            force_n = np.minimum(force_n, np.interp(speeds_m_s, speeds, forces))
        return np.asarray(force_n, dtype=float)


@dataclass(frozen=True)
class RollingStock:
    """All the trains of a railway are of this one kind."""

    mass_kg: float  # without the passengers that the legs list
    length_m: float
    top_speed_m_s: float
    traction: Effort
    electric_braking: Effort
    resistance: tuple[float, float, float]  # a + b v + c v², in newtons
    acceleration_m_s2: float = math.inf  # both are net of resistance and gradient
    braking_m_s2: float = math.inf
    friction_braking_n: float = math.inf
    rotating_allowance: float = 0.0  # share of `mass_kg`; passengers do not rotate
    passenger_mass_kg: float = 70.0
    curve_resistance_m: float = 0.0  # over the radius, it gives the equivalent gradient
    traction_efficiency: float = 1.0
    regeneration_efficiency: float = 1.0
    min_regeneration_m_s: float = 0.0
    auxiliary_w: float = 0.0

    def loaded_mass_kg(self, passengers: float) -> float:
        return self.mass_kg + passengers * self.passenger_mass_kg

    @cached_property
    def vehicle(self) -> Records:
        """Return the same data as the kernels read it, in an array of one record."""
        vehicle = np.zeros(1, VEHICLE)
        speeds = np.linspace(0, 1.05 * self.top_speed_m_s, EFFORT_POINTS)
        vehicle["speed_step"] = speeds[1]
        vehicle["traction"] = self.traction.at(speeds)
        vehicle["electric_braking"] = self.electric_braking.at(speeds)
        vehicle["resistance_a"], vehicle["resistance_b"], vehicle["resistance_c"] = self.resistance
        vehicle["rotating_mass"] = self.mass_kg * self.rotating_allowance
        # Finite stand-ins for "no limit" keep the optimiser's arithmetic sound.
        vehicle["acceleration"] = min(self.acceleration_m_s2, 10.0)
        vehicle["braking"] = min(self.braking_m_s2, 10.0)
        vehicle["friction_braking"] = min(self.friction_braking_n, 20.0 * self.mass_kg)
        vehicle["traction_efficiency"] = self.traction_efficiency
        vehicle["regeneration_efficiency"] = self.regeneration_efficiency
        vehicle["min_regeneration_speed"] = self.min_regeneration_m_s
        vehicle["auxiliary"] = self.auxiliary_w
        return vehicle
