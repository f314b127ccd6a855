"""The suite's own rules, tried on a small suite that has the same conftest.py."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
SUITE = """
import coverage
import pytest

@pytest.fixture
def peer(program):
    return program("no-such-program")

def test_quick():
    assert coverage.Coverage.current()

async def test_over_sockets():
    assert not coverage.Coverage.current()

def test_quick_again():
    assert coverage.Coverage.current()

def test_published(public_data):
    public_data("feed.zip")

@pytest.mark.slow
def test_long():
    pass

def test_peer(peer):
    pass

@pytest.mark.thorough
def test_further_seed():
    pass
"""


@pytest.fixture
def run(tmp_path):
    for folder in ("tests", "control", "railway"):
        (tmp_path / folder).mkdir()
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    shutil.copy(ROOT / "tests/conftest.py", tmp_path / "tests")
    (tmp_path / "tests/test_small.py").write_text(SUITE)

    def run(*arguments):
        """The output, and each test's outcome."""
        output = subprocess.run(
            [sys.executable, "-m", "pytest", "-v", "--cov", "--cov-report=", *arguments],
            cwd=tmp_path,
            env=os.environ | {"METROPACE_PUBLIC_DATA": str(tmp_path / "missing")},
            capture_output=True,
            text=True,
        ).stdout
        return output, dict(re.findall(r"^tests/test_small.py::test_(\w+) ([A-Z]+)", output, flags=re.M))

    return run


@pytest.mark.slow
def test_the_quick_tier_needs_no_program_and_ends_by_saying_what_it_did_not_check(run):
    output, outcomes = run("-m", "not slow")
    assert outcomes == {
        "quick": "PASSED",
        "over_sockets": "PASSED",
        "quick_again": "PASSED",
        "published": "SKIPPED",
    }
    assert "NOT CHECKED AGAINST THE PUBLIC DATA" in output.splitlines()[-4]


@pytest.mark.slow
def test_the_slow_tier_holds_the_rest(run):
    output, outcomes = run("-m", "slow", "--require-system-packages")
    assert outcomes == {"long": "PASSED", "peer": "ERROR"}
    assert "NOT CHECKED" not in output
