"""The reference of commands is written from the code, and is not stale."""

import os
import runpy
import subprocess
import sys
from enum import StrEnum
from pathlib import Path
from types import SimpleNamespace
from typing import Annotated

import pytest
import typer

from support.manual import ROOT

SCRIPT = ROOT / "docs/generate/commands.py"
generator = SimpleNamespace(**runpy.run_path(str(SCRIPT)))


def test_the_page_is_not_stale():
    assert generator.PAGE.read_text(encoding="utf-8") == generator.page(), "run: make docs"


def test_every_command_argument_and_flag_has_help():
    commands = generator.commands()
    assert [command.words for command in commands if not command.description] == []
    assert [(each.words, flag.name) for each in commands for flag in each.parameters if not flag.help] == []


def test_the_script_writes_the_same_page_on_any_terminal(tmp_path):
    for folder in ("generate", "reference"):
        (tmp_path / folder).mkdir()
    (tmp_path / "generate/commands.py").write_bytes(SCRIPT.read_bytes())
    terminal = {"COLUMNS": "20", "FORCE_COLOR": "1", "LC_ALL": "C", "PYTHONUTF8": "0", "HOME": str(tmp_path)}
    command = [sys.executable, "generate/commands.py"]
    subprocess.run(command, cwd=tmp_path, env=os.environ | terminal, check=True)
    assert (tmp_path / "reference/commands.md").read_bytes() == generator.page().encode()


class Side(StrEnum):
    UP = "up"
    DOWN = "down"


def small_app(command):
    app, group = typer.Typer(add_completion=False), typer.Typer(help="Move trains.")
    group.command()(command)
    app.add_typer(group, name="move")
    return app


def test_the_page_gives_each_parameter_with_its_default_and_its_help():
    def shunt(
        train: Annotated[str, typer.Argument(help="Its name.")],
        out: Annotated[Path, typer.Option(metavar="DIR", help="A folder.")],
        side: Annotated[Side, typer.Option(help="Left | right.")] = Side.UP,
        cars: Annotated[int, typer.Option(min=1, max=1000, help="As in [train].")] = 6,
        wait: Annotated[float | None, typer.Option(min=0, help="Seconds.")] = None,
        horn: Annotated[bool, typer.Option(help="Sound it.")] = False,
        secret: Annotated[bool, typer.Option(hidden=True)] = False,
    ):
        """Shunt a train
        to a siding."""

    page = generator.page(small_app(shunt))
    assert "| [`move shunt`](#metropace-move-shunt) | Shunt a train to a siding. |" in page
    assert page.partition("## `metropace move`\n")[2].splitlines() == [
        "",
        "Move trains.",
        "",
        "### `metropace move shunt`",
        "",
        "Shunt a train to a siding.",
        "",
        "```",
        "metropace move shunt TRAIN --out DIR",
        "```",
        "",
        "| Argument or flag | Default | Meaning |",
        "|---|---|---|",
        "| `TRAIN` | required | Its name. |",
        "| `--out DIR` | required | A folder. |",
        r"| `--side NAME` | `up` | Left \| right. One of `up`, `down`. |",
        r"| `--cars N` | `6` | As in \[train]. From 1 to 1,000. |",
        "| `--wait X` |  | Seconds. At least 0. |",
        "| `--horn / --no-horn` | `--no-horn` | Sound it. |",
    ]


def test_a_default_that_depends_on_the_machine_is_refused():
    def shunt(out: Path = ROOT):
        """Shunt a train."""

    with pytest.raises(ValueError, match="the default of --out depends on the machine"):
        generator.page(small_app(shunt))
