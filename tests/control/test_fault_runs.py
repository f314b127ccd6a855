"""`benchmarks/fault_runs.py` runs many more, and repeats one from its seed."""

import os
import pickle
import subprocess
import sys

import pytest

from metropace.control import commander
from metropace.control.commander import Commander
from metropace.control.controller import Controller
from metropace.control.regulators.by_law import Law
from metropace.control.regulators.full import FullRegulator
from metropace.control.tracking.ledger import Ledger
from metropace.control.tracking.screening import Screen
from metropace.control.tracking.tracker import Tracker
from metropace.railway.directives import Scope
from metropace.railway.timetable import Timetable
from metropace.studies.bench.fault_runs import FaultRun, fault_run
from metropace.studies.bench.verdict import Broken
from support.thorough import slow, thorough


# In seed 1083, a train is taken over after the ATS has found its last command too late.
@pytest.mark.parametrize("seed", [*range(40), 1083, *slow(*range(40, 200))])
def test_no_invariant_breaks(seed):
    fault_run(seed)


@pytest.mark.slow
def test_another_process_gives_the_same_commands():
    script = f"from {fault_run.__module__} import *; print(*(fault_run(s).digest for s in range(10)))"
    environment = os.environ | {"PYTHONHASHSEED": "1"}
    other = subprocess.run(
        [sys.executable, "-c", script], env=environment, capture_output=True, text=True, check=True
    )
    assert other.stdout.split() == [fault_run(seed).digest for seed in range(10)]


@pytest.mark.parametrize("seed", [*range(4), *thorough(*range(4, 12))])
def test_snapshots_rebuilt_from_their_values_give_the_same_decisions(seed):
    twins = {}

    def watch(controller, snapshot, decision):
        if controller not in twins:
            twins[controller] = Controller(run.railway, run.name, twins.get("memory", run.first_memory))
        twin = twins[controller]
        readings = dict(sorted(snapshot.substations.items()))
        rebuilt = snapshot._replace(timetable=Timetable(snapshot.timetable.trips), substations=readings)
        assert twin.step(pickle.loads(pickle.dumps(rebuilt))) == decision
        assert (twin.alarms, twin.memory) == (controller.alarms, controller.memory)
        twins["memory"] = twin.memory

    run = FaultRun(seed, watch)
    run.run()


def _ignoring(field):
    note = Commander.note_authority
    return lambda self, seen: note(
        self, seen._replace(directives=seen.directives._replace(**{field: Scope()}))
    )


SABOTAGES = {
    "its departure is within the limits": (commander, "guard", lambda command, *_, **__: command),
    "a stale train gets none": (
        Screen,
        "doubt",
        lambda _, report, now_s, doubt=Screen.doubt: doubt(_, report, report.time_s),
    ),
    "takeover|taken-over": (Commander, "note_authority", _ignoring("taken_over")),
    "a hold is kept up": (Commander, "note_authority", _ignoring("held")),
    "a refused command is not believed": (Ledger, "note_answer", lambda *_: None),
    "a stabled train is ignored": (Tracker, "_is_stabled", lambda *_: False),
    "an unregulated line alarms": (Controller, "_why_idle", lambda _: ""),
    "a limit outranks every fallback": (FullRegulator, "decide", Law.decide),
    "control resumes": (
        Commander,
        "_regulate",
        lambda self, *rest, regulate=Commander._regulate: (
            regulate(self, *rest) if self._sequence < 5 else None
        ),
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("invariant", SABOTAGES)
def test_the_checks_catch_a_broken_controller(monkeypatch, invariant):
    monkeypatch.setattr(*SABOTAGES[invariant])
    with pytest.raises(Broken, match=invariant):
        for seed in range(200):
            fault_run(seed)
