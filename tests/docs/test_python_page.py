"""The reference of the Python API: its code runs, and it names what the package has."""

import dataclasses
import importlib
import inspect
import re

import pytest

from metropace import studies
from support.manual import ROOT, Page

PATH = ROOT / "docs/reference/python.md"
TEXT = PATH.read_text(encoding="utf-8")


@pytest.mark.slow
def test_its_code_runs_as_one_program(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0}, raising=False)  # one core starts no workers
    names = {}
    for token in Page(PATH).tokens:
        if token.type == "fence" and token.info == "python":
            exec(compile("\n" * (token.map[0] + 1) + token.content, PATH, "exec"), names)
    assert names["result"].warnings == []
    assert names["row"].traction_change_percent > 0  # heavier trains
    assert 1000 < names["flow"].trains[0].voltage_v < 1580  # under the no-load voltage


def test_it_names_every_public_name_argument_and_field():
    in_code = set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", TEXT))))
    wanted = set(studies.__all__)
    for function in (studies.load_site, studies.simulate, studies.compare, studies.levels, studies.load_flow):
        wanted.update(inspect.signature(function).parameters)
    for record in (studies.SimulationResult, studies.LevelsResult, studies.LoadFlowResult, studies.TrainLoad):
        wanted.update(field.name for field in dataclasses.fields(record) if not field.name.startswith("_"))
    assert wanted - in_code == set()


def test_every_name_in_its_tables_of_modules_can_be_imported():
    rows = re.findall(r"^\| `(metropace\.[\w.]+)` \| (.*) \|$", TEXT, flags=re.MULTILINE)
    assert len(rows) >= 7
    for module, cell in rows:
        for name in re.findall(r"`(\w+)`", cell):
            assert hasattr(importlib.import_module(module), name), f"{module}.{name}"
