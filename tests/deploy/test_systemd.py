"""The unit, and what the daemon tells systemd."""

import asyncio
import os
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.systemd import supervise
from metropace.studies.bench.programs import COMMAND

UNIT = Path(__file__).parents[2] / "deploy/systemd/metropace.service"


@pytest.fixture
def manager(monkeypatch, request):
    """Stands where systemd listens."""
    with (
        tempfile.TemporaryDirectory() as folder,
        socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as listener,
    ):
        address = f"{getattr(request, 'param', '')}{folder}/notify"
        listener.bind(address.replace("@", "\0"))
        listener.setblocking(False)
        monkeypatch.setenv("NOTIFY_SOCKET", address)
        yield listener


def heard(manager):
    lines = []
    while True:
        try:
            lines += manager.recv(4096).decode().splitlines()
        except BlockingIOError:
            return lines


@pytest.mark.parametrize(("key", "accepted"), [("ProtectHome", True), ("ProtectHouse", False)])
def test_systemd_accepts_the_unit_and_would_notice_a_misspelling(program, tmp_path, key, accepted):
    text = UNIT.read_text().replace("/opt/metropace/current/bin/metropace", str(COMMAND))
    (tmp_path / UNIT.name).write_text(text.replace("ProtectHome", key))
    command = [program("systemd-analyze"), "verify", "--recursive-errors=no", tmp_path / UNIT.name]
    assert (subprocess.run(command).returncode == 0) == accepted


@pytest.mark.parametrize("manager", ["", "@"], ids=["path", "abstract"], indirect=True)
async def test_only_a_cycle_that_ends_well_feeds_the_watchdog(line4, manager, monkeypatch):
    daemon = Daemon(line4, "rt")

    def fail_a_cycle():
        with monkeypatch.context() as patch:
            patch.setattr(daemon, "cycle", lambda: 1 / 0)
            daemon.timed_cycle()

    async with supervise(daemon):
        assert "NOTIFY_SOCKET" not in os.environ
        fail_a_cycle()
        await asyncio.sleep(0)
        assert heard(manager) == []
        daemon.timed_cycle()
        watchdog, ready, status = heard(manager)
        assert (watchdog, ready) == ("WATCHDOG=1", "READY=1")
        assert status.startswith("STATUS=shadow, leading")
        fail_a_cycle()
        assert heard(manager) == []
        daemon.timed_cycle()
        lines = heard(manager)
        assert "WATCHDOG=1" in lines
        assert "READY=1" not in lines
    assert heard(manager) == ["STOPPING=1"]


async def test_a_manager_that_stops_reading_costs_no_cycle(line4, manager, caplog):
    daemon = Daemon(line4, "rt")
    async with supervise(daemon):
        for _ in range(2000):
            daemon.timed_cycle()
        assert caplog.messages.count("systemd not notified") == 1
        heard(manager)
        daemon.timed_cycle()
        assert "WATCHDOG=1" in heard(manager)


async def test_without_systemd_nothing_is_watched(line4, monkeypatch):
    monkeypatch.delenv("NOTIFY_SOCKET", raising=False)
    daemon = Daemon(line4, "rt")
    watchers = list(daemon.cycle_watchers)
    async with supervise(daemon):
        assert daemon.cycle_watchers == watchers
