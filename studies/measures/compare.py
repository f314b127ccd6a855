"""Controllers against a baseline, on the same fleets and seeds."""

import math
import statistics
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

from metropace.railway.settings.regulation import Driving
from metropace.studies.measures.equal_service import Pair, Shortfall, fleet_shortfalls
from metropace.studies.measures.run import Measures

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

Comparison = dict[str, Any]


def baseline_of(runs: Sequence[Measures]) -> str:
    names = [run["controller"] for run in runs]
    return BASELINE if BASELINE in names else str(names[0])


def shortfalls(run: Measures, baseline: Measures) -> list[str]:
    """The ways in which a study of this one seed would not find equal service."""
    return [each.name for each in fleet_shortfalls([(run, baseline)])]


def compare(runs: Sequence[Measures], coasting: Sequence[Measures] = ()) -> list[Comparison]:
    """A row for each controller and fleet; and for several fleets, one more with `trains` None.

    `coasting` holds the baseline's runs on an ATO with coasting levels, unless `runs` already does.
    """
    name = baseline_of(runs)
    if name == BASELINE:
        coasting = [*coasting, *(run for run in runs if run["controller"] == COASTING_BASELINE)]
    coasted = {(run["trains"], run["seed"]): run for run in coasting}
    baselines = {(run["trains"], run["seed"]): run for run in runs if run["controller"] == name}
    groups: dict[tuple[str, int], list[Pair]] = defaultdict(list)
    for run in runs:
        groups[run["controller"], run["trains"]].append((run, baselines[run["trains"], run["seed"]]))
    rows: list[Comparison] = []
    for (controller, trains), pairs in groups.items():
        row = {"controller": controller, "trains": trains, "baseline": name}
        rows.append(row | _figures(pairs) | _shares(pairs, coasted) | _verdict(fleet_shortfalls(pairs)))
    if len({run["trains"] for run in runs}) == 1:
        return rows
    for controller in dict.fromkeys(run["controller"] for run in runs):
        fleets = [pairs for (each, _), pairs in groups.items() if each == controller]
        pairs = [pair for fleet in fleets for pair in fleet]
        figures = _figures(pairs) | _shares(pairs, coasted)
        own_rows = [row for row in rows if row["controller"] == controller]
        # A mean over some of the fleets would pass for one over all.
        figures |= {key: None for key in figures if any(row[key] is None for row in own_rows)}
        short = [each for fleet in fleets for each in fleet_shortfalls(fleet)]
        rows.append({"controller": controller, "trains": None, "baseline": name} | figures | _verdict(short))
    return rows


def _figures(pairs: Sequence[Pair]) -> Comparison:
    row: Comparison = {key: _mean([run[key] for run, _ in pairs]) for key in AVERAGED}
    for label, key in CHANGES.items():
        row[f"{label}_change_percent"], row[f"{label}_change_ci_percent"] = _change_percent(pairs, key)
    row["violations"] = sum(run["violations"] or 0 for run, _ in pairs)
    return row


def _shares(pairs: Sequence[Pair], coasted: Mapping[tuple[int, int], Measures]) -> Comparison:
    """Split each change in energy into what the ATO's levels give and what the daemon's commands add."""
    references = []  # the baseline, on the same ATO as the run
    for run, baseline in pairs:
        if run["driving"] == baseline["driving"]:
            references.append(baseline)
        elif run["driving"] == Driving.COASTING and (run["trains"], run["seed"]) in coasted:
            references.append(coasted[run["trains"], run["seed"]])
    commanded = any(run["commanded_share"] for run, _ in pairs)
    row: Comparison = {}
    for label in ("rectifier", "traction"):
        key = CHANGES[label]
        coasting_percent = daemon_percent = None
        if len(references) == len(pairs):
            known = [
                (run, reference, baseline)
                for (run, baseline), reference in zip(pairs, references, strict=True)
                if None not in (run[key], reference[key], baseline[key])
            ]
            whole_percent = _change_percent([(run, baseline) for run, _, baseline in known], key)[0]
            coasting_percent = _change_percent([(other, baseline) for _, other, baseline in known], key)[0]
            if whole_percent is not None and coasting_percent is not None:
                daemon_percent = whole_percent - coasting_percent if commanded else 0.0
                if coasting_percent and not commanded:  # what is left is chance, from the warm-up
                    coasting_percent = whole_percent
        row[f"coasting_{label}_change_percent"] = coasting_percent
        row[f"daemon_{label}_change_percent"] = daemon_percent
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
    """Return half the 95 % confidence interval of the mean, or None for fewer than two values."""
    freedom = len(sample) - 1
    if freedom < 1:
        return None
    from scipy.special import stdtrit  # late, because it takes a quarter of a second to import

    student = float(stdtrit(freedom, 0.975))  # the quantile of Student's t
    return student * statistics.stdev(sample) / math.sqrt(len(sample))


def _mean(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return statistics.fmean(known) if known else None


COLUMNS = (
    "Controller",
    "Trains",
    "Rectifier kWh",
    "Change %",
    "Traction kWh/km",
    "Change %",
    "p99 kW",
    "Change %",
    "Passenger time s",
    "Change %",
    "Equal service",
)
SERVICE_COLUMNS = (
    "Controller",
    "Trains",
    "Train-km",
    "Change %",
    "Wait s",
    "Ride s",
    "Journey s",
    "Excess wait s",
    "Timetable lateness s",
    "Plan lateness s",
    "Commanded %",
    "Violations",
)


def cells(row: Comparison) -> list[str]:
    service = "yes" if row["equal_service"] else f"no: {', '.join(row['shortfalls'])}"
    return [
        row["controller"],
        str(row["trains"] or "all"),
        _number(row["rectifier_kwh"], 0),
        change_text(row, "rectifier"),
        _number(row["traction_kwh_per_km"], 2),
        change_text(row, "traction"),
        _number(row["p99_kw"], 0),
        change_text(row, "p99"),
        _number(row["passenger_time_s"], 1),
        change_text(row, "passenger_time"),
        "baseline" if row["controller"] == row["baseline"] else service,
    ]


def service_cells(row: Comparison) -> list[str]:
    share = row["commanded_share"]
    return [
        row["controller"],
        str(row["trains"] or "all"),
        _number(row["train_km"], 1),
        change_text(row, "train_km"),
        _number(row["wait_s"], 1),
        _number(row["ride_s"], 1),
        _number(row["journey_s"], 1),
        _number(row["excess_wait_s"], 2),
        _number(row["timetable_lateness_s"], 1),
        _number(row["lateness_s"] if share else None, 1),  # without commands, no train knew of a plan
        _number(None if share is None else 100 * share, 0),
        "-" if row["train_km"] is None else str(row["violations"]),
    ]


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def change_text(row: Comparison, label: str) -> str:
    mean = row[f"{label}_change_percent"]
    spread = row[f"{label}_change_ci_percent"]
    if mean is None or row["controller"] == row["baseline"]:
        return "-"
    return f"{mean:+z.1f}" + ("" if spread is None else f" ±{spread:.1f}")
