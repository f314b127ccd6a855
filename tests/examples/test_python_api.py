"""The example of the Python API runs as a user would run it."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

SCRIPT = Path(__file__).parents[2] / "examples/python-api/heavier_trains.py"


@pytest.mark.slow
def test_heavier_trains_take_about_that_much_more_energy(tmp_path):
    done = subprocess.run([sys.executable, SCRIPT], cwd=tmp_path, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert "Warning" not in done.stdout
    changes = dict(re.findall(r"(\w+): ([-+][\d.]+) ±[\d.]+ % traction energy", done.stdout))
    assert changes.keys() == {"conventional", "coasting"}
    # The mass rises by 9.9 %. Most of the energy goes with it, but none of the running resistance does.
    assert all(3 < float(percent) < 12 for percent in changes.values())
    assert list(tmp_path.iterdir()) == []
