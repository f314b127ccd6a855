"""A ranking of restrictions as text, as CSV tables and as a page."""

import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path

from metropace.config.files.writing import table_text, write_files
from metropace.railway.units import KM_H_PER_M_S
from metropace.studies.plans.restrictions import KEYS, Figures, Study
from metropace.studies.reports import charts, pages
from metropace.studies.reports.assumptions import assumed_values

MOST_BARS = 25
MOST_PROFILES = 12
TABLES = ("ranking", "repair_order", "groups")
CASES = {
    "delay_accepted": "with the delay accepted",
    "timetable_kept": "with the timetable kept",
    "closed_form": "by Mendes's closed form",
}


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


def ranking_table(study: Study) -> pages.Table:
    units = _units(study)
    key = KEYS[study.by]
    others = [case for case in CASES if case != study.case and case in study.result["ranking"][0]]
    columns = ["Restriction", "Rank", "km/h", "Trains", *units.values(), f"Alone,\n{units[key]}"]
    columns += [f"{case.replace('_', ' ').capitalize()},\n{units[key]}" for case in others]
    columns += ["Group", "Repair\nstep"]
    rows = []
    for each in study.result["ranking"]:
        row = [each["restriction"]]
        row += [f"{each[name]:g}" for name in ("rank", "speed_km_h", "trains_per_day")]
        row += [_figure(each[name]) for name in units]
        row += [_figure(each[case][key]) for case in ("alone", *others)]
        row += [str(each["group"] or ""), str(each["repair_step"])]
        rows.append(row)
    return pages.Table(columns, rows)


def repair_order_table(study: Study) -> pages.Table:
    return _sets_table(study, part="repair_order", numbered_by="step")


def _sets_table(study: Study, *, part: str, numbered_by: str) -> pages.Table:
    """Tabulate a part of the result whose rows are sets of restrictions."""
    units = _units(study)
    rows = [
        [" + ".join(each["restrictions"]), str(each[numbered_by])] + [_figure(each[name]) for name in units]
        for each in study.result[part]
    ]
    return pages.Table(["Restrictions", numbered_by.capitalize(), *units.values()], rows)


def write_tables(study: Study, folder: Path) -> None:
    files = {}
    for part in TABLES:
        rows = [dict(_flat(each)) for each in study.result[part]]
        header = list(rows[0]) if rows else ["group", "restrictions", *study.result["total"]]
        text = table_text(header, (list(row.values()) for row in rows))
        files[f"{part}.csv"] = text.encode()
    write_files(folder, files)


def write_report(study: Study, path: Path, assumed: Sequence[str], tables: Sequence[str]) -> None:
    pages.write_page(
        path,
        "restrictions.html",
        title=f"{study.site.name}: speed restrictions",
        summary=summary(study),
        ranking_title=ranking_title(study),
        bars=_bars(study),
        ranking=ranking_table(study),
        gains=_gains(study),
        repair_order=repair_order_table(study),
        groups=_sets_table(study, part="groups", numbered_by="group"),
        profiles=list(_profiles(study)),
        assumed=assumed_values(assumed, study.site, tables),
    )


def _units(study: Study) -> dict[str, str]:
    """Return the unit of each figure that the site has a rate for."""
    figures = study.result["total"]
    units = ("min", "kWh", "litres", "kg CO2e", study.site.rates.currency or "money")
    return {key: unit for key, unit in zip(figures, units, strict=True) if figures[key] is not None}


def _figure(value: float) -> str:
    return f"{round(value, 1) + 0.0:,.1f}"  # adding zero turns −0 into 0


def _flat(figures: Figures, prefix: str = "") -> Iterator[tuple[str, object]]:
    """Yield the columns and cells of a CSV row, with nested keys joined by an underscore."""
    for key, value in figures.items():
        if isinstance(value, dict):
            yield from _flat(value, f"{key}_")
        elif isinstance(value, list):
            yield key, " + ".join(value)
        else:
            yield prefix + key, round(value, 3) + 0.0 if isinstance(value, float) else value


def _bars(study: Study) -> charts.BarChart:
    key = KEYS[study.by]
    bars = [
        charts.Bar(
            name=each["restriction"], value=each[key], text=_figure(each[key]), compared=each["alone"][key]
        )
        for each in study.result["ranking"][:MOST_BARS]
    ]
    return charts.bar_chart(
        f"{_units(study)[key]} a day",
        bars,
        thick_label="its repair's gain",
        thin_label="its cost if it were alone",
    )


def _gains(study: Study) -> charts.Chart:
    key = KEYS[study.by]
    steps = study.result["repair_order"]
    repaired = list(itertools.accumulate((len(step["restrictions"]) for step in steps), initial=0))
    gained = list(itertools.accumulate((step[key] for step in steps), initial=0))
    return charts.chart(
        f"Gained in a day, {_units(study)[key]}",
        [charts.Series(x=repaired, y=gained)],
        x_label="restrictions repaired",
    )


def _profiles(study: Study) -> Iterator[charts.Chart]:
    """Yield the speed on the legs of the highest ranked, with the restrictions and without."""
    ranked = (leg for each in study.result["ranking"] for leg in study.runs.trains[each["restriction"]])
    for key in list(dict.fromkeys(ranked))[:MOST_PROFILES]:
        free = study.runs.run(key, frozenset())
        slowed = study.runs.run(key, study.names)
        leg = free.course.leg
        chainage_km = (leg.from_m + leg.direction * free.course.distance_m) / 1e3
        lines = [
            charts.Series(x=chainage_km, y=run.speed_m_s * KM_H_PER_M_S, label=f"{label}, {run.run_s:.0f} s")
            for label, run in (("without", free), ("with", slowed))
        ]
        yield charts.chart(f"{leg.name}, km/h", lines, x_label=f"km on track {leg.track}")
