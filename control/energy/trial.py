"""When the energy aim is on. It depends on the time of day alone, so restarts and replays agree."""

import functools
import hashlib
import math

from metropace.railway.settings.regulation import EnergyAim, Trial

BLEND_SHARE = 0.75  # of the settling time: the rest is for trains to finish the runs that they began


def period_at(trial: Trial, time_s: float) -> int:
    return math.floor(time_s / trial.period_s)


def is_on(trial: Trial, period: int) -> bool:
    """Each block of four periods is on-off-off-on or its opposite, which cancels a steady drift."""
    if trial.energy_aim is not EnergyAim.ALTERNATE:
        return trial.energy_aim is EnergyAim.ON
    block, place = divmod(period, 4)
    return _starts_on(trial.seed, block) == (place in (0, 3))


def plan_share(trial: Trial, time_s: float) -> float:
    """How much of a plan's offsets applies to a call timetabled then."""
    period = period_at(trial, time_s)
    before, now = is_on(trial, period - 1), is_on(trial, period)
    blended = min((time_s - period * trial.period_s) / (BLEND_SHARE * trial.settle_s), 1.0)
    return before + (now - before) * blended


@functools.lru_cache(maxsize=16)
def _starts_on(seed: int, block: int) -> bool:
    """A hash, since a library's random stream may change while a journal is kept."""
    return hashlib.sha256(f"{seed} {block}".encode()).digest()[0] < 128
