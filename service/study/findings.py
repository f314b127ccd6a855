"""What a study's table does not show, in sentences for the terminal and the page alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from metropace.railway.timetable import clock_text
from metropace.service.study import compare
from metropace.service.study.measures import Measures

TRIPS_NAMED = 8
NOTABLE_LOSS_S = 60  # and a second for each trip


def period_text(runs: Sequence[Measures]) -> str:
    first, last = min(runs, key=lambda run: run["start_s"]), max(runs, key=lambda run: run["end_s"])
    return f"{clock_text(first['start_s'])[:-3]} to {clock_text(last['end_s'])[:-3]}"


def findings(runs: Sequence[Measures]) -> Iterator[str]:
    """Of each controller and fleet, on its worst seed."""
    groups = defaultdict(list)
    for run in runs:
        groups[run["controller"], run["trains"]].append(run)
    several_fleets = len({trains for _, trains in groups}) > 1
    for (controller, trains), group in groups.items():
        run = max(group, key=lambda run: (bool(run["deadlock"]), len(run["trips_unfinished"]), _lost_s(run)))
        label = (
            controller + f", {trains} trains" * several_fleets + f", seed {run['seed']}" * (len(group) > 1)
        )
        yield " ".join([f"{label}:", *_sentences(run)])
    for row in compare.compare(runs):
        if row["trains"] is None or not several_fleets:
            yield from _verdict(row)


def assumed_text(assumed: Sequence[str]) -> str:
    by_file = defaultdict(list)
    for each in assumed:
        file, _, name = each.partition(": ")
        by_file[file].append(name)
    listed = "; ".join(f"{file}: {', '.join(names)}" for file, names in by_file.items())
    return f"The figures rest on these assumed values. {listed}."


def _lost_s(run: Measures) -> int:
    return int(run["bottlenecks"][0]["lost_s"]) if run["bottlenecks"] else 0


def _sentences(run: Measures) -> Iterator[str]:
    trips, trains = _counted(run["trips"], "trip"), _counted(run["peak_trains"], "train")
    yield f"{trips} run, with up to {trains} in service."
    if "peak_load" in run:
        yield (
            f"{run['passengers_carried']:,.0f} passengers carried and {run['passengers_left_behind']:,.0f} "
            f"left behind by full trains; the peak load is {run['peak_load']:,.0f}."
        )
    if deadlock := run["deadlock"]:
        places = _some([f"{train} ({stop})" for train, stop in deadlock["trains"].items()])
        yield f"Deadlock: no train has moved since {clock_text(deadlock['since_s'])}. Stuck: {places}."
    if unfinished := run["trips_unfinished"]:
        yield f"{_counted(len(unfinished), 'trip')} did not finish: {_some(unfinished)}."
    if _lost_s(run) >= max(NOTABLE_LOSS_S, run["trips"]):
        worst = run["bottlenecks"][0]
        headway_s = worst["timetabled_headway_s"]
        yield (
            f"The bottleneck is {worst['stop']}: trains lost {worst['lost_s'] / 60:,.0f} min queuing for it, "
            f"most around {worst['time']}"
            + ("." if headway_s is None else f", when they are timetabled {headway_s:.0f} s apart there.")
        )


def _verdict(row: compare.Comparison) -> Iterator[str]:
    name, change = row["controller"], row["traction_change_percent"]
    if name != row["baseline"] and change is not None and change < 0 and row["shortfalls"]:
        yield (
            f"{name} uses less energy than {row['baseline']}, but its service is not equal "
            f"({', '.join(row['shortfalls'])}), so the saving does not count."
        )


def _counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'s' * (count != 1)}"


def _some(names: Sequence[str]) -> str:
    more = len(names) - TRIPS_NAMED
    return ", ".join(names[:TRIPS_NAMED]) + f" and {more} more (--json names all)" * (more > 0)
