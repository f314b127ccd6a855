"""Controllers against a baseline, on the same fleets and seeds."""

import math
import statistics
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from metropace.service.study.equal_service import Pair, Shortfall, fleet_shortfalls
from metropace.service.study.measures import Measures

BASELINE = "conventional"
# Student's t for 95 %, by degrees of freedom.
STUDENT = (12.706, 4.303, 3.182, 2.776, 2.571, 2.447, 2.365, 2.306, 2.262, 2.228)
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

Comparison = dict[str, Any]


def baseline_of(runs: Sequence[Measures]) -> str:
    names = [run["controller"] for run in runs]
    return BASELINE if BASELINE in names else str(names[0])


def shortfalls(run: Measures, baseline: Measures) -> list[str]:
    """The ways in which a study of this one seed would not find equal service."""
    return [each.name for each in fleet_shortfalls([(run, baseline)])]


def compare(runs: Sequence[Measures]) -> list[Comparison]:
    """A row for each controller and fleet; and for several fleets, one more with `trains` None."""
    name = baseline_of(runs)
    baselines = {(run["trains"], run["seed"]): run for run in runs if run["controller"] == name}
    groups: dict[tuple[str, int | None], list[Pair]] = defaultdict(list)
    for run in runs:
        groups[run["controller"], run["trains"]].append((run, baselines[run["trains"], run["seed"]]))
    short: dict[tuple[str, int | None], list[Shortfall]] = defaultdict(list)
    several_fleets = len({run["trains"] for run in runs}) > 1
    for (controller, trains), pairs in list(groups.items()):
        short[controller, trains] = fleet_shortfalls(pairs)
        if several_fleets:
            groups[controller, None] += pairs
            short[controller, None] += short[controller, trains]
    return [
        {"controller": controller, "trains": trains, "baseline": name}
        | _figures(pairs)
        | _verdict(short[controller, trains])
        for (controller, trains), pairs in groups.items()
    ]


def _figures(pairs: Sequence[Pair]) -> Comparison:
    row: Comparison = {key: _mean([run[key] for run, _ in pairs]) for key in AVERAGED}
    for label, key in CHANGES.items():
        row[f"{label}_change_percent"], row[f"{label}_change_ci_percent"] = _change_percent(pairs, key)
    row["violations"] = sum(run["violations"] or 0 for run, _ in pairs)
    return row


def _verdict(short: Sequence[Shortfall]) -> Comparison:
    return {
        "equal_service": not short,
        "shortfalls": list(dict.fromkeys(each.name for each in short)),
        "shortfall_details": [each._asdict() for each in short],
    }


def _change_percent(pairs: Sequence[Pair], key: str) -> tuple[float | None, float | None]:
    """The mean, and half its 95 % confidence interval. Fleets are averaged within each seed."""
    by_seed = defaultdict(list)
    for run, baseline in pairs:
        if run[key] is not None and baseline[key]:
            by_seed[run["seed"]].append(100 * (run[key] - baseline[key]) / abs(baseline[key]))
    changes = [statistics.fmean(each) for each in by_seed.values()]
    return _mean(changes), confidence(changes)


def confidence(sample: Sequence[float]) -> float | None:
    freedom = len(sample) - 1
    if freedom < 1:
        return None
    student = STUDENT[freedom - 1] if freedom <= len(STUDENT) else 1.96 + 2.372 / freedom + 3.1 / freedom**2
    return student * statistics.stdev(sample) / math.sqrt(len(sample))


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


COLUMNS = (
    *("Controller", "Trains", "Rectifier kWh", "Traction kWh/km", "Change %", "p99 kW", "Change %"),
    *("Train-km", "Journey s", "Lateness s", "Excess wait s", "Violations", "Equal service"),
)


def cells(row: Comparison) -> list[str]:
    def number(key: str, digits: int) -> str:
        return "-" if row[key] is None else f"{row[key]:.{digits}f}"

    def change(label: str) -> str:
        mean, spread = row[f"{label}_change_percent"], row[f"{label}_change_ci_percent"]
        if mean is None or row["controller"] == row["baseline"]:
            return "-"
        return f"{mean:+.1f}" + ("" if spread is None else f" ±{spread:.1f}")

    service = "yes" if row["equal_service"] else f"no: {', '.join(row['shortfalls'])}"
    return [
        *(row["controller"], str(row["trains"] or "all"), number("rectifier_kwh", 0)),
        *(number("traction_kwh_per_km", 2), change("traction"), number("p99_kw", 0), change("p99")),
        *(number("train_km", 1), number("journey_s", 1), number("lateness_s", 2), number("excess_wait_s", 2)),
        *(str(row["violations"]), "baseline" if row["controller"] == row["baseline"] else service),
    ]
