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
from metropace.service.study import compare
from metropace.service.study.batch import Task, run_tasks
from metropace.service.study.loop import Case
from metropace.service.study.measures import Measures

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.studies import with_settings

SEEDS = range(300, 303)  # the controller was tuned on lower ones
DISTURBANCE_SEEDS = range(300, 310)
FLEETS = range(10, 20)


def study(
    site: Site, controller: str, scenario: Scenario, fleets: Iterable[int], seeds: range = SEEDS
) -> list[Measures]:
    tasks = [Task(Case(site, controller, scenario, trains, seed)) for trains in fleets for seed in seeds]
    return [result.measures for result in run_tasks(tasks)]


def show(label: str, runs: Sequence[Measures], baseline: Sequence[Measures], by_fleet: bool = False) -> None:
    rows = [row for row in compare.compare([*baseline, *runs]) if row["controller"] != compare.BASELINE]
    *fleets, whole = rows
    short = [(run, compare.shortfalls(run, other)) for run, other in zip(runs, baseline, strict=True)]
    changes = [row["traction_change_percent"] for row in fleets]
    print(
        f"{label}: traction {whole['traction_change_percent']:+.1f} "
        f"± {whole['traction_change_ci_percent']:.1f} % "
        f"({min(changes):+.1f} to {max(changes):+.1f}), p99 power {whole['p99_change_percent']:+.1f} %, "
        f"equal service in {sum(not causes for _, causes in short)} of {len(runs)} runs"
    )
    if by_fleet:
        print("  by fleet:", {row["trains"]: round(row["traction_change_percent"], 1) for row in fleets})
        print("  rectifier kWh:", mean(baseline, "rectifier_kwh"), "to", mean(runs, "rectifier_kwh"))
        print("  not equal:", [(run["trains"], run["seed"], *causes) for run, causes in short if causes])
    sys.stdout.flush()


def mean(runs: Sequence[Measures], key: str) -> float:
    return round(statistics.fmean(run[key] for run in runs), 2)


def steps(site: Site) -> None:
    scenario = load_scenario("everyday", site)
    baseline = study(site, "conventional", scenario, FLEETS)
    punctual = with_settings(site, limits={"early_departure_s": 0})
    for label, variant, controller in (
        ("actrem", site, "actrem"),
        ("coasting levels alone", site, "coasting"),
        ("+ live decisions", with_settings(punctual, full={"planner_steps": 0}), "full"),
        ("+ planned dwells and runs", punctual, "full"),
        ("+ early release: full", site, "full"),
        ("full-ceiling", site, "full-ceiling"),
    ):
        show(label, study(variant, controller, scenario, FLEETS), baseline, by_fleet="full" in label)


def wrong_model(site: Site) -> None:
    runs = (
        study(site, name, load_scenario("wrong-model", site), FLEETS) for name in ("full", "conventional")
    )
    show("wrong model", *runs, by_fleet=True)


def disturbances(site: Site) -> None:
    for name, controllers in (
        ("door-hold", ("rrr", "rorr", "rt", "full")),
        ("substation-out", ("conventional", "rt", "full")),
    ):
        for controller in controllers:
            runs = study(site, controller, load_scenario(name, site), [19], DISTURBANCE_SEEDS)
            figures = {
                key: mean(runs, key)
                for key in ("excess_wait_s", "lateness_s", "train_km", "journey_s", "violations")
            }
            if "power_limits" in runs[0]:
                figures["seconds_above"] = mean([run["power_limits"][0] for run in runs], "seconds_above")
            print(name, controller, figures, flush=True)


def other_line(_: Site) -> None:
    if "METROPACE_PUBLIC_DATA" not in os.environ:
        sys.exit("The Yizhuang study needs TTOBench under METROPACE_PUBLIC_DATA: see docs/validation.md")
    with tempfile.TemporaryDirectory() as folder:
        site = load_site(yizhuang.build(Path(os.environ["METROPACE_PUBLIC_DATA"]), Path(folder)))
        scenario = load_scenario("everyday", site)
        baseline = study(site, "conventional", scenario, yizhuang.FLEETS)
        for name in ("actrem", "coasting", "full", "full-ceiling"):
            show(
                f"Yizhuang {name}",
                study(site, name, scenario, yizhuang.FLEETS),
                baseline,
                by_fleet="full" in name,
            )


PARTS = {"steps": steps, "wrong-model": wrong_model, "disturbances": disturbances, "yizhuang": other_line}

if __name__ == "__main__":
    if not set(sys.argv[1:]) <= PARTS.keys():
        sys.exit(__doc__)
    for part in sys.argv[1:] or PARTS:
        PARTS[part](load_site("sao-paulo-line4"))
