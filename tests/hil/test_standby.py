"""A leader and a standby, with a real etcd."""

import asyncio
import base64
import contextlib
import signal
import subprocess
from dataclasses import replace

import aiohttp
import pytest

from metropace.config.schema import Mode, Standby
from metropace.config.site import load_site
from metropace.service.daemon.actions import ACTION
from metropace.service.daemon.daemon import Daemon
from metropace.service.daemon.operators import NotLeading
from metropace.studies.bench.etcd import etcd, etcd_cluster
from metropace.studies.bench.failover import LeaderFault, pair
from metropace.studies.bench.loopback import free_port, on_loopback
from metropace.studies.bench.waiting import running, until
from support.sites import SAMPLE


async def test_the_standby_takes_over_with_the_leaders_state(program, tmp_path):
    async with pair(program("etcd"), tmp_path, "--controller", "actrem") as daemons:
        leader, standby = await daemons.settled()
        await leader.status_when(lambda status: status["has_plan"])
        await leader.ask(action="take-over", train="03")
        await leader.ask(action="hold", train="07")
        _, before = await leader.ask(action="power-limit", limit_kw=30_000)
        assert before["stored"]
        assert (before["taken_over"]["trains"], before["held"]["trains"]) == (["03"], ["07"])
        assert (await standby.ask(action="mode", mode="shadow"))[0] == 409

        for fault in [LeaderFault.KILLED, LeaderFault.FROZEN] * 2:
            await daemons.depose(fault)
            leader, _ = await daemons.settled()
            after = await leader.status()
            kept = ("mode", "has_plan", "taken_over", "held", "power_limits")
            assert [after[key] for key in kept] == [before[key] for key in kept]
    daemons.check()
    later = [each.command for each in daemons.applied() if each.command.epoch > before["epoch"]]
    assert "03" not in {command.train for command in later}


def member(*addresses, mode=Mode.LIVE, flag=None, folder=None, **settings):
    site = on_loopback(replace(load_site(SAMPLE), links=()))
    standby = Standby(endpoints=addresses, **{"security": "none", **settings})
    site = replace(site, standby=standby, daemon=site.daemon.model_copy(update={"mode": mode}))
    journal = folder and folder / "journal.sqlite"
    return Daemon(site, "rt", speed=10, journal=journal, state_folder=folder, flag=flag)


@contextlib.asynccontextmanager
async def leading(daemon):
    async with running(daemon.run()):
        await until(lambda: daemon.authority.leading)
        yield daemon


def alarms(daemon):
    return {name for name, _ in daemon.alarms.standing}


def encoded(text):
    return base64.b64encode(text.encode()).decode()


@pytest.mark.parametrize(
    ("route", "body", "cause"),
    [("put", {"value": encoded("{not a state")}, "unreadable"), ("deleterange", {}, "missing")],
)
async def test_a_standby_that_cannot_recover_the_state_stays_in_shadow(program, tmp_path, route, body, cause):
    with etcd(program("etcd"), tmp_path) as (address, _):
        async with leading(member(address)) as first:
            assert first.live
        body = {"key": encoded("/metropace/metropace/state"), **body}
        async with aiohttp.request("POST", f"http://{address}/v3/kv/{route}", json=body) as answer:
            assert answer.ok
        async with leading(member(address)) as second:
            await until(lambda: "state-lost" in alarms(second))
            assert cause in second.alarms.standing["state-lost", ""].cause
            assert not second.live
            assert second.authority.state.epoch > first.authority.state.epoch

            await second.act(ACTION.validate_python({"action": "mode", "mode": "live"}), "a test")
            await until(lambda: second.live and "state-lost" not in alarms(second))


async def test_a_fail_over_never_starts_the_commands(program, tmp_path):
    with etcd(program("etcd"), tmp_path) as (address, _):
        async with leading(member(address, mode=Mode.SHADOW)):
            pass
        async with leading(member(address, mode=Mode.LIVE)) as second:
            assert second.authority.state.mode is Mode.SHADOW


async def set_mode(daemon, mode):
    assert await daemon.act(ACTION.validate_python({"action": "mode", "mode": mode}), "a test")


