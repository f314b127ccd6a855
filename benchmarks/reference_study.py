"""The reference study. Name the parts to run: steps, disturbances, wrong-model, yizhuang. All by default."""

import os
import statistics
import sys
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

import yizhuang

from metropace.config.scenario import Scenario, load_scenario
from metropace.config.site import Site, load_site
from metropace.studies.measures import compare
from metropace.studies.measures.run import Measures
from metropace.studies.simulation.batch import Task, run_tasks
from metropace.studies.simulation.loop import Case

SEEDS = range(300, 303)  # the controller was tuned on lower ones
DISTURBANCE_SEEDS = range(300, 310)
FLEETS = range(10, 20)
SERVICE_MEASURES = (
    "passenger_time_s",
    "excess_wait_s",
    "timetable_lateness_s",
    "lateness_s",
    "train_km",
    "violations",
)


def study(
    site: Site, controller: str, scenario: Scenario, fleets: Iterable[int], seeds: range = SEEDS
) -> list[Measures]:
    tasks = [Task(Case(site, controller, scenario, trains, seed)) for trains in fleets for seed in seeds]
    return [result.measures for result in run_tasks(tasks)]


def show(label: str, runs: Sequence[Measures], baseline: Sequence[Measures]) -> None:
    rows = [row for row in compare.compare([*baseline, *runs]) if row["controller"] != compare.BASELINE]
    *fleets, whole = rows
    by_fleet = {row["trains"]: round(row["traction_change_percent"], 1) for row in fleets}
    print(f"{label}:")
    for name in ("traction", "rectifier", "p99", "train_km", "passenger_time"):
        print(f"  {name} {whole[f'{name}_change_percent']:+.2f} ± {whole[f'{name}_change_ci_percent']:.2f} %")
    print("  traction by fleet:", by_fleet)
    for key in ("rectifier_kwh", "timetable_lateness_s", "lateness_s", "plan_offset_mean_s"):
        print(f"  {key}: {mean(baseline, key)} to {mean(runs, key)}")
    print("  timetable lateness by fleet:", [round(row["timetable_lateness_s"], 1) for row in fleets])
    print(f"  largest plan offset: {max(run['plan_offset_max_s'] or 0 for run in runs):.1f} s")
    print(
        f"  equal service on {len([row for row in fleets if row['equal_service']])} of {len(fleets)} fleets"
    )
    for shortfall in whole["shortfall_details"]:
        print("   ", shortfall["text"])
    sys.stdout.flush()


def mean(runs: Sequence[Measures], key: str) -> float:
    return round(statistics.fmean(run[key] or 0 for run in runs), 2)


def steps(site: Site) -> None:
    scenario = load_scenario("everyday", site)
    baseline = study(site, "conventional", scenario, FLEETS)
    public = site.with_settings(limits={"early_departure_s": 0})
    for label, variant, controller in (
        ("coasting levels alone", site, "coasting"),
        ("+ live decisions", public.with_settings(full={"planner_steps": 0}), "full"),
        ("+ a plan that keeps to public times", public, "full"),
        ("+ a plan that moves them by up to 60 s, and early release", site, "full"),
        ("full-ceiling", site, "full-ceiling"),
        ("full-ceiling with public times", public, "full-ceiling"),
        ("actrem", site, "actrem"),
    ):
        show(label, study(variant, controller, scenario, FLEETS), baseline)


def wrong_model(site: Site) -> None:
    scenario = load_scenario("wrong-model", site)
    show("wrong model", study(site, "full", scenario, FLEETS), study(site, "conventional", scenario, FLEETS))


def disturbances(site: Site) -> None:
    for name, controllers in (
        ("door-hold", ("conventional", "rrr", "rorr", "rt", "full")),
        ("substation-out", ("conventional", "rt", "full")),
    ):
        for controller in controllers:
            runs = study(site, controller, load_scenario(name, site), [19], DISTURBANCE_SEEDS)
            figures = {key: mean(runs, key) for key in SERVICE_MEASURES}
            if "power_limits" in runs[0]:
                figures["seconds_above"] = mean([run["power_limits"][0] for run in runs], "seconds_above")
            print(name, controller, figures, flush=True)


def other_line(_: Site) -> None:
    if "METROPACE_PUBLIC_DATA" not in os.environ:
        sys.exit("The Yizhuang study needs TTOBench under METROPACE_PUBLIC_DATA: see docs/evidence.md")
    with tempfile.TemporaryDirectory() as folder:
        site = load_site(yizhuang.build(Path(os.environ["METROPACE_PUBLIC_DATA"]), Path(folder)))
        scenario = load_scenario("everyday", site)
        baseline = study(site, "conventional", scenario, yizhuang.FLEETS)
        for name in ("actrem", "coasting", "full", "full-ceiling"):
            show(f"Yizhuang {name}", study(site, name, scenario, yizhuang.FLEETS), baseline)


PARTS = {"steps": steps, "wrong-model": wrong_model, "disturbances": disturbances, "yizhuang": other_line}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](load_site("sao-paulo-line4"))
