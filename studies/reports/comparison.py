"""A comparison as two tables of text, for the terminal and the page alike."""

from metropace.studies.measures.results import Comparison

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
    """Return the row's cells under `COLUMNS`."""
    service = "yes" if row.equal_service else f"no: {', '.join(row.shortfalls)}"
    return [
        row.controller,
        str(row.trains or "all"),
        _number(row.rectifier_kwh, 0),
        change_text(row, "rectifier"),
        _number(row.traction_kwh_per_km, 2),
        change_text(row, "traction"),
        _number(row.p99_kw, 0),
        change_text(row, "p99"),
        _number(row.passenger_time_s, 1),
        change_text(row, "passenger_time"),
        "baseline" if row.controller == row.baseline else service,
    ]


def service_cells(row: Comparison) -> list[str]:
    """Return the row's cells under `SERVICE_COLUMNS`."""
    share = row.commanded_share
    return [
        row.controller,
        str(row.trains or "all"),
        _number(row.train_km, 1),
        change_text(row, "train_km"),
        _number(row.wait_s, 1),
        _number(row.ride_s, 1),
        _number(row.journey_s, 1),
        _number(row.excess_wait_s, 2),
        _number(row.timetable_lateness_s, 1),
        _number(row.lateness_s if share else None, 1),  # without commands, no train knew of a plan
        _number(None if share is None else 100 * share, 0),
        "-" if row.train_km is None else str(row.violations),
    ]


def _number(value: float | None, digits: int) -> str:
    return "-" if value is None else f"{value:z.{digits}f}"


def change_text(row: Comparison, label: str) -> str:
    mean = row[f"{label}_change_percent"]
    spread = row[f"{label}_change_ci_percent"]
    if mean is None or row.controller == row.baseline:
        return "-"
    return f"{mean:+z.1f}" + ("" if spread is None else f" ±{spread:.1f}")
