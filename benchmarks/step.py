"""How long the controller's `step` takes, on Line 4 and on a line ten times as large."""

import tempfile
import time
from pathlib import Path

import large_line
import numpy as np
from timing import print_machine

from metropace.config.scenario import DoorHold, Scenario
from metropace.config.site import Site, load_site
from metropace.control.controller import Decision
from metropace.control.snapshot import Snapshot
from metropace.studies.simulation.loop import Case, Step, run_case


def step_times_ms(case: Case) -> list[float]:
    """By the wall clock, over the warm-up too."""
    times_ms = []

    def timed(step: Step) -> Step:
        def call(snapshot: Snapshot) -> Decision:
            began = time.perf_counter()
            decision = step(snapshot)
            times_ms.append((time.perf_counter() - began) * 1e3)
            return decision

        return call

    run_case(case, timed)
    return times_ms


def report(label: str, site: Site) -> None:
    stop = next(name for name in site.railway.line.stops if name.startswith("Paulista"))
    held = Scenario("door-hold", events=(DoorHold(kind="door-hold", at_s=900, stop=stop, hold_s=180),))
    for controller in ("rt", "actrem", "full"):
        for scenario in (Scenario("everyday"), held):
            median, p99, most = np.percentile(step_times_ms(Case(site, controller, scenario)), (50, 99, 100))
            figures = f"median {median:6.2f} ms, p99 {p99:6.2f} ms, longest {most:6.1f} ms"
            print(f"{label:8} {controller:7} {scenario.name:10} {figures}", flush=True)


if __name__ == "__main__":
    print_machine()
    report("Line 4", load_site("sao-paulo-line4"))
    with tempfile.TemporaryDirectory() as folder:
        report("tenfold", load_site(large_line.build(Path(folder))))
