"""Switches the energy aim on and off, by the time of day alone, so that restarts and replays agree."""

import functools
import hashlib
import math

from metropace.control.tuning.search import TRIAL_BLEND_SHARE
from metropace.railway.settings.regulation import EnergyAim, Trial


def period_at(trial: Trial, time_s: float) -> int:
    return math.floor(time_s / trial.period_s)


def is_on(trial: Trial, period: int) -> bool:
    """Return whether the aim is on in this period.

    Each block of four periods is on-off-off-on or its opposite, which cancels a steady drift.
    """
    if trial.energy_aim is not EnergyAim.ALTERNATE:
        return trial.energy_aim is EnergyAim.ON
    block, place = divmod(period, 4)
    return _starts_on(trial.seed, block) == (place in (0, 3))


def plan_share(trial: Trial, time_s: float) -> float:
    """Return how much of a plan's offsets applies to a call timetabled then."""
    period = period_at(trial, time_s)
    before = 1.0 if is_on(trial, period - 1) else 0.0
    now = 1.0 if is_on(trial, period) else 0.0
    blended = min((time_s - period * trial.period_s) / (TRIAL_BLEND_SHARE * trial.settle_s), 1.0)
    return before + (now - before) * blended


@functools.lru_cache(maxsize=16)
def _starts_on(seed: int, block: int) -> bool:
    """Toss a coin for the block by a hash: a library's random stream may change while a journal is kept."""
    return hashlib.sha256(f"{seed} {block}".encode()).digest()[0] < 128
