"""The example in which SUMO moves the trains. The plant and the daemon share nothing but a socket."""

import asyncio
import contextlib
import importlib.util
import json
import subprocess
import sys
from pathlib import Path

import pytest

from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import START_S
from metropace.studies.bench.waiting import running, until

pytestmark = pytest.mark.slow

EXAMPLE = Path(__file__).parents[2] / "examples/sumo-plant"


@pytest.fixture(autouse=True)
def _sumo(request):
    if importlib.util.find_spec("libsumo") is None:
        stop = pytest.fail if request.config.getoption("--require-system-packages") else pytest.skip
        stop("needs the extra `sumo`: make .venv/sumo.stamp")


class Plant:
    """A running plant.py, whose events are collected as they come."""

    def __init__(self, process):
        self.process = process
        self.events = []

    def all(self, event):
        return [each for each in self.events if each["event"] == event]

    async def first(self, event, where=lambda each: True):
        def found():
            matches = [each for each in self.all(event) if where(each)]
            assert matches or not self.process.stdout.at_eof(), f"the plant ended with no such {event!r}"
            return matches

        return (await until(found, within_s=3 * START_S))[0]

    async def follow(self):
        async for line in self.process.stdout:
            self.events.append(json.loads(line))


@contextlib.asynccontextmanager
async def plant(*arguments):
    command = [sys.executable, EXAMPLE / "plant.py", *map(str, arguments)]
    process = await asyncio.create_subprocess_exec(*command, stdout=asyncio.subprocess.PIPE)
    line = Plant(process)
    try:
        async with running(line.follow()):
            await line.first("serving")
            yield line
    finally:
        if process.returncode is None:
            process.kill()
        await process.communicate()


async def alone(*arguments):
    """Run the plant to its end with no daemon."""
    async with plant("--protocol", "modbus", "--port", free_port(), "--speed", "inf", *arguments) as line:
        await line.first("result")
    return line


def test_the_plant_runs_where_metropace_cannot_be_imported():
    forbid = (
        "import runpy, sys; sys.modules['metropace'] = None; runpy.run_path('plant.py', run_name='__main__')"
    )
    arguments = ["--port", str(free_port()), "--speed", "inf", "--duration", "1526", "--hold", "0"]
    ended = subprocess.run(
        [sys.executable, "-B", "-c", forbid, *arguments], cwd=EXAMPLE, capture_output=True, text=True
    )
    assert (ended.returncode, ended.stderr) == (0, "")  # SUMO would warn here of a skipped stop
    result = json.loads(ended.stdout.splitlines()[-1])
    # Ten trains leave 16 stops in the cycle of 1,500 s that follows the first dwell of 26 s.
    assert result["departures"] == 160
    assert result["wait_s"] == pytest.approx(150 / 2, abs=0.2)
    assert [path.name for path in EXAMPLE.rglob("*.py") if "metropace" in path.read_text()] == []
