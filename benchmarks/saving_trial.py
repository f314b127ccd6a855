"""How often the interval of `study saving` holds the true saving, on the simulated Line 4.

The truth comes from two whole runs on the same seed: one with the energy aim always on, one with it off.
"""

import argparse
import sys
import tempfile
from pathlib import Path

from metropace.railway.settings.regulation import USUAL_PLAN_OFFSET_S, Full
from metropace.service.journal.database import open_to_read
from metropace.service.journal.reader import Reader
from metropace.studies.bench.trials import (
    recorded_cycles,
    trial_case,
    trial_site,
    whole_run_kwh_per_km,
    write_journal,
)
from metropace.studies.saving.estimate import estimate
from metropace.studies.saving.periods import read_periods

FLAGS = {"seeds": 4, "periods": 8, "trains": 12, "period-s": 1800, "settle-s": 900}
FLAGS |= {"planner-steps": Full().planner_steps, "max-offset-s": USUAL_PLAN_OFFSET_S}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for flag, default in FLAGS.items():
        parser.add_argument(f"--{flag}", type=int, default=default)
    asked = parser.parse_args()
    covered = 0
    print("Seed | True saving % | Metered % | Interval | Holds it | Lateness on, s | Lateness off, s")
    for seed in range(asked.seeds):
        with tempfile.TemporaryDirectory() as folder:
            site = trial_site(
                Path(folder, "site"), period_s=asked.period_s, settle_s=asked.settle_s, seed=seed
            )
            site = site.with_settings(
                full={"planner_steps": asked.planner_steps},
                limits={"max_plan_offset_s": asked.max_offset_s},
            )
            case = trial_case(site, asked.periods, asked.trains, seed)
            measured = recorded_cycles(case)[0][case.warm_up_s :]
            journal = write_journal(Path(folder, "journal.sqlite"), site, measured)
            with open_to_read(journal) as database:
                result = estimate(list(read_periods(Reader(database, journal))))
        if result["message"]:
            sys.exit(result["message"])
        true = 100 * (1 - whole_run_kwh_per_km(case, "on") / whole_run_kwh_per_km(case, "off"))
        low, high = result["saving_ci_percent"]
        holds = low <= true <= high
        if holds:
            covered += 1
        figures = (f"{true:.2f}", f"{result['saving_percent']:.2f}", f"{low:.2f} to {high:.2f}")
        lateness = (f"{result[arm]['lateness_s']:.1f}" for arm in ("on", "off"))
        print(seed, *figures, "yes" if holds else "no", *lateness, sep=" | ", flush=True)
    print(f"{covered} of {asked.seeds} intervals hold the true saving")


if __name__ == "__main__":
    main()
