"""What a study's tables do not show, in sentences for the terminal and the page alike."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

from metropace.railway.timetable import clock_text
from metropace.studies.measures.results import Comparison, Measures
from metropace.studies.reports.comparison import change_text
from metropace.studies.reports.wording import counted, lowest_voltage, some

NOTABLE_LOSS_S = 60  # and a second for each trip
NOTABLE_OFFSET_S = 0.5  # less would be printed as 0


def period_text(runs: Sequence[Measures]) -> str:
    start_s = min(run.start_s for run in runs)
    end_s = max(run.end_s for run in runs)
    return f"{clock_text(start_s)[:-3]} to {clock_text(end_s)[:-3]}"


def verdicts(comparison: Sequence[Comparison]) -> Iterator[str]:
    """Say what each controller saved, whose saving it is, and whether it counts, over all fleets."""
    fleets = sorted({row.trains for row in comparison if row.trains})
    rows = {(row.controller, row.trains): row for row in comparison}
    for row in comparison:
        if row.controller != row.baseline and (row.trains is None or len(fleets) == 1):
            which = counted(fleets[0], "train") if len(fleets) == 1 else f"mean of {len(fleets)} fleets"
            baseline = rows[row.baseline, row.trains]
            sentences = [*_energy(row), *_lateness(row, baseline), _service(row)]
            yield f"{row.controller} against {row.baseline}, {which}, simulated: {' '.join(sentences)}"


def findings(runs: Sequence[Measures]) -> Iterator[str]:
    """Say how each controller and fleet fared, on the worst seed that finished."""
    groups = defaultdict(list)
    for run in runs:
        groups[run.controller, run.trains].append(run)
    several_fleets = len({trains for _, trains in groups}) > 1
    for (controller, trains), group in groups.items():
        finished = [run for run in group if not run.failure]
        if not finished:
            continue
        run = max(finished, key=lambda run: (run.gridlock, len(run.trips_unfinished), _lost_s(run)))
        label = controller
        if several_fleets:
            label += f", {counted(trains, 'train')}"
        if len(group) > 1:
            label += f", seed {run.seed}"
        yield " ".join([f"{label}:", *_sentences(run)])


def _energy(row: Comparison) -> Iterator[str]:
    if row.rectifier_change_percent is None or row.traction_change_percent is None:
        return
    rectifier = change_text(row, "rectifier")
    traction = change_text(row, "traction")
    yield f"{rectifier} % energy at the rectifiers and {traction} % traction energy per km."
    if row.daemon_rectifier_change_percent is None or row.daemon_traction_change_percent is None:
        return
    coasts = bool(row.coasting_traction_change_percent)
    if coasts:
        yield f"Of that, the ATO's coasting by itself gives {_both(row, 'coasting')}."
    if not row.commanded_share:
        yield "Nothing was commanded, so none of it is the daemon's."
    elif coasts:
        yield f"The daemon adds {_both(row, 'daemon')}."
    else:
        yield "Both have the same ATO, so all of it is the daemon's."


def _both(row: Comparison, part: str) -> str:
    rectifier = row[f"{part}_rectifier_change_percent"]
    traction = row[f"{part}_traction_change_percent"]
    return f"{rectifier:+z.1f} points at the rectifiers and {traction:+z.1f} in traction"


def _lateness(row: Comparison, baseline: Comparison) -> Iterator[str]:
    """A plan can move the timetable at equal service, and whoever reads of the saving must hear of it."""
    own_s = row.timetable_lateness_s
    baseline_s = baseline.timetable_lateness_s
    if own_s is not None and baseline_s is not None and abs(own_s - baseline_s) >= NOTABLE_OFFSET_S:
        yield f"Trains arrive {own_s:.1f} s behind the timetable on average, instead of {baseline_s:.1f} s."


def _service(row: Comparison) -> str:
    if row.equal_service:
        return "Service is equal."
    saves = any((row[f"{label}_change_percent"] or 0) < 0 for label in ("rectifier", "traction"))
    opening = "Service is not equal, so the saving does not count" if saves else "Service is not equal"
    return f"{opening}: {'; '.join(each.text for each in row.shortfall_details)}."


def _lost_s(run: Measures) -> int:
    return run.bottlenecks[0].lost_s if run.bottlenecks else 0


def _sentences(run: Measures) -> Iterator[str]:
    trains = counted(run.peak_trains or 0, "train")
    trips = run.trips or 0
    yield f"{counted(trips, 'trip')} run, with up to {trains} in service."
    has_plan = run.commanded_share and (run.plan_offset_max_s or 0) >= NOTABLE_OFFSET_S
    if has_plan and run.timetable_lateness_s is not None:
        yield (
            f"Its plan puts departures {run.plan_offset_mean_s:.0f} s after the timetable on average, and "
            f"{run.plan_offset_max_s:.0f} s at most. Trains arrive {run.timetable_lateness_s:.1f} s "
            f"late against the timetable, and {run.lateness_s:.1f} s against that plan."
        )
    if run.min_voltage_v is not None:
        yield f"The lowest voltage is {lowest_voltage(run)}."
    if run.peak_load is not None:
        yield (
            f"{run.passengers_carried:,.0f} passengers carried and {run.passengers_left_behind:,.0f} "
            f"left behind by full trains; the peak load is {run.peak_load:,.0f}."
        )
    if deadlock := run.deadlock:
        places = some([f"{train} ({stop})" for train, stop in deadlock.trains.items()])
        yield f"Deadlock: no train has moved since {clock_text(deadlock.since_s)}. Stuck: {places}."
    if unfinished := run.trips_unfinished:
        yield f"{counted(len(unfinished), 'trip')} did not finish: {some(unfinished)}."
    if _lost_s(run) >= max(NOTABLE_LOSS_S, trips):
        worst = run.bottlenecks[0]
        headway_s = worst.timetabled_headway_s
        yield (
            f"The bottleneck is {worst.stop}: trains lost {worst.lost_s / 60:,.0f} min queuing for it, "
            f"most around {worst.time}"
            + ("." if headway_s is None else f", when they are timetabled {headway_s:.0f} s apart there.")
        )
