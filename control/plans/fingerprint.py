"""A fingerprint of everything about a railway that a planner's result depends on.

A stored plan may be used again while the fingerprint is the same and its `Conditions` still hold. The tables
below name the fields that each planner reads, itself or through the level tables and the load flow. Only
their values are hashed, so renaming a class or a field, or adding a setting that no planner reads, keeps
every stored plan.
"""

import dataclasses
import hashlib
import json
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from pydantic import BaseModel

from metropace.control.plans.actrem import plan_dwells
from metropace.control.plans.annealing import plan_service
from metropace.control.plans.plan import Plan
from metropace.railway.demand import Demand
from metropace.railway.line import Leg, Line, Stop, Track
from metropace.railway.model import Railway
from metropace.railway.network import Feeder, Network, Rectifier, SectionBreak, Substation, Tie
from metropace.railway.own_levels import ListedLevel, OwnLevels, SpeedProfile
from metropace.railway.settings.regulation import Actrem, Full, Levels, Limits, Settings
from metropace.railway.settings.timetabling import Timetabling
from metropace.railway.stock import Effort, RollingStock

# Raise this when a change to a planner, its tuning or the physics should have stored plans made again.
VERSION = 1

Fields = Mapping[type, tuple[str, ...]]

READ_BY_BOTH: Fields = {
    Railway: ("line", "stock", "network", "settings", "demand", "timetabling", "own_levels"),
    Line: ("tracks", "stops", "legs"),
    Track: ("gradients", "radii_m", "speed_limits_m_s"),
    Stop: ("station", "kind", "min_dwell_s"),
    Leg: ("track", "from_m", "to_m", "passengers"),
    RollingStock: (
        "mass_kg",
        "length_m",
        "top_speed_m_s",
        "traction",
        "electric_braking",
        "resistance",
        "acceleration_m_s2",
        "braking_m_s2",
        "friction_braking_n",
        "rotating_allowance",
        "passenger_mass_kg",
        "curve_resistance_m",
        "traction_efficiency",
        "regeneration_efficiency",
        "min_regeneration_m_s",
    ),
    Effort: ("force_n", "power_w", "table"),
    Network: ("substations",),
    Substation: ("name", "position_m", "tracks"),
    Demand: ("stations", "rates"),
    Timetabling: ("door_rate_per_s", "control_margin_s"),
    Settings: ("levels", "limits", "actrem"),
    Levels: ("margins_percent", "driving"),
    OwnLevels: ("names", "legs"),
    ListedLevel: ("number", "run_s", "profile"),
    SpeedProfile: ("distance_m", "speed_m_s"),
    Limits: ("early_departure_s", "max_plan_offset_s"),
    Actrem: (
        "min_dwell_s",
        "max_dwell_s",
        "min_dwell_sum_percent",
        "max_dwell_sum_percent",
        "min_cycle_percent",
        "max_cycle_percent",
        "max_capacity_loss_percent",
        "seed",
    ),
}
READ_BY_ACTREM: Fields = {
    Levels: ("arrival_tolerance_s",),
    Actrem: (
        "gene_bits",
        "population",
        "generations",
        "kept_share",
        "discarded_share",
        "crossover_probability",
        "mutation_probability",
    ),
}
READ_BY_ANNEALING: Fields = {
    Track: ("start_m", "end_m", "resistance_ohm_m"),
    RollingStock: ("auxiliary_w",),
    Network: ("cutback_v", "current_limit_v", "ties", "section_breaks"),
    Substation: (
        "no_load_v",
        "resistance_ohm",
        "feeder_ohm",
        "inverter_v",
        "inverter_ohm",
        "in_service",
        "rectifiers",
        "feeders",
    ),
    Rectifier: ("name", "resistance_ohm", "closed"),
    Feeder: ("name", "track", "position_m", "resistance_ohm", "closed"),
    Tie: ("track", "position_m", "other_track", "other_position_m", "resistance_ohm"),
    SectionBreak: ("track", "position_m"),
    Settings: ("full",),
    Full: ("extra_dwell_s", "max_journey_increase_percent", "planner_steps"),
}
# These count only on a site that uses them, so that the plans which were stored before them are kept.
ADDED_LATER: Fields = {Railway: ("own_levels",), Substation: ("rectifiers", "feeders")}


def fingerprint(railway: Railway, planner: Callable[..., Plan] | None) -> str:
    """Return a short text that changes whenever this planner could plan this railway differently.

    It is the same in every process. A planner that is not one of ours is taken to read every field.
    """
    if planner is None:
        inputs = None
    elif planner is plan_dwells:
        inputs = ["actrem", _values(railway, READ_BY_ACTREM)]
    elif planner is plan_service:
        # The load flow lays the tracks end to end in their order, which bears on its rounding.
        inputs = ["annealing", _values(railway, READ_BY_ANNEALING), list(railway.line.tracks)]
    else:
        name = getattr(planner, "__qualname__", type(planner).__qualname__)
        inputs = [f"{planner.__module__}.{name}", _values(railway, None), list(railway.line.tracks)]
    digest = hashlib.sha256(json.dumps(inputs).encode()).hexdigest()
    return f"{VERSION}-{digest[:16]}"


def _values(value: Any, also_read: Fields | None) -> object:
    """Reduce a value to lists, numbers and text. If `also_read` is None, records keep all their fields."""
    if value is None or isinstance(value, str | int):
        return value
    if isinstance(value, float | np.number):
        number = float(value)
        return int(number) if number.is_integer() else number  # a site may write 4 or 4.0
    if isinstance(value, np.ndarray):
        return [value.shape, hashlib.sha256(value.astype("<f8").tobytes()).hexdigest()]
    if isinstance(value, Mapping):
        return [[key, _values(value[key], also_read)] for key in sorted(value)]
    if isinstance(value, tuple | list):
        return [_values(each, also_read) for each in value]
    kind = type(value)
    names = field_names(kind)
    if also_read is not None and (kind in READ_BY_BOTH or kind in also_read):
        names = READ_BY_BOTH.get(kind, ()) + also_read.get(kind, ())
    unused = [name for name in ADDED_LATER.get(kind, ()) if not getattr(value, name)]
    names = tuple(name for name in names if name not in unused)
    return [_values(getattr(value, name), also_read) for name in names]


def field_names(kind: type[Any]) -> tuple[str, ...]:
    """Return the names of all the fields of a settings table or a dataclass."""
    if issubclass(kind, BaseModel):
        return tuple(kind.model_fields)
    return tuple(field.name for field in dataclasses.fields(kind))
