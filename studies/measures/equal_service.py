"""Whether a controller served passengers as well as the baseline did. A saving counts only then."""

import statistics
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from metropace.studies.measures.results import Measures, Shortfall

MOST_TRAIN_KM_LOST_PERCENT = 0.5
MOST_PASSENGER_TIME_ADDED_PERCENT = 1.0
MOST_LATENESS_ADDED_S = 5.0  # against the timetable, where its times are public
# A run that lacks one of these was too short, or too badly jammed, to be judged.
NEEDED = {
    "train_km": "train-km",
    "journey_s": "journey time",
    "passenger_time_s": "passenger time",
    "timetable_lateness_s": "timetable lateness",
}


class Pair(NamedTuple):
    """A run, and the baseline's on the same fleet and seed."""

    run: Measures
    baseline: Measures


def fleet_shortfalls(pairs: Sequence[Pair]) -> list[Shortfall]:
    """Judge the runs of one controller and fleet, by their means over the seeds."""
    return [*_in_the_means(pairs), *_in_any_run(pairs)]


def _in_the_means(pairs: Sequence[Pair]) -> Iterator[Shortfall]:
    first = pairs[0].run

    def beyond(name: str, amount: float, threshold: float, unit: str, way: str) -> Iterator[Shortfall]:
        if amount > threshold:
            text = (
                f"with {first.trains} trains, {name} is {_above(amount, threshold)} {unit} {way}, "
                f"where at most {threshold:g} {unit} is allowed"
            )
            yield Shortfall(
                name=name, trains=first.trains, amount=amount, threshold=threshold, unit=unit, text=text
            )

    own, baseline = _means(pairs, "train_km")
    if baseline:
        lost_percent = 100 * (baseline - own) / baseline
        yield from beyond("train-km", lost_percent, MOST_TRAIN_KM_LOST_PERCENT, "%", "less")
    own, baseline = _means(pairs, "passenger_time_s")
    if baseline:
        added_percent = 100 * (own - baseline) / baseline
        yield from beyond("passenger time", added_percent, MOST_PASSENGER_TIME_ADDED_PERCENT, "%", "more")
    if first.public_times:
        own, baseline = _means(pairs, "timetable_lateness_s")
        yield from beyond("timetable lateness", own - baseline, MOST_LATENESS_ADDED_S, "s", "more")


def _in_any_run(pairs: Sequence[Pair]) -> Iterator[Shortfall]:
    """Judge the baseline's runs too: there is no saving against a baseline that has collapsed."""
    runs = []
    for pair in pairs:
        runs += [pair.run] if pair.run is pair.baseline else [pair.run, pair.baseline]
    trains = runs[0].trains

    def found(name: str, amount: int, unit: str, what: str, among: list[Measures]) -> Shortfall:
        whose = " and ".join(dict.fromkeys(run.controller for run in among))
        where = f"{len(among)} {'run' if len(among) == 1 else 'runs'} of {whose}"
        text = f"with {trains} trains, {what} in {where}, where none is allowed"
        return Shortfall(name=name, trains=trains, amount=amount, threshold=0, unit=unit, text=text)

    if among := [run for run in runs if run.violations]:
        count = sum(run.violations or 0 for run in among)
        what = "there is 1 violation" if count == 1 else f"there are {count} violations"
        yield found("violations", count, "violations", what, among)
    if among := [run for run in runs if run.gridlock]:
        yield found("gridlock", len(among), "runs", "there is a gridlock", among)
    if among := [run for run in runs if missing_measures(run)]:
        names = dict.fromkeys(name for run in among for name in missing_measures(run))
        what = f"there is a missing measure ({', '.join(names)})"
        yield found("missing measure", len(among), "runs", what, among)


def missing_measures(run: Measures) -> list[str]:
    if run.failure:
        return ["all, since the run failed"]
    return [name for key, name in NEEDED.items() if run[key] is None]


def _means(pairs: Sequence[Pair], key: str) -> tuple[float, float]:
    """Return the controller's mean and the baseline's, over the seeds on which both are known, or zeros."""
    known = [pair for pair in pairs if pair.run[key] is not None and pair.baseline[key] is not None]
    if not known:
        return 0.0, 0.0
    own = statistics.fmean(pair.run[key] for pair in known)
    baseline = statistics.fmean(pair.baseline[key] for pair in known)
    return own, baseline


def _above(amount: float, threshold: float) -> str:
    """Write the amount with as many decimals as it takes to show that it is over the threshold."""
    digits = next((digits for digits in range(1, 6) if round(amount, digits) > threshold), 6)
    return f"{amount:.{digits}f}"
