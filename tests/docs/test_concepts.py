"""The worked decision and the sample controller do what the manual says that they do."""

import re
from pathlib import Path

import pytest

from metropace.control.controller import Controller
from support.one_train import snapshot

DOCS = Path(__file__).parents[2] / "docs"
CONCEPTS = " ".join((DOCS / "concepts.md").read_text(encoding="utf-8").split())


def test_the_table_of_levels(line4):
    runs = line4.railway.levels["Pinheiros 1", "Faria Lima 1"]
    for level, run in enumerate(runs):
        top_km_h = run.speed_m_s.max() * 3.6
        assert (
            f"| {level} | {run.run_s:.1f} s | {top_km_h:.0f} km/h | {run.drawn_j / 3.6e6:.1f} kWh |"
            in CONCEPTS
        )
    assert f"draws {(runs[2].drawn_j - runs[3].drawn_j) / 3.6e6:.1f} kWh less" in CONCEPTS


# The page's 08:00:00 is 1000 here.
@pytest.mark.parametrize(
    ("name", "ready_s", "departure_s", "level", "words"),
    [
        ("conventional", 997, 1000, 2, "`conventional` keeps the train until 08:00:00, and chooses level 2"),
        ("full", 997, 994, 3, 'from 07:59:54, on level 3", with the reason `{reason}`'),
        ("conventional", 1003, 1000, 0, "`conventional` would run flat out"),
        ("full", 1003, 994, 2, "`full` would stay on level 2"),
    ],
)
def test_the_worked_decision(line4, name, ready_s, departure_s, level, words):
    (command,) = Controller(line4.railway, name).step(snapshot(ready_s, ready=True)).commands
    assert (command.earliest_departure_s, command.level) == (departure_s, level)
    assert words.format(reason=command.reason) in CONCEPTS


def test_the_guides_controller_keeps_the_timetable(line4):
    names = {}
    exec(re.search(r"```python\n(.*?)```", (DOCS / "guides/extend.md").read_text("utf-8"), re.S)[1], names)
    controller = Controller(line4.railway, "none")
    controller.step(snapshot(997))
    line = controller.view()
    order = names["Punctual"]().decide(line, line.trains["01"])
    assert (order.departure_s, order.level) == (1000, 2)


def test_the_architecture_names_every_folder_and_only_files_that_exist():
    page = (DOCS / "architecture.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(\w+)/` \|.*\|(.*)\|$", page, re.M))
    assert sorted(rows) == sorted(marker.parent.name for marker in DOCS.parent.glob("*/py.typed"))
    for folder, inside in rows.items():
        listed = set(re.findall(r"`(\w+)/`", inside))
        assert {package.parent.name for package in DOCS.parent.glob(f"{folder}/*/__init__.py")} <= listed
        assert all((DOCS.parent / folder / name).is_dir() for name in listed)
    paths = re.findall(r"`(\w+/[\w/.]+)`", page)
    assert len(paths) > 10
    assert [path for path in paths if not (DOCS.parent / path).exists()] == []
