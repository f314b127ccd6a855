"""What `full` saves on Line 4 with an ATS that gives or takes less than ours, and what its `step` costs."""

import numpy as np
from step import step_times_ms
from timing import print_machine

from metropace.config.scenario import load_scenario
from metropace.config.site import Site
from metropace.studies import load_site, simulate
from metropace.studies.simulation.case import Case

FLEETS = (12, 19)
SEEDS = (400, 401, 402)  # they took no part in tuning
DECLARATIONS: dict[str, dict[str, object]] = {
    "exact": {},
    "blocks": {"period_s": 5, "block_m": 300, "gives": ["timetable"]},
    "no timetable": {"gives": ["speed", "ready"]},
    "blocks, no timetable": {"period_s": 5, "block_m": 300, "gives": []},
}
DWELLS_ONLY: dict[str, object] = {"takes": ["departure"]}


def compare(label: str, site: Site, scenario: str, controllers: list[str]) -> None:
    """Print each controller against the baseline, which is `conventional` or else the first."""
    result = simulate(site, controllers, FLEETS, scenario, SEEDS)
    for row in result.comparison:
        if row.trains and row.controller in controllers[1:]:
            print(
                f"{label:21} {scenario:9} {row.controller:12} against {row.baseline:12} {row.trains} trains: "
                f"rectifiers {row.rectifier_change_percent:+5.1f} %, "
                f"traction {row.traction_change_percent:+5.1f} %, "
                f"train-km {row.train_km_change_percent:+.2f} %, "
                f"passenger time {row.passenger_time_s:.1f} s ({row.passenger_time_change_percent:+.2f} %), "
                f"{'equal service' if row.equal_service else row.shortfalls}",
                flush=True,
            )
    for warning in result.warnings:
        print(f"  {warning}")


def time_step(label: str, site: Site, scenario: str) -> None:
    times_ms = step_times_ms(Case(site, "full", load_scenario(scenario, site)))
    median, p99 = np.percentile(times_ms, (50, 99))
    print(f"{label:21} {scenario:9} step: median {median:.1f} ms, p99 {p99:.1f} ms", flush=True)


if __name__ == "__main__":
    print_machine()
    line4 = load_site("sao-paulo-line4")
    for scenario in ("everyday", "door-hold"):
        for label, declared in DECLARATIONS.items():
            site = line4.with_settings(ats=declared)
            compare(label, site, scenario, ["conventional", "full"])
            time_step(label, site, scenario)
        compare(
            "dwells only", line4.with_settings(ats=DWELLS_ONLY), scenario, ["none", "full-ceiling", "full"]
        )
