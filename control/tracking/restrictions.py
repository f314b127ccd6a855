"""The speed restrictions that a train could run under, and its levels under them."""

import math

from metropace.railway.errors import ImpossibleRun
from metropace.railway.line import Restriction
from metropace.railway.model import LevelTable, Railway

SLOWEST_M_S = 0.25
LONGEST_RUN_S = 20_000.0


def is_well_formed(railway: Railway, restriction: Restriction) -> bool:
    track, start_m, end_m, speed_m_s = restriction
    finite = all(map(math.isfinite, (start_m, end_m, speed_m_s)))
    return finite and track in railway.line.tracks and speed_m_s >= SLOWEST_M_S


def runnable(railway: Railway, wanted: tuple[Restriction, ...]) -> tuple[tuple[Restriction, ...], LevelTable]:
    """Without those that would stall a train, alone or with the ones before."""
    if table := _levels(railway, wanted):
        return wanted, table
    kept: tuple[Restriction, ...] = ()
    table = railway.levels
    for restriction in wanted:
        if lowered := _levels(railway, (*kept, restriction)):
            kept, table = (*kept, restriction), lowered
    return kept, table


def _levels(railway: Railway, restrictions: tuple[Restriction, ...]) -> LevelTable | None:
    try:
        table = railway.levels_under(restrictions)
    except ImpossibleRun:
        return None
    return table if all(run.run_s < LONGEST_RUN_S for runs in table.values() for run in runs) else None
