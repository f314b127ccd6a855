"""The level table of every leg: as JSON, and as tables for an ATO."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from metropace.config.files.writing import table_text, write_files
from metropace.railway.model import Railway
from metropace.railway.physics.kernel import Floats
from metropace.railway.physics.runs import Run
from metropace.railway.units import J_PER_KWH, KM_H_PER_M_S
from metropace.studies.records import Record

COASTING_M_S2 = 0.01  # less force than this, per kilogram, counts as none
HOLDING_M_S2 = 0.01
WAITING_S = 1.0  # longer than this over the first centimetre is a late start
TABLE_NAMES = ("levels.csv", "phases.csv", "profiles.csv")
KEY_COLUMNS = ("from_stop", "to_stop", "track", "level")
LEVEL_COLUMNS = (*KEY_COLUMNS, "from_m", "to_m", "run_s", "drawn_kwh", "regenerated_kwh", "top_speed_km_h")
PHASE_COLUMNS = (*KEY_COLUMNS, "mode", "from_m", "to_m", "from_km_h", "to_km_h", "from_s", "to_s")
PROFILE_COLUMNS = (*KEY_COLUMNS, "position_m", "time_s", "speed_km_h", "power_kw")


@dataclass(frozen=True, eq=False, kw_only=True)
class Level(Record):
    """One leg's run at one level. Energy is at the pantograph, without auxiliaries."""

    run_s: float
    drawn_kwh: float
    regenerated_kwh: float
    top_speed_km_h: float


@dataclass(frozen=True, eq=False, kw_only=True)
class LegLevels(Record):
    """A leg, and its run at each level."""

    from_stop: str
    to_stop: str
    track: str
    from_m: float
    to_m: float
    levels: list[Level]  # the fastest first


@dataclass(frozen=True, eq=False, kw_only=True)
class LevelRow(Record):
    """A leg at one level, with the columns of levels.csv."""

    from_stop: str
    to_stop: str
    track: str
    level: int  # 0 is the fastest
    from_m: float
    to_m: float
    run_s: float
    drawn_kwh: float
    regenerated_kwh: float
    top_speed_km_h: float


class Phase(NamedTuple):
    """A stretch of a run in one mode of driving, between two of its nodes."""

    mode: str  # wait, power, hold, coast or brake
    first: int
    last: int


def level_labels(railway: Railway) -> list[str]:
    """Return a heading for each level: its margin, or else its number and what the site calls it."""
    if railway.own_levels is None:
        return [f"+{margin:g} %" for margin in railway.margins_percent]
    names = enumerate(railway.level_names)
    return [name if name == str(number) else f"{number} ({name})" for number, name in names]


def leg_levels(railway: Railway) -> list[LegLevels]:
    legs = []
    for key, runs in railway.levels.items():
        leg = railway.line.legs[key]
        legs.append(
            LegLevels(
                from_stop=leg.from_stop,
                to_stop=leg.to_stop,
                track=leg.track,
                from_m=leg.from_m,
                to_m=leg.to_m,
                levels=[level_figures(run) for run in runs],
            )
        )
    return legs


def level_figures(run: Run) -> Level:
    return Level(
        run_s=run.run_s,
        drawn_kwh=run.drawn_j / J_PER_KWH,
        regenerated_kwh=run.regenerated_j / J_PER_KWH,
        top_speed_km_h=float(run.speed_m_s.max()) * KM_H_PER_M_S,
    )


def level_rows(legs: list[LegLevels]) -> list[LevelRow]:
    return [
        LevelRow(
            from_stop=leg.from_stop,
            to_stop=leg.to_stop,
            track=leg.track,
            level=number,
            from_m=leg.from_m,
            to_m=leg.to_m,
            **level,
        )
        for leg in legs
        for number, level in enumerate(leg.levels)
    ]


def cell_powers_kw(run: Run) -> Floats:
    """Return the mean power at the pantograph between each node of the run and the next."""
    return run.cell_energy_j / np.diff(run.time_s) / 1e3


def phases(run: Run) -> Iterator[Phase]:
    """Yield the stretches of the run, in order."""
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
    first = 0
    for mode, cells in itertools.groupby(modes):
        last = first + len(list(cells))
        yield Phase(mode=mode, first=first, last=last)
        first = last


def write_levels(railway: Railway, folder: Path) -> None:
    """Write the tables from which an ATO is configured: totals, phases of driving, and speed profiles."""
    totals, driving, profiles = [], [], []
    for row in level_rows(leg_levels(railway)):
        run = railway.levels[row.from_stop, row.to_stop][row.level]
        key = [row[column] for column in KEY_COLUMNS]
        figures = (row.run_s, row.drawn_kwh, row.regenerated_kwh, row.top_speed_km_h)
        totals.append([*key, row.from_m, row.to_m] + [round(figure, 3) for figure in figures])
        position_m = (row.from_m + run.course.leg.direction * run.course.distance_m).round(2)
        speed_km_h = (run.speed_m_s * KM_H_PER_M_S).round(2)
        time_s = run.time_s.round(2)
        for phase in phases(run):
            cells = [*key, phase.mode]
            for along_the_run in (position_m, speed_km_h, time_s):
                cells += [along_the_run[phase.first], along_the_run[phase.last]]
            driving.append(cells)
        power_kw = np.append(cell_powers_kw(run), 0).round(1)
        profiles += [key + list(node) for node in zip(position_m, time_s, speed_km_h, power_kw, strict=True)]
    texts = {
        "levels.csv": table_text(LEVEL_COLUMNS, totals),
        "phases.csv": table_text(PHASE_COLUMNS, driving),
        "profiles.csv": table_text(PROFILE_COLUMNS, profiles),
    }
    write_files(folder, {name: text.encode() for name, text in texts.items()})
