"""A dwell plan, laid out for a planner to read."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from metropace.config.problems import BadInput, unknown
from metropace.config.site import Site
from metropace.control.plans.circuit import find_circuit
from metropace.control.plans.lap import Lap
from metropace.control.plans.plan import Plan
from metropace.control.plans.requests import conditions_for
from metropace.control.registry import METHODS, Method
from metropace.control.regulators.full import FullRegulator
from metropace.control.tuning.prices import tuning_for
from metropace.railway.model import Railway, slowest_level_within
from metropace.railway.units import J_PER_KWH


def plan_report(site: Site, method: str, trains: int | None, at_s: float | None) -> dict[str, Any]:
    """Return the plan that the daemon would make for the service running at `at_s`."""
    if method not in METHODS:
        raise BadInput(f"--method: {unknown('controller', method, METHODS)}")
    planner = METHODS[method].planner
    if planner is None:
        raise BadInput(f"--method: the controller {method!r} makes no plans")
    railway = site.railway.driven(METHODS[method].driving)
    if trains and site.service is None:
        raise BadInput(f"{site.path}: --trains needs a [service] table in site.toml")
    timetable = (
        replace(site.service, trains=trains).timetable(railway) if trains and site.service else site.timetable
    )
    if at_s is None:
        at_s = site.start_s if site.service else (timetable.start_s + timetable.end_s) / 2
    circuit = find_circuit(timetable, railway.line, at_s)
    if circuit is None:
        raise BadInput(
            f"{site.path}: no train is then about to work a whole loop; choose another time with --at"
        )
    conditions = conditions_for(railway, circuit, railway.ats.takes)
    plan = planner(railway, conditions, None)
    lap = Lap(railway, conditions)
    unplanned = Plan(conditions=conditions, dwells_s=circuit.dwells_s, runs_s=circuit.runs_s)
    gain_s = 0.0 if plan.obstacle or conditions.fixed_departures else _gain_s(METHODS[method], railway)
    levels, traction_kwh = _run_lap(railway, lap, plan, gain_s)
    stops = [
        {
            "stop": stop,
            "timetabled_dwell_s": circuit.dwells_s[index],
            "dwell_s": plan.dwells_s[index],
            "timetabled_run_s": circuit.runs_s[index],
            "run_s": plan.runs_s[index],
            "level": railway.level_on(circuit.legs[index], levels[index]),
            "departure_offset_s": plan.offsets_s[stop][1],
        }
        for index, stop in enumerate(circuit.stops)
    ]
    return {
        "method": method,
        "levels": railway.driving_name,
        "trains": circuit.trains,
        "headway_s": circuit.headway_s,
        "timetabled_lap_kwh": _run_lap(railway, lap, unplanned, 0.0)[1],
        "planned_lap_kwh": traction_kwh,
        "obstacle": plan.obstacle or None,
        "stops": stops,
    }


def _gain_s(method: Method, railway: Railway) -> float:
    """Return the time that the regulator adds to each planned run, by leaving before the planned time."""
    if method.regulator is not FullRegulator:
        return 0.0
    tuning = tuning_for(railway)
    return tuning.lead_s - tuning.buffer_s


def stop_rows(report: dict[str, Any]) -> list[list[object]]:
    return [
        [round(cell, 1) if isinstance(cell, float) else cell for cell in stop.values()]
        for stop in report["stops"]
    ]


def _run_lap(railway: Railway, lap: Lap, plan: Plan, gain_s: float) -> tuple[list[int], float | None]:
    """Return the levels that the plan implies, and its traction energy if the network can feed it."""
    spare_s = gain_s or railway.settings.levels.arrival_tolerance_s
    allowed_s = np.array(plan.runs_s) + spare_s + 0.01
    levels = list(plan.conditions.fixed_levels) or [
        slowest_level_within(railway.level_times_s[key], each_s)
        for key, each_s in zip(plan.conditions.circuit.legs, allowed_s, strict=True)
    ]
    energy_j = lap.cost(np.array(plan.dwells_s), np.array(plan.runs_s), np.array(levels)).energy_j
    energy_j -= railway.stock.auxiliary_w * plan.conditions.circuit.cycle_s
    return levels, energy_j / J_PER_KWH if math.isfinite(energy_j) else None
