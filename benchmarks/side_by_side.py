"""`step` and a closed-loop hour of Line 4, against another checkout that has its own `.venv`.

    python benchmarks/side_by_side.py ../release

The two take turns, and the best of each one's runs counts, since other work can only slow a run down.
"""

import argparse
import json
import subprocess
from pathlib import Path

from timing import print_machine

CONTROLLERS = ("rt", "actrem", "full")
# It runs in each checkout, so it uses only the names that every version of step.py has.
PROBE = """
import json, statistics, sys
import step

case = step.Case(step.load_site("sao-paulo-line4"), sys.argv[1], step.Scenario("everyday"))
step.run_case(case)  # compiles the kernels, and makes the plan
runs = []
for _ in range(2):
    times_ms = step.step_times_ms(case)
    runs.append({
        "step, median (ms)": statistics.median(times_ms),
        "step, mean (ms)": statistics.mean(times_ms),
        "closed loop (s)": step.run_case(case).wall_s,
    })
print(json.dumps(runs))
"""


def runs_in(checkout: Path, controller: str) -> list[dict[str, float]]:
    command = [str(checkout / ".venv/bin/python"), "-c", PROBE, controller]
    output = subprocess.check_output(command, cwd=checkout / "benchmarks")
    return json.loads(output)


def compare(other: Path, controller: str, turns: int) -> None:
    ours = []
    theirs = []
    for _ in range(turns):
        theirs += runs_in(other, controller)
        ours += runs_in(Path(__file__).resolve().parents[1], controller)
    for figure in ours[0]:
        here = min(run[figure] for run in ours)
        there = min(run[figure] for run in theirs)
        print(f"{controller:7} {figure:18} {here:7.3f} against {there:7.3f}: {here / there:.2f}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("checkout", type=Path)
    parser.add_argument("--controller", choices=CONTROLLERS, action="append")
    parser.add_argument("--turns", type=int, default=3)
    arguments = parser.parse_args()
    print_machine()
    for name in arguments.controller or CONTROLLERS:
        compare(arguments.checkout.resolve(), name, arguments.turns)
