"""A trial's result in words, and as one self-contained page."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from metropace.railway.timetable import clock_text
from metropace.studies.reports import charts
from metropace.studies.saving.estimate import LEAST_DRAWS, PUNCTUAL_S, Saving

ARMS = ("on", "off")
COLUMNS = (
    "Energy aim",
    "kWh",
    "Train-km",
    "kWh/km",
    "Arrivals",
    "Lateness s",
    f"Within {PUNCTUAL_S:.0f} s, %",
)
DIGITS = {"kwh": 0, "train_km": 1, "kwh_per_km": 2, "arrivals": 0, "lateness_s": 1, "punctual_percent": 1}
COMPARED = (
    "Off is the real-time law on the ATS's timetable. The ATO's driving profiles, coasting or not, are the "
    "same in both arms. Energy includes auxiliaries. Lateness is on the ATS's timetable, so it includes a "
    "plan's offsets."
)


def findings(result: Saving) -> Iterator[str]:
    if result["message"]:
        yield f"No result: {result['message']}."
    else:
        low, high = result["saving_ci_kwh_per_km"]
        least, most = result["saving_ci_percent"]
        yield (
            f"The energy aim saves {result['saving_kwh_per_km']:.2f} kWh per train-km "
            f"(95 % interval {low:.2f} to {high:.2f}), "
            f"or {result['saving_percent']:.1f} % ({least:.1f} to {most:.1f})."
        )
        if result["provisional"]:
            yield f"That interval may be too narrow until {LEAST_DRAWS} blocks of four periods are in."
        if low <= 0:
            yield "That does not show a saving." if high >= 0 else "The line uses more energy with it."
    causes = "".join(f"; {cause}: {count}" for cause, count in result["left_out"].items())
    used = 2 * result["pairs"]
    yield f"Periods used: {used} of {result['periods']}. Left out: {result['periods'] - used}{causes}."


def arm_rows(result: Saving) -> list[list[str]]:
    return [
        [arm, *(f"{result[arm][key]:,.{digits}f}" for key, digits in DIGITS.items())]
        for arm in ARMS
        if result[arm]
    ]


def write_report(path: Path, journal: Path, result: Saving) -> None:
    parts = list(map(charts.paragraph, findings(result)))
    if not result["message"]:
        used = [period for period in result["by_period"] if not period["left_out"]]
        rates = {arm: [each["kwh_per_km"] for each in used if each["energy_aim"] == arm] for arm in ARMS}
        lines = [charts.Series(arm, range(1, len(each) + 1), each) for arm, each in rates.items()]
        parts += [
            charts.table(COLUMNS, arm_rows(result)),
            charts.paragraph(COMPARED),
            charts.chart("Metered kWh per train-km", "pair of periods", lines, (1100, 280)),
        ]
    columns = ("Recorded, UTC", "Service time", "Energy aim", "kWh/km", "Left out for")
    parts += [charts.heading("Periods"), charts.table(columns, map(_period_cells, result["by_period"]))]
    charts.write_page(path, f"Metered saving: {journal.name}", parts)


def _period_cells(period: Saving) -> tuple[str, ...]:
    rate = period["kwh_per_km"]
    return (
        f"{datetime.fromtimestamp(period['at'], UTC):%Y-%m-%d %H:%M}",
        clock_text(period["start_s"]),
        period["energy_aim"],
        "-" if rate is None else f"{rate:.2f}",
        period["left_out"] or "",
    )
