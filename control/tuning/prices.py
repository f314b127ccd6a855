"""The trade-offs that the planner and the live search share. Prices scale with the train, not with a line."""

from typing import NamedTuple

import numpy as np

from metropace.railway.model import Railway

LEAD_SHARE = 2 / 3  # of the early departure allowed: the rest is for passengers who are quicker than usual
BUFFER_SHARE = 1 / 3  # likewise: how long before the plan a train aims to arrive
LATENESS_W_PER_KG = 8.0  # at an energy priority of 0.5
PHASE_W_PER_KG_S = 0.03
PEAK_SHARE = 0.05  # a surge of one train's full power above the line's mean costs this share of itself
OVERLOAD_SHARE = 50.0  # likewise, above a power limit


class Tuning(NamedTuple):
    lead_s: float  # a train aims to leave this long before the plan
    buffer_s: float
    lateness_w: float  # joules for each second late at a stop
    phase_w_per_s: float  # joules per square second off the planned phase, on legs beyond the next
    peak_per_w: float  # joules a second per square watt
    overload_per_w: float


def tuning_for(railway: Railway, energy_priority: float | None = None) -> Tuning:
    stock, settings = railway.stock, railway.settings
    speeds = np.linspace(0, stock.top_speed_m_s, 50)
    full_power_w = float((stock.traction.at(speeds) * speeds).max()) / stock.traction_efficiency
    priority = settings.full.energy_priority if energy_priority is None else energy_priority
    priority = min(max(priority, 0.001), 0.98)
    early_s = min(settings.limits.early_departure_s, 2 * settings.full.extra_dwell_s)
    return Tuning(
        lead_s=LEAD_SHARE * early_s,
        buffer_s=BUFFER_SHARE * early_s,
        lateness_w=LATENESS_W_PER_KG * stock.mass_kg * (1 - priority) / priority,
        phase_w_per_s=PHASE_W_PER_KG_S * stock.mass_kg,
        peak_per_w=PEAK_SHARE / full_power_w,
        overload_per_w=OVERLOAD_SHARE / full_power_w,
    )
