"""A ranking of restrictions as text, as CSV tables and as a page."""

import itertools
from collections.abc import Iterator, Sequence
from html import escape
from pathlib import Path

from metropace.config.files.writing import table_text, write_files
from metropace.studies.plans.assumed import assumed_parts
from metropace.studies.plans.restrictions import KEYS, Figures, Study
from metropace.studies.reports import charts

MOST_BARS, MOST_PROFILES = 25, 12
TABLES = ("ranking", "repair_order", "groups")
CASES = {
    "delay_accepted": "with the delay accepted",
    "timetable_kept": "with the timetable kept",
    "closed_form": "by Mendes's closed form",
}
Cells = tuple[list[str], list[list[str]]]  # the columns' names, and the rows


def summary(study: Study) -> str:
    figures = study.result["total"]
    units = _units(study) | {KEYS["minutes"]: "min of delay, summed over the trains"}
    lost = "; ".join(f"{_figure(figures[key])} {unit}" for key, unit in units.items())
    text = f"Modelled {CASES[study.case]}, these restrictions cost in a day: {lost}."
    if any(round(each["kwh_per_day"], 1) < 0 for each in study.result["ranking"]):
        text += " Energy below zero means that the slower train uses less."
    return text


def ranking_title(study: Study) -> str:
    others = "as if it were the only one" if study.case == "closed_form" else "while the others stay"
    return f"What repairing each one gains in a day, {others}"


def ranking_cells(study: Study) -> Cells:
    units, key = _units(study), KEYS[study.by]
    others = [case for case in CASES if case != study.case and case in study.result["ranking"][0]]
    columns = ["Restriction", "Rank", "km/h", "Trains", *units.values(), f"Alone,\n{units[key]}"]
    columns += [f"{case.replace('_', ' ').capitalize()},\n{units[key]}" for case in others]
    rows = [
        [
            each["restriction"],
            *(f"{each[name]:g}" for name in ("rank", "speed_km_h", "trains_per_day")),
            *(_figure(each[name]) for name in units),
            *(_figure(each[case][key]) for case in ("alone", *others)),
            str(each["group"] or ""),
            str(each["repair_step"]),
        ]
        for each in study.result["ranking"]
    ]
    return [*columns, "Group", "Repair\nstep"], rows


def set_cells(study: Study, part: str, number: str) -> Cells:
    """Of `groups` or `repair_order`."""
    units = _units(study)
    rows = [
        [" + ".join(each["restrictions"]), str(each[number]), *(_figure(each[name]) for name in units)]
        for each in study.result[part]
    ]
    return ["Restrictions", number.capitalize(), *units.values()], rows


def write_tables(study: Study, folder: Path) -> None:
    files = {}
    for part in TABLES:
        rows = [dict(_flat(each)) for each in study.result[part]]
        header = list(rows[0]) if rows else ["group", "restrictions", *study.result["total"]]
        text = table_text(header, (list(row.values()) for row in rows))
        files[f"{part}.csv"] = text.encode()
    write_files(folder, files)


def write_report(study: Study, path: Path, assumed: Sequence[str], tables: Sequence[str]) -> None:
    key = KEYS[study.by]
    unit = _units(study)[key]
    steps = study.result["repair_order"]
    repaired = [0, *itertools.accumulate(len(step["restrictions"]) for step in steps)]
    gained = [0, *itertools.accumulate(step[key] for step in steps)]
    parts = [
        charts.paragraph(summary(study)),
        charts.heading(ranking_title(study)),
        _bars(study.result["ranking"][:MOST_BARS], key, unit),
        charts.table(*ranking_cells(study)),
        charts.heading("Repair order"),
        charts.paragraph("Each step's gain is that of a day, once the steps before it are done."),
        charts.chart(
            f"Gained in a day, {unit}", "restrictions repaired", [charts.Series("", repaired, gained)]
        ),
        charts.table(*set_cells(study, "repair_order", "step")),
    ]
    if study.result["groups"]:
        parts += [
            charts.heading("Groups, each repaired whole"),
            charts.table(*set_cells(study, "groups", "group")),
        ]
    parts += [charts.heading("Speed on the legs of the highest ranked"), *_profiles(study)]
    parts += assumed_parts(assumed, study.site, tables)
    charts.write_page(path, f"{study.site.name}: speed restrictions", parts)


def _units(study: Study) -> dict[str, str]:
    """Of the figures that the site has rates for."""
    figures = study.result["total"]
    units = ("min", "kWh", "litres", "kg CO2e", study.site.rates.currency or "money")
    return {key: unit for key, unit in zip(figures, units, strict=True) if figures[key] is not None}


def _figure(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"  # adding zero turns −0 into 0


def _flat(figures: Figures, prefix: str = "") -> Iterator[tuple[str, object]]:
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{key}_")
        elif isinstance(value, list):
            yield key, " + ".join(value)
        else:
            yield prefix + key, round(value, 3) + 0.0 if isinstance(value, float) else value


def _bars(ranking: list[Figures], key: str, unit: str) -> str:
    left, span, row_px = 260, 760, 24
    values = [0, *(each[key] for each in ranking), *(each["alone"][key] for each in ranking)]
    low, scale = min(values), span / (max(values) - min(values) or 1)
    shapes = []
    for index, each in enumerate(ranking):
        y = index * row_px
        name = escape(each["restriction"][: charts.LONGEST_NAME])
        shapes.append(f'<text x="{left - 8}" y="{y + 14}" text-anchor="end">{name}</text>')
        for value, top, height, colour in ((each[key], 2, 13, 0), (each["alone"][key], 16, 4, 4)):
            shapes.append(
                f'<rect x="{left + (min(value, 0) - low) * scale:.1f}" y="{y + top}" height="{height}" '
                f'width="{abs(value) * scale:.1f}" fill="{charts.COLOURS[colour]}"/>'
            )
        x = left + (max(each[key], 0) - low) * scale + 5
        shapes.append(f'<text x="{x:.0f}" y="{y + 13}">{_figure(each[key])}</text>')
    legend = "".join(
        f'<span style="color:{charts.COLOURS[colour]}">━ {label}</span>'
        for label, colour in (("its repair's gain", 0), ("its cost if it were alone", 4))
    )
    frame = f'role="img" aria-label="The ranking" width="1100" viewBox="0 0 1100 {len(ranking) * row_px}"'
    caption = f"<figcaption>{escape(unit)} a day {legend}</figcaption>"
    return f"<figure>{caption}<svg {frame}>{''.join(shapes)}</svg></figure>"


def _profiles(study: Study) -> Iterator[str]:
    ranked = (leg for each in study.result["ranking"] for leg in study.runs.trains[each["restriction"]])
    for key in list(dict.fromkeys(ranked))[:MOST_PROFILES]:
        free, slowed = study.runs.run(key, frozenset()), study.runs.run(key, study.names)
        leg = free.course.leg
        chainage_km = (leg.from_m + leg.direction * free.course.distance_m) / 1e3
        lines = [
            charts.Series(f"{label}, {run.run_s:.0f} s", chainage_km, run.speed_m_s * 3.6)
            for label, run in (("without", free), ("with", slowed))
        ]
        yield charts.chart(f"{leg.name}, km/h", f"km on track {leg.track}", lines)
