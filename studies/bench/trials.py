"""Trials of the energy aim on the simulated Line 4, journalled with no sockets."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from metropace.config import schema
from metropace.config.scenario import load_scenario
from metropace.config.site import Site, load_site
from metropace.control.controller import Decision
from metropace.control.memory import Memory
from metropace.control.snapshot import Snapshot
from metropace.service.journal.entries import Cycle, Opening
from metropace.service.journal.store import Store
from metropace.studies.bench.site_copies import add_settings, copy_site
from metropace.studies.measures.run import measure
from metropace.studies.simulation.case import Case
from metropace.studies.simulation.loop import Step, run_case
from metropace.studies.simulation.recording import Recording

DAY_START = 1_700_000_000  # any Unix time
LEAST_WARM_UP_S = 600


def trial_site(folder: Path, **trial: float) -> Site:
    """Copy Line 4 to `folder`, with an energy aim that alternates and these keys in `[trial]`."""
    copy_site("sao-paulo-line4", folder)
    keys = "\n".join(f"{key} = {value}" for key, value in trial.items())
    add_settings(folder, f'[trial]\nenergy_aim = "alternate"\n{keys}')
    return load_site(folder)


def trial_case(site: Site, periods: float, trains: int, seed: int) -> Case:
    """Return a run of `full` whose measured time begins with a pair of the trial's periods."""
    period_s = site.railway.settings.trial.period_s
    to_next_pair_s = round(-(site.start_s + LEAST_WARM_UP_S) % (2 * period_s))
    return Case(
        site,
        "full",
        load_scenario("everyday", site),
        trains=trains,
        seed=seed,
        duration_s=round(periods * period_s),
        warm_up_s=LEAST_WARM_UP_S + to_next_pair_s,
    )


def recorded_cycles(case: Case) -> tuple[list[Cycle], Recording]:
    """Run the case, and return the cycles that a daemon would have journalled, with the run's recording."""
    cycles = []

    def recording(step: Step) -> Step:
        def record(snapshot: Snapshot) -> Decision:
            decision = step(snapshot)
            at = DAY_START + snapshot.time_s
            cycles.append(Cycle(at=at, snapshot=snapshot, commands=decision.commands, failed=False))
            return decision

        return record

    return cycles, run_case(case, recording)


def write_journal(path: Path, site: Site, *segments: Sequence[Cycle], controller: str = "full") -> Path:
    """Write each sequence of cycles as one segment of a journal."""
    with contextlib.closing(Store(path, schema.Journal(keep_days=36_500), site.railway_files)) as store:
        for cycles in segments:
            opening = Opening(at=cycles[0].at, controller=controller, memory=Memory(), sequence=0)
            store.write([opening, *cycles])
    return path


def whole_run_kwh_per_km(case: Case, energy_aim: str) -> float:
    """Run the case with the energy aim "on" or "off", and return the plant's own account of its energy."""
    site = case.site.with_settings(trial={"energy_aim": energy_aim})
    run = measure(run_case(replace(case, site=site)))
    return float((run["rectifier_kwh"] - run["inverter_kwh"]) / run["train_km"])
