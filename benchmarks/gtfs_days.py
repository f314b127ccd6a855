"""Import seven published timetables, and simulate a whole day of each. `full` takes minutes for each."""

import argparse
import json
import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

from timing import print_machine

from metropace.studies.measures.compare import compare
from metropace.studies.measures.results import Measures

PUBLIC_DATA = Path(os.environ.get("METROPACE_PUBLIC_DATA", Path(__file__).parents[2] / "shared/data/public"))
DAYS = {  # the feed, its routes and the date
    "sao-paulo-l1": ("sao-paulo-2019", "METRÔ L1", "2019-10-02"),
    "new-york-l": ("nyc-l-7-2018", "L", "2018-09-12"),
    "new-york-7": ("nyc-l-7-2018", "7,7X", "2018-09-12"),
    "hyderabad-red": ("hyderabad-2026", "RED", "2026-01-07"),
    "bart-1-3": ("bart-2019", "1,3", "2019-08-07"),
    "porto-d": ("porto-2026", "D", "2026-04-15"),
    "porto-a-b": ("porto-2026", "A,B", "2026-04-15"),
}
CHANGES = {
    "Rectifiers %": "rectifier_change_percent",
    "Traction %": "traction_change_percent",
    "of it coasting": "coasting_traction_change_percent",
    "of it the daemon": "daemon_traction_change_percent",
    "Passenger time %": "passenger_time_change_percent",
    "Train-km %": "train_km_change_percent",
}
MEASURES = {
    "Traction kWh/km": "traction_kwh_per_km",
    "Timetable lateness s": "timetable_lateness_s",
    "Largest plan offset s": "plan_offset_max_s",
}
COLUMNS = (
    "Line",
    "Controller",
    "CPU s",
    "Trips",
    "Unfinished",
    *CHANGES,
    *MEASURES,
    "Violations",
    "Equal service",
    "Bottleneck",
    "No plan for",
)


def metropace(*arguments: object) -> tuple[Any, float]:
    """Its JSON, and the CPU time of the whole command."""
    command = [sys.executable, "-P", "-c", "from metropace.cli import main; main()"]
    before_s = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    printed = subprocess.check_output([*command, *map(str, arguments), "--json"])
    return json.loads(printed), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - before_s


def feed_in(folder: Path) -> Path:
    return next(folder.glob("*.zip"), folder)


def print_row(*cells: object) -> None:
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def print_day(name: str, site: Path, controllers: list[str]) -> None:
    runs = []
    for controller in controllers:
        study, cpu_s = metropace("simulate", site, "--whole-day", "--controller", controller)
        run = Measures(**study["runs"][0])
        runs.append(run)
        row, worst = compare(runs)[-1], next(iter(run["bottlenecks"]), None)
        print_row(
            name,
            controller,
            f"{cpu_s:.0f}",
            run["trips"],
            len(run["trips_unfinished"]),
            *("-" if row[key] is None else f"{row[key]:+.2f}" for key in CHANGES.values()),
            *("-" if run[key] is None else f"{run[key]:.2f}" for key in MEASURES.values()),
            run["violations"],
            "yes" if row["equal_service"] else "; ".join(each["text"] for each in row["shortfall_details"]),
            f"{worst['stop']}, {worst['lost_s']} s, around {worst['time']}" if worst else "none",
            "; ".join(run["plan_obstacles"]) or "-",
        )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--line", action="append", choices=DAYS, help="all by default")
    parser.add_argument("--controller", default="conventional,coasting,rt,full", help="the baseline first")
    options = parser.parse_args()
    names = options.line or list(DAYS)
    print_machine()
    with tempfile.TemporaryDirectory() as folder:
        for name in names:
            feed, routes, date = DAYS[name]
            which = (feed_in(PUBLIC_DATA / "gtfs" / feed), "--route", routes, "--date", date)
            _, cpu_s = metropace("import", "gtfs", *which, "--out", Path(folder, name))
            print(f"{name}: imported in {cpu_s:.1f} s of CPU", flush=True)
        print_row(*COLUMNS)
        print_row(*["---"] * len(COLUMNS))
        for name in names:
            print_day(name, Path(folder, name), options.controller.split(","))


if __name__ == "__main__":
    main()
