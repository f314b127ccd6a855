"""The guides to describing, studying and planning work as they are written, and print what they show."""

import re
import shlex
from pathlib import Path

import pytest

from support.cli import metropace
from support.manual import ROOT

BLOCK = re.compile(r'^```(\w*)(?: (title|append)="(.+)")?\n((?s:.*?))^```', re.MULTILINE)


def follow(guide):
    """Write each named file, run each `sh` block, and look for each `text` block in the output before it.

    A block with no language is only shown. Return the number of commands that were run.
    """
    outputs = []
    for language, action, name, body in BLOCK.findall((ROOT / "docs/guides" / guide).read_text("utf-8")):
        if name:
            Path(name).parent.mkdir(exist_ok=True)
            with Path(name).open("a" if action == "append" else "w", encoding="utf-8") as file:
                file.write(body)
        elif language == "sh":
            for line in body.splitlines():
                result = metropace(*shlex.split(line)[1:])
                assert result.status == 0, f"{line}\n{result.err}"
                outputs.append(result.out + result.err)
        elif language == "text":
            assert " ".join(body.split()) in " ".join(outputs[-1].split())
    return len(outputs)


@pytest.mark.parametrize(
    ("guide", "commands"),
    [
        ("describe-a-line.md", 5),
        pytest.param("study.md", 3, marks=pytest.mark.thorough),
        pytest.param("plan.md", 6, marks=pytest.mark.thorough),
    ],
)
def test_a_guide_can_be_followed(guide, commands, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert follow(guide) == commands
