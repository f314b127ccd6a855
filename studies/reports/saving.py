"""A trial's result in words, and as one self-contained page."""

from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

from metropace.railway.timetable import clock_text
from metropace.studies.reports import charts, pages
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
PERIOD_COLUMNS = ("Recorded, UTC", "Service time", "Energy aim", "kWh/km", "Left out for")
DIGITS = {"kwh": 0, "train_km": 1, "kwh_per_km": 2, "arrivals": 0, "lateness_s": 1, "punctual_percent": 1}
COMPARED = (
    "Off is the real-time law on the ATS's timetable. The ATO's driving profiles, coasting or not, are the "
    "same in both arms. Energy includes auxiliaries. Lateness is on the ATS's timetable, so it includes a "
    "plan's offsets."
)


def findings(result: Saving) -> Iterator[str]:
    """Yield the result in sentences, for the terminal and the page alike."""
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
    """Return a row of `COLUMNS` for each arm of the trial that has a result."""
    return [
        [arm, *(f"{result[arm][key]:,.{digits}f}" for key, digits in DIGITS.items())]
        for arm in ARMS
        if result[arm]
    ]


def write_report(path: Path, journal: Path, result: Saving) -> None:
    pages.write_page(
        path,
        "saving.html",
        title=f"Metered saving: {journal.name}",
        findings=list(findings(result)),
        arms=pages.Table(COLUMNS, arm_rows(result)),
        compared=COMPARED,
        rates=None if result["message"] else _rates(result),
        periods=pages.Table(PERIOD_COLUMNS, [_period_cells(period) for period in result["by_period"]]),
    )


def _rates(result: Saving) -> charts.Chart:
    used = [period for period in result["by_period"] if not period["left_out"]]
    series = []
    for arm in ARMS:
        rates = [period["kwh_per_km"] for period in used if period["energy_aim"] == arm]
        series.append(charts.Series(x=range(1, len(rates) + 1), y=rates, label=arm))
    return charts.chart(
        "Metered kWh per train-km", series, x_label="pair of periods", width_px=charts.WIDE_PX, height_px=280
    )


def _period_cells(period: Saving) -> tuple[str, ...]:
    rate = period["kwh_per_km"]
    return (
        f"{datetime.fromtimestamp(period['at'], UTC):%Y-%m-%d %H:%M}",
        clock_text(period["start_s"]),
        period["energy_aim"],
        "-" if rate is None else f"{rate:.2f}",
        period["left_out"] or "",
    )
