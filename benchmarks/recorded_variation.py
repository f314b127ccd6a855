"""`full` against `conventional` on Line 4, under the variation of a week of the MBTA's Blue Line.

Give the folder of the MBTA performance API's `dwelltimes_Blue_0_*.json` and `traveltimes_Blue_0_*.json`.
"""

import itertools
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

from blue_line import write_scenario

from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.studies.measures import compare
from metropace.studies.reports import comparison
from metropace.studies.simulation.batch import Task, run_tasks
from metropace.studies.simulation.loop import Case

SEEDS = range(300, 305)
TRAINS = 19
CONTROLLERS = ("conventional", "full")


def main() -> None:
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    site, source = load_site("sao-paulo-line4"), Path(sys.argv[1])
    with tempfile.TemporaryDirectory() as folder:
        whole = load_scenario(write_scenario(source, Path(folder)), site)
        capped = load_scenario(write_scenario(source, Path(folder), 30), site)
    assert capped.recorded
    dwells_only = replace(capped, recorded=replace(capped.recorded, run_ratio={}))
    no_recovery = site.with_settings(full={"large_delay_s": 86_400})
    scenarios = {
        "as recorded": (site, whole),
        "as recorded, no recovery": (no_recovery, whole),
        "at most 30 s extra": (site, capped),
        "at most 30 s extra, no recovery": (no_recovery, capped),
        "at most 30 s extra, dwells only": (site, dwells_only),
    }
    cases = itertools.product(scenarios.values(), CONTROLLERS, SEEDS)
    results = run_tasks([Task(Case(on, name, under, TRAINS, seed)) for (on, under), name, seed in cases])
    print("Variation", *comparison.COLUMNS, *comparison.SERVICE_COLUMNS[2:], sep=" | ")
    for label in scenarios:
        runs = [result.measures for result in itertools.islice(results, len(CONTROLLERS) * len(SEEDS))]
        for row in compare.compare(runs):
            print(label, *comparison.cells(row), *comparison.service_cells(row)[2:], sep=" | ", flush=True)


if __name__ == "__main__":
    main()
