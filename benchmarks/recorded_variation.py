"""`full` against `conventional` on Line 4, under the variation of a week of the MBTA's Blue Line.

Give the folder of the MBTA performance API's `dwelltimes_Blue_0_*.json` and `traveltimes_Blue_0_*.json`.
"""

import itertools
import json
import sys
import tempfile
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

from metropace.config.files.writing import write_table, write_toml
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.studies.measures import compare
from metropace.studies.simulation.batch import Task, run_tasks
from metropace.studies.simulation.loop import Case

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.studies import with_settings

SEEDS = range(300, 305)
TRAINS = 19
CONTROLLERS = ("conventional", "full")
TERMINALS = ["70060", "70038"]  # Wonderland and Bowdoin


def events(source: Path) -> Iterator[tuple[object, ...]]:
    """The files name no trips, so each row is a duration. The stops are in the files' names."""
    for path in sorted(source.glob("dwelltimes_*.json")):
        for event in json.loads(path.read_bytes())["dwell_times"]:
            yield path.name.split("_")[3], int(event["dwell_time_sec"]), None, None
    for path in sorted(source.glob("traveltimes_*.json")):
        stop, to_stop = path.name.split("_")[3:5]
        for event in json.loads(path.read_bytes())["travel_times"]:
            yield stop, None, to_stop, int(event["travel_time_sec"])


def write_scenario(source: Path, folder: Path, max_extra_s: float | None = None) -> str:
    write_table(folder / "blue-line.csv", ("stop", "dwell_s", "to_stop", "run_s"), events(source))
    recorded = {"file": "blue-line.csv", "terminals": TERMINALS, "max_extra_s": max_extra_s}
    write_toml(folder / "blue-line.toml", {"recorded": recorded})
    return str(folder / "blue-line.toml")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    site, source = load_site("sao-paulo-line4"), Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        whole = load_scenario(write_scenario(source, Path(folder)), site)
        capped = load_scenario(write_scenario(source, Path(folder), 30), site)
    assert capped.recorded
    dwells_only = replace(capped, recorded=replace(capped.recorded, run_ratio={}))
    no_recovery = with_settings(site, full={"large_delay_s": 86_400})
    scenarios = {
        "as recorded": (site, whole),
        "as recorded, no recovery": (no_recovery, whole),
        "at most 30 s extra": (site, capped),
        "at most 30 s extra, no recovery": (no_recovery, capped),
        "at most 30 s extra, dwells only": (site, dwells_only),
    }
    cases = itertools.product(scenarios.values(), CONTROLLERS, SEEDS)
    results = run_tasks([Task(Case(on, name, under, TRAINS, seed)) for (on, under), name, seed in cases])
    print("Variation", *compare.COLUMNS, *compare.SERVICE_COLUMNS[2:], sep=" | ")
    for label in scenarios:
        runs = [result.measures for result in itertools.islice(results, len(CONTROLLERS) * len(SEEDS))]
        for row in compare.compare(runs):
            print(label, *compare.cells(row), *compare.service_cells(row)[2:], sep=" | ", flush=True)


if __name__ == "__main__":
    main()
