"""The level table of every leg: as JSON, and as tables for an ATO."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from metropace.config.files.writing import table_text, write_files
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.runs import Run
from metropace.railway.units import J_PER_KWH

COASTING_M_S2 = 0.01  # less force than this, per kilogram, counts as none
HOLDING_M_S2 = 0.01
WAITING_S = 1.0  # longer than this over the first centimetre is a late start


def level_table(railway: Railway) -> list[dict[str, Any]]:
    return [
        {
            **{
                name: getattr(railway.line.legs[key], name)
                for name in ("from_stop", "to_stop", "track", "from_m", "to_m")
            },
            "levels": [level_figures(run) for run in runs],
        }
        for key, runs in railway.levels.items()
    ]


def level_figures(run: Run) -> dict[str, float]:
    return {
        "run_s": run.run_s,
        "drawn_kwh": run.drawn_j / J_PER_KWH,
        "regenerated_kwh": run.regenerated_j / J_PER_KWH,
        "top_speed_km_h": float(run.speed_m_s.max()) * 3.6,
    }


def cell_powers_kw(run: Run) -> Floats:
    """Return the mean power at the pantograph between each node of the run and the next."""
    return run.cell_energy_j / np.diff(run.time_s) / 1e3


def phases(run: Run) -> Iterator[tuple[str, int, int]]:
    """Each stretch of wait, power, hold, coast or brake, with its first and last node."""
    course = run.course
    acceleration = np.diff(run.speed_m_s**2) / (2 * np.diff(course.distance_m))
    effort = run.wheel_force_n / course.mass_kg
    modes = np.select(
        [np.abs(effort) < COASTING_M_S2, np.abs(acceleration) < HOLDING_M_S2, effort > 0],
        ["coast", "hold", "power"],
        "brake",
    ).tolist()
    modes[0] = "wait" if run.time_s[1] > WAITING_S else modes[1]
    for cell in range(2, len(modes) - 1):
        if modes[cell - 1] != modes[cell] != modes[cell + 1]:  # a cell in which the mode changes is a blend
            modes[cell] = modes[cell - 1]
    node = 0
    for mode, cells in itertools.groupby(modes):
        first, node = node, node + len(list(cells))
        yield mode, first, node


def write_levels(railway: Railway, folder: Path) -> None:
    summary, driving, profiles = [], [], []
    for leg in level_table(railway):
        ends = (leg["from_stop"], leg["to_stop"])
        for level, (figures, run) in enumerate(zip(leg["levels"], railway.levels[ends], strict=True)):
            key = (*ends, leg["track"], level)
            summary.append(
                (*key, leg["from_m"], leg["to_m"], *(round(value, 3) for value in figures.values()))
            )
            position_m = (leg["from_m"] + run.course.leg.direction * run.course.distance_m).round(2)
            speed_km_h, time_s = (run.speed_m_s * 3.6).round(2), run.time_s.round(2)
            for mode, first, last in phases(run):
                span = [first, last]
                driving.append((*key, mode, *position_m[span], *speed_km_h[span], *time_s[span]))
            power_kw = np.append(cell_powers_kw(run), 0).round(1)
            profiles += [(*key, *node) for node in zip(position_m, time_s, speed_km_h, power_kw, strict=True)]
    head = ("from_stop", "to_stop", "track", "level")
    totals = ("from_m", "to_m", "run_s", "drawn_kwh", "regenerated_kwh", "top_speed_km_h")
    spans = ("from_m", "to_m", "from_km_h", "to_km_h", "from_s", "to_s")
    texts = {
        "levels.csv": table_text((*head, *totals), summary),
        "phases.csv": table_text((*head, "mode", *spans), driving),
        "profiles.csv": table_text((*head, "position_m", "time_s", "speed_km_h", "power_kw"), profiles),
    }
    write_files(folder, {name: text.encode() for name, text in texts.items()})
