"""Least-energy driving by another method, with none of the product's physics."""

import numpy as np

STATES = 300


def effort_n(effort, speed):
    table_n = np.interp(speed, *zip(*effort.table, strict=True)) if effort.table else np.inf
    return np.minimum(np.minimum(effort.force_n, effort.power_w / np.maximum(speed, 1e-6)), table_n)


def drag_n(course, slope, speed):
    a, b, c = course.stock.resistance
    return a + b * speed + c * speed**2 + course.mass_kg * 9.81 * slope


def inertia_kg(course):
    return course.mass_kg + course.stock.mass_kg * course.stock.rotating_allowance


def cheapest(course, price_w):
    """The time and net energy of a run that minimises energy + price × time. States are squared speeds."""
    stock, inertia = course.stock, inertia_kg(course)
    lengths_m = np.diff(course.distance_m)

    def reached(cell, start, force_n, sign=1):
        """A force as a function of speed, applied forwards or backwards over a cell."""
        end = start
        for _ in range(3):
            speed = np.sqrt(np.maximum(start + end, 0) / 2)
            rate = (force_n(speed) - drag_n(course, course.slope[cell], speed)) / inertia
            rate = np.clip(rate, -stock.braking_m_s2, stock.acceleration_m_s2)
            end = start + sign * 2 * rate * lengths_m[cell]
        return end

    def electric_n(speed):
        return -effort_n(stock.electric_braking, speed)

    def brakes_n(speed):
        return electric_n(speed) - stock.friction_braking_n

    highest = course.limit_m_s**2
    for cell in reversed(range(1, len(lengths_m))):
        highest[cell] = min(highest[cell], reached(cell, highest[cell + 1], brakes_n, -1))
    for cell in range(len(lengths_m)):
        pulled = reached(cell, highest[cell], lambda speed: effort_n(stock.traction, speed))
        highest[cell + 1] = min(highest[cell + 1], pulled)
    grids = highest[:, None] * np.linspace(0.02, 1, STATES) ** 2

    def choices(cell, start, ahead):
        """Power, brake, coast, regenerate or hold."""
        forces = (lambda speed: effort_n(stock.traction, speed), brakes_n, np.zeros_like, electric_n)
        ends = [reached(cell, start, force_n) for force_n in forces]
        end = np.minimum([*ends, np.clip(start, ends[1], ends[0])], highest[cell + 1])
        stalls, end = end < grids[cell + 1, 0], np.maximum(end, grids[cell + 1, 0])
        speed = np.sqrt((start + end) / 2)
        force_n = inertia * (end - start) / (2 * lengths_m[cell]) + drag_n(course, course.slope[cell], speed)
        regenerating = np.maximum(force_n, electric_n(speed)) * stock.regeneration_efficiency
        energy_j = np.where(force_n > 0, force_n / stock.traction_efficiency, regenerating) * lengths_m[cell]
        time_s = 2 * lengths_m[cell] / (np.sqrt(start) + np.sqrt(end))
        cost = energy_j + price_w * time_s + np.interp(end, grids[cell + 1], ahead) + 1e10 * stalls
        return cost, end, time_s, energy_j

    to_go = np.zeros_like(grids)
    for cell in reversed(range(len(lengths_m))):
        to_go[cell] = choices(cell, grids[cell], to_go[cell + 1])[0].min(axis=0)
    state, totals = 0.0, np.zeros(2)
    for cell in range(len(lengths_m)):
        options = np.array(choices(cell, state, to_go[cell + 1]))
        _, state, *spent = options[:, options[0].argmin()]
        totals += spent
    return tuple(totals)
