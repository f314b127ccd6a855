"""Trials of the energy aim on the simulator, journalled with no sockets."""

import contextlib

from metropace.config import schema
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.control.memory import Memory
from metropace.service.journal.entries import Cycle, Opening
from metropace.service.journal.store import Store
from metropace.studies.measures.run import measure
from metropace.studies.simulation.loop import Case, run_case
from support.sites import copy_site
from support.studies import with_settings

NOON = 1_700_000_000  # any Unix time


def trial_site(folder, **trial):
    path = copy_site("sao-paulo-line4", folder) / "site.toml"
    text = path.read_text(encoding="utf-8")
    keys = "".join(f"{key} = {value}\n" for key, value in trial.items())
    path.write_text(f'{text}\n[trial]\nenergy_aim = "alternate"\n{keys}', encoding="utf-8")
    return load_site(folder)


def trial_case(site, periods, trains, seed):
    """Its measured time is whole pairs of periods, after ten minutes or more of warming up."""
    period_s = site.railway.settings.trial.period_s
    warm_up_s = 600 + round(-(site.start_s + 600) % (2 * period_s))
    scenario = load_scenario("everyday", site)
    return Case(site, "full", scenario, trains, seed, round(periods * period_s), warm_up_s)


def recorded_cycles(case):
    cycles = []

    def wrap(step):
        def record(snapshot):
            decision = step(snapshot)
            cycles.append(Cycle(NOON + snapshot.time_s, snapshot, decision.commands, False))
            return decision

        return record

    return cycles, run_case(case, wrap)


def write_journal(path, site, *segments, controller="full"):
    with contextlib.closing(Store(path, schema.Journal(keep_days=36_500), site.railway_files)) as store:
        for cycles in segments:
            store.write([Opening(cycles[0].at, controller, Memory(), 0), *cycles])
    return path


def whole_run_kwh_per_km(case, energy_aim):
    """By the plant's own accounts, and not by any journal."""
    site = with_settings(case.site, trial={"energy_aim": energy_aim})
    run = measure(run_case(Case(**vars(case) | {"site": site})))
    return (run["rectifier_kwh"] - run["inverter_kwh"]) / run["train_km"]
