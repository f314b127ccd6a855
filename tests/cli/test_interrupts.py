"""Ctrl-C in the commands that work until they are done."""

import asyncio
import os
import signal
import subprocess
import sys

import psutil
import pytest

from metropace.studies.bench.programs import START_S, launch
from metropace.studies.bench.waiting import until

# It stands for a solver: native code that runs for hours and never looks for a signal.
IN_A_SOLVER = """
import hashlib, sys
from pathlib import Path
from metropace.config.files.writing import new_folder
from metropace.cli.interrupts import stoppable

@stoppable
def command():
    with new_folder(Path(sys.argv[1])) as folder:
        (folder / "half.csv").write_text("half")
        print("working", flush=True)
        hashlib.pbkdf2_hmac("sha512", b"a", b"b", 2**31 - 1, 6400)

command()
"""


async def test_a_solver_is_not_waited_for_and_no_draft_is_left(tmp_path):
    script = tmp_path / "command.py"
    script.write_text(IN_A_SOLVER)
    (tmp_path / "results").mkdir()
    process = await asyncio.create_subprocess_exec(
        sys.executable, script, tmp_path / "results/out", stdout=subprocess.PIPE, stderr=subprocess.PIPE
    )
    try:
        assert await process.stdout.readline() == b"working\n"
        await has_worked(process.pid, 0.1)
        process.send_signal(signal.SIGINT)
        _, errors = await asyncio.wait_for(process.communicate(), 30)
    finally:
        if process.returncode is None:
            process.kill()
    assert (process.returncode, errors) == (130, b"")
    assert list((tmp_path / "results").iterdir()) == []


async def has_worked(pid, more_s):
    """Wait by the process's own time, which a busy machine does not shorten."""
    process = psutil.Process(pid)
    enough_s = process.cpu_times().user + more_s
    await until(lambda: process.cpu_times().user > enough_s, START_S)


@pytest.mark.slow
@pytest.mark.parametrize(
    "command",
    ["plan timetable rio-line1 --method cunha-decomposed", "plan dwells sao-paulo-line1 --method actrem"],
)
async def test_a_planner_stops_at_one_press_and_writes_nothing(tmp_path, command):
    async with launch(*command.split(), "--out", tmp_path / "out") as planner:
        libraries = psutil.Process(planner.pid).memory_maps
        await until(lambda: any("llvmlite" in each.path for each in libraries()), START_S, every_s=0.1)
        await has_worked(planner.pid, 0.5)
        os.killpg(planner.pid, signal.SIGINT)
        assert await planner.ended(within_s=30) == (130, "")
    assert planner.lines == []
    assert list(tmp_path.iterdir()) == []
