"""Controllers against a baseline, on the same fleets and seeds."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from metropace.railway.settings.regulation import Driving
from metropace.studies.measures.calls import mean
from metropace.studies.measures.equal_service import Pair, fleet_shortfalls
from metropace.studies.measures.results import Comparison, Measures, Shortfall

BASELINE = "conventional"
COASTING_BASELINE = "coasting"  # the same regulator, on an ATO that coasts
AVERAGED = (
    "rectifier_kwh",
    "traction_kwh_per_km",
    "p99_kw",
    "train_km",
    "journey_s",
    "lateness_s",
    "excess_wait_s",
    "wait_s",
    "ride_s",
    "passenger_time_s",
    "timetable_lateness_s",
    "plan_offset_mean_s",
    "commanded_share",
)
CHANGES = {  # the measure behind each `…_change_percent`
    "traction": "traction_kwh_per_km",
    "rectifier": "rectifier_kwh",
    "p99": "p99_kw",
    "train_km": "train_km",
    "passenger_time": "passenger_time_s",
}

Figures = dict[str, Any]  # some of the fields of a `Comparison`
FleetAndSeed = tuple[int, int]


def baseline_of(runs: Sequence[Measures]) -> str:
    names = [run.controller for run in runs]
    return BASELINE if BASELINE in names else names[0]


def shortfalls(run: Measures, baseline: Measures) -> list[str]:
    """Name the ways in which a study of this one seed would not find equal service."""
    return [each.name for each in fleet_shortfalls([Pair(run=run, baseline=baseline)])]


def compare(
    runs: Sequence[Measures], coasting: Sequence[Measures] = (), baseline: str | None = None
) -> list[Comparison]:
    """Set the runs of one study against those of its baseline.

    `coasting` holds the baseline's runs on an ATO with coasting levels, unless `runs` already does.
    """
    name = baseline or baseline_of(runs)
    coasted = _by_fleet_and_seed(coasting, name)
    if name == BASELINE:
        coasted |= _by_fleet_and_seed(runs, COASTING_BASELINE)
    baselines = _by_fleet_and_seed(runs, name)
    return compare_pairs([Pair(run=run, baseline=baselines[run.trains, run.seed]) for run in runs], coasted)


def compare_pairs(pairs: Sequence[Pair], coasted: Mapping[FleetAndSeed, Measures] | None) -> list[Comparison]:
    """Return a row for each controller and fleet; and for several fleets, one more with `trains` None.

    With `coasted` None the pairs may differ in more than their control, so no change is credited to it.
    """
    groups: dict[tuple[str, int], list[Pair]] = defaultdict(list)
    for pair in pairs:
        groups[pair.run.controller, pair.run.trains].append(pair)
    rows = [_row(group, trains, fleet_shortfalls(group), coasted) for (_, trains), group in groups.items()]
    if len({trains for _, trains in groups}) == 1:
        return rows
    for controller in dict.fromkeys(pair.run.controller for pair in pairs):
        fleets = [group for (name, _), group in groups.items() if name == controller]
        short = [each for fleet in fleets for each in fleet_shortfalls(fleet)]
        overall = _row([pair for fleet in fleets for pair in fleet], None, short, coasted)
        # A mean over some of the fleets would pass for one over all.
        own_rows = [row for row in rows if row.controller == controller]
        unknown: Figures = {key: None for row in own_rows for key, value in row.items() if value is None}
        rows.append(replace(overall, **unknown))
    return rows


def _by_fleet_and_seed(runs: Sequence[Measures], controller: str) -> dict[FleetAndSeed, Measures]:
    return {(run.trains, run.seed): run for run in runs if run.controller == controller}


def _row(
    pairs: Sequence[Pair],
    trains: int | None,
    short: list[Shortfall],
    coasted: Mapping[FleetAndSeed, Measures] | None,
) -> Comparison:
    figures: Figures = {key: mean(pair.run[key] for pair in pairs) for key in AVERAGED}
    for label, key in CHANGES.items():
        changes = _changes_percent(pairs, key)
        figures[f"{label}_change_percent"] = mean(changes)
        figures[f"{label}_change_ci_percent"] = confidence(changes)
    if coasted is not None:
        figures |= _shares(pairs, coasted)
    return Comparison(
        controller=pairs[0].run.controller,
        trains=trains,
        baseline=pairs[0].baseline.controller,
        violations=sum(pair.run.violations or 0 for pair in pairs),
        equal_service=not short,
        shortfalls=list(dict.fromkeys(each.name for each in short)),
        shortfall_details=short,
        **figures,
    )


def _shares(pairs: Sequence[Pair], coasted: Mapping[FleetAndSeed, Measures]) -> Figures:
    """Split each change in energy into what the ATO's levels give and what the daemon's commands add."""
    ato_pairs = []  # in each, the run is the baseline's on the ATO that the controller had
    for pair in pairs:
        run = pair.run
        if run.driving == pair.baseline.driving:
            ato_pairs.append(pair._replace(run=pair.baseline))
        elif run.driving == Driving.COASTING and (run.trains, run.seed) in coasted:
            ato_pairs.append(pair._replace(run=coasted[run.trains, run.seed]))
        else:
            return {}
    commanded = any(pair.run.commanded_share for pair in pairs)
    shares: Figures = {}
    for label in ("rectifier", "traction"):
        key = CHANGES[label]
        known = [
            (pair, ato_pair)
            for pair, ato_pair in zip(pairs, ato_pairs, strict=True)
            if None not in (pair.run[key], ato_pair.run[key], pair.baseline[key])
        ]
        whole_percent = mean(_changes_percent([pair for pair, _ in known], key))
        coasting_percent = mean(_changes_percent([ato_pair for _, ato_pair in known], key))
        if whole_percent is None or coasting_percent is None:
            continue
        daemon_percent = whole_percent - coasting_percent if commanded else 0.0
        if coasting_percent and not commanded:  # what is left is chance, from the warm-up
            coasting_percent = whole_percent
        shares[f"coasting_{label}_change_percent"] = coasting_percent
        shares[f"daemon_{label}_change_percent"] = daemon_percent
    return shares


def _changes_percent(pairs: Sequence[Pair], key: str) -> list[float]:
    """Return the change in a measure on each seed. Fleets are averaged within each seed."""
    by_seed = defaultdict(list)
    for pair in pairs:
        own = pair.run[key]
        baseline = pair.baseline[key]
        if own is not None and baseline:
            by_seed[pair.run.seed].append(100 * (own - baseline) / abs(baseline))
    return [statistics.fmean(each) for each in by_seed.values()]


def confidence(sample: Sequence[float]) -> float | None:
    """Return half the 95 % confidence interval of the mean, or None for fewer than two values."""
    freedom = len(sample) - 1
    if freedom < 1:
        return None
    from scipy.special import stdtrit  # late, because it takes a quarter of a second to import

    student = float(stdtrit(freedom, 0.975))  # the quantile of Student's t
    return student * statistics.stdev(sample) / math.sqrt(len(sample))
