"""The trade-offs that the planner and the live search share.

Both count their costs in joules, so each price says how much energy something else is worth. Prices scale
with the train's mass or power, and not with a line. The values are matters of judgement.

The lead, the buffer and the price of peaks shape plans. After changing one, raise `VERSION` in
`plans/fingerprint.py` to have stored plans made again.
"""

from typing import NamedTuple

import numpy as np

from metropace.railway.model import Railway
from metropace.railway.stock import RollingStock

# A train aims to leave early by this share of the early departure that the site allows. The rest is left for
# the times when passengers are quicker than usual.
LEAD_SHARE = 2 / 3
# It aims to arrive early by this share, so that a small delay does not make it late.
BUFFER_SHARE = 1 / 3
# The lead guards against slow passengers, so no more of the early departure is used than this many times
# what they usually add to a dwell.
USEFUL_EARLY_EXTRA_DWELLS = 2

# A second late at a stop costs this many joules for each kilogram of train, at an energy priority of 0.5.
# A higher price buys punctuality with faster runs.
LATENESS_W_PER_KG = 8.0
# Where levels have no effect, lateness is traded only against waits, each of which saves far less than a
# slower run does. At the full price hardly any wait is taken, so this share of it applies. It was chosen by
# trial: a lower one saves little more, and lets delays linger.
LATENESS_SHARE_WITHOUT_LEVELS = 0.1
# The price of lateness goes as (1 - priority) / priority. These bounds keep it finite and above zero.
LOWEST_PRIORITY = 0.001
HIGHEST_PRIORITY = 0.98

# The plan times starts to meet other trains' braking. A later departure that is off that timing costs this
# many joules for each kilogram and square second, in place of the regenerated energy that it would miss.
PHASE_W_PER_KG_S = 0.03

# A surge of one train's full power above the line's mean costs this share of itself. It is small, so that
# peaks decide only between choices of nearly equal energy.
PEAK_SHARE = 0.05
# The same surge above a power limit costs this many times itself, so that a limit outweighs any saving.
OVERLOAD_SHARE = 50.0


class Tuning(NamedTuple):
    """The numbers above, worked out for one railway."""

    lead_s: float  # A train aims to leave this long before the plan.
    buffer_s: float  # It aims to arrive this long before the plan.
    lateness_w: float  # joules for each second late at a stop
    phase_w_per_s: float  # joules for each square second off the planned timing, on legs beyond the next
    peak_per_w: float  # joules a second for each square watt above the line's mean
    overload_per_w: float  # joules a second for each square watt above a power limit


def tuning_for(railway: Railway, energy_priority: float | None = None) -> Tuning:
    """Scale the prices to the railway's train. The energy priority is the site's unless one is given."""
    stock = railway.stock
    settings = railway.settings
    full_power_w = _full_power_w(stock)
    priority = settings.full.energy_priority if energy_priority is None else energy_priority
    priority = min(max(priority, LOWEST_PRIORITY), HIGHEST_PRIORITY)
    early_s = min(settings.limits.early_departure_s, USEFUL_EARLY_EXTRA_DWELLS * settings.full.extra_dwell_s)
    return Tuning(
        lead_s=LEAD_SHARE * early_s,
        buffer_s=BUFFER_SHARE * early_s,
        lateness_w=LATENESS_W_PER_KG * stock.mass_kg * (1 - priority) / priority,
        phase_w_per_s=PHASE_W_PER_KG_S * stock.mass_kg,
        peak_per_w=PEAK_SHARE / full_power_w,
        overload_per_w=OVERLOAD_SHARE / full_power_w,
    )


def _full_power_w(stock: RollingStock) -> float:
    """Return the most that the train's traction draws at any speed."""
    speeds_m_s = np.linspace(0, stock.top_speed_m_s, num=50)
    return float((stock.traction.at(speeds_m_s) * speeds_m_s).max()) / stock.traction_efficiency