@pytest.mark.parametrize(("later", "mode"), [("flag", "shadow"), ("operator", "live")])
async def test_a_standbys_shadow_flag_outranks_only_earlier_choices(program, tmp_path, later, mode):
    with etcd(program("etcd"), tmp_path) as (address, _):
        async with contextlib.AsyncExitStack() as stack:
            async with leading(member(address, mode=Mode.SHADOW)) as first:
                await set_mode(first, "live")
                second = member(address, mode=Mode.SHADOW, flag=Mode.SHADOW)
                await stack.enter_async_context(running(second.run()))
                await until(lambda: second.authority.state.followed)
                if later == "operator":
                    await set_mode(first, "live")
                    await until(lambda: second.authority.state.choice == first.authority.state.choice)
            await until(lambda: second.authority.leading)
            assert second.authority.state.mode == mode


async def test_a_member_that_has_lost_its_files_has_the_state_from_etcd(program, tmp_path):
    folder = tmp_path / "state"
    with etcd(program("etcd"), tmp_path / "etcd") as (address, _):
        async with leading(member(address, folder=folder)) as first:
            assert await first.act(ACTION.validate_python({"action": "take-over", "line": True}), "a test")
        for file in (*folder.glob("*.json"), *folder.glob("*.sqlite")):
            file.unlink()
        async with leading(member(address, folder=folder)) as second:
            assert (second.live, second.authority.state.directives.taken_over.line) == (True, True)


async def test_a_leader_that_loses_etcd_stops_sending_until_it_is_back(program, tmp_path):
    with etcd(program("etcd"), tmp_path) as (address, process):
        async with leading(member(f"127.0.0.1:{free_port()}", address)) as daemon:
            process.send_signal(signal.SIGSTOP)
            await until(lambda: "election-failed" in alarms(daemon) and not daemon.live)
            process.send_signal(signal.SIGCONT)
            await until(lambda: "election-failed" not in alarms(daemon) and daemon.live)


async def test_a_leader_outlives_the_loss_of_any_one_of_three_etcd_members(program, tmp_path):
    """A stored action proves that etcd took a write while that member was away."""
    with etcd_cluster(program("etcd"), tmp_path) as servers:
        async with leading(member(*(server.address for server in servers))) as daemon:
            for share, server in zip((0.1, 0.2, 0.3), servers, strict=True):
                server.process.send_signal(signal.SIGSTOP)
                await stored_in_etcd(daemon, share)
                await until(lambda: daemon.live and "election-failed" not in alarms(daemon))
                server.process.send_signal(signal.SIGCONT)
            assert "state-lost" not in alarms(daemon)


async def stored_in_etcd(daemon, energy_priority):
    action = ACTION.validate_python({"action": "energy-priority", "energy_priority": energy_priority})
    async with asyncio.timeout(60):
        while True:
            await until(lambda: daemon.authority.leading)
            with contextlib.suppress(NotLeading):
                if await daemon.act(action, "a test"):
                    return


async def test_etcd_over_tls_admits_only_a_daemon_that_it_knows_and_that_knows_it(program, tmp_path):
    own, other = (
        self_signed(program("openssl"), tmp_path / name) for name in ("own", "other")
    )  # each a certificate and its key
    flags = ("--cert-file", own[0], "--key-file", own[1], "--client-cert-auth", "--trusted-ca-file", own[0])

    def tls(ca, pair):
        return {"security": "encrypted", "ca_file": ca, "certificate_file": pair[0], "key_file": pair[1]}

    with etcd(program("etcd"), tmp_path / "etcd", *flags, scheme="https") as (address, _):
        async with leading(member(address, **tls(own[0], own))):
            pass
        strangers = [member(address, **settings) for settings in (tls(other[0], own), tls(own[0], other), {})]
        async with contextlib.AsyncExitStack() as stack:
            for daemon in strangers:
                await stack.enter_async_context(running(daemon.run()))
            await until(lambda: all("election-failed" in alarms(daemon) for daemon in strangers))
            assert not any(daemon.live for daemon in strangers)


def self_signed(openssl, stem):
    files = f"{stem}.pem", f"{stem}.key"
    request = ("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", f"/CN={stem.name}")
    names = ("-addext", "subjectAltName=IP:127.0.0.1")
    subprocess.run(
        [openssl, *request, *names, "-out", files[0], "-keyout", files[1]], check=True, capture_output=True
    )
    return files
