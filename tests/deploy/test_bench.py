"""The compose file's own commands, outside containers."""

import asyncio
import os
import re
import socket
import subprocess
from pathlib import Path

import pytest
import yaml

from metropace.config.site import load_site
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import COMMAND, START_S, launch
from support.processes import workers_of

DOCKER = Path(__file__).parents[2] / "deploy/docker"
SERVICES = yaml.safe_load((DOCKER / "compose.yaml").read_text())["services"]


def test_ports_are_published_on_loopback_only():
    ports = [port for service in SERVICES.values() for port in service.get("ports", ())]
    assert {port.split(":")[0] for port in ports} == {"127.0.0.1"}


def make_site(folder):
    """By the bench's script, then moved to free loopback ports."""
    environment = {**os.environ, "PATH": f"{COMMAND.parent}{os.pathsep}{os.environ['PATH']}"}
    for _ in range(2):  # every `up` runs it
        subprocess.run(["sh", DOCKER / "bench-site.sh"], cwd=folder, env=environment, check=True)
    settings = load_site(folder / "bench").daemon
    assert (settings.host, settings.port, settings.security) == ("0.0.0.0", 9464, "none")
    for file in (folder / "bench/site.toml", folder / "bench/links.csv"):
        text = file.read_text(encoding="utf-8").replace("0.0.0.0", "127.0.0.1")
        text = re.sub(r"(^port = |127\.0\.0\.1,)\d+", lambda at: f"{at[1]}{free_port()}", text, flags=re.M)
        file.write_text(text, encoding="utf-8")


@pytest.mark.slow
async def test_the_bench_commands_trains_and_tells_its_supervisor(tmp_path, monkeypatch):
    await asyncio.to_thread(make_site, tmp_path)
    monkeypatch.chdir(tmp_path)
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as manager:
        manager.bind("notify")
        manager.settimeout(START_S)
        monkeypatch.setenv("NOTIFY_SOCKET", "notify")
        async with (
            launch(*SERVICES["simulators"]["command"]),
            launch(*SERVICES["daemon"]["command"]) as daemon,
        ):
            assert b"READY=1" in await asyncio.to_thread(manager.recv, 4096)
            await daemon.logged("commanding trains")
            await daemon.logged("link up", protocol="iec61850")
            worker = next(each for each in workers_of(daemon) if "iec61850" in " ".join(each.cmdline()))
            assert "NOTIFY_SOCKET" not in worker.environ()
