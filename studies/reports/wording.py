"""Small pieces of the sentences that a study writes."""

from collections.abc import Sequence

from metropace.railway.timetable import clock_text
from metropace.studies.measures.results import Measures

MOST_NAMED = 8
MOST_WARNINGS = 40  # so that those of a study of many seeds do not bury its tables


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}" if count == 1 else f"{count} {noun}s"


def some(names: Sequence[str]) -> str:
    listed = ", ".join(names[:MOST_NAMED])
    more = len(names) - MOST_NAMED
    return f"{listed} and {more} more (--json names all)" if more > 0 else listed


def first_warnings(warnings: Sequence[str]) -> list[str]:
    shown = [f"Warning: {text}" for text in warnings[:MOST_WARNINGS]]
    if len(warnings) > MOST_WARNINGS:
        shown.append(f"And {counted(len(warnings) - MOST_WARNINGS, 'more warning')}: --json gives them all.")
    return shown


def run_name(run: Measures) -> str:
    return f"{run.controller}, {counted(run.trains, 'train')}, seed {run.seed}"


def lowest_voltage(run: Measures) -> str:
    place = run.min_voltage_at
    assert place, "only a run with a load flow has a voltage"
    whereabouts = "standing at" if place.at_stop else "on the way to"
    return (
        f"{run.min_voltage_v:,.0f} V, at {place.position_m:,.0f} m on track {place.track} "
        f"{whereabouts} {place.stop}, at {clock_text(place.time_s)}"
    )
