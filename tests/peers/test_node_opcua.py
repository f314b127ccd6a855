"""node-opcua, a stack that shares no code with ours, at either end of an encrypted ATS link."""

import asyncio
import contextlib
import json
import os
import shutil
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import pytest

from metropace.adapters.ats import create_adapter
from metropace.adapters.link import PlantClock
from metropace.adapters.security.credentials import daemon_keys, simulator_keys
from metropace.adapters.warrant import Warrant
from metropace.config.links import LOOPBACK, Credentials
from metropace.railway.commands import Command, Outcome
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ats import COMMAND, RUNNING, TIMETABLE, TRAFFIC, ats_adapter, serving_ats
from support.authority import chain, empty_revocation_list, issuer
from support.tags import NOON_S, tag_link

HERE = Path(__file__).parent
NODESET = HERE.parents[1] / "docs/metropace-ats.NodeSet2.xml"


@pytest.fixture
def credentials(tmp_path, monkeypatch):
    monkeypatch.setenv("PEER_PASSWORD", "cavalo-pilha-grampo")
    return Credentials(tmp_path / "state", "regulator", password_env="PEER_PASSWORD")


@pytest.fixture
def node(request, program, tmp_path):
    if not (HERE / "node_modules").exists():
        stop = pytest.fail if request.config.getoption("--require-system-packages") else pytest.skip
        stop("needs node-opcua, which `make test-all` installs with npm")

    @contextlib.asynccontextmanager
    async def run(script, *arguments):
        process = await asyncio.create_subprocess_exec(
            *(program("node"), HERE / script, *map(str, arguments)),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
            env={**os.environ, "XDG_CONFIG_HOME": str(tmp_path)},  # its default PKI folder
        )
        try:
            yield process
        finally:
            with contextlib.suppress(ProcessLookupError):
                process.kill()
            await process.communicate()

    return run


async def report_of(peer):
    """The next line of JSON. The library prints its warnings among them."""
    async with asyncio.timeout(120):
        async for line in peer.stdout:
            if line.startswith(b'{"'):
                return json.loads(line)
            print(line.decode(), end="")
    raise AssertionError("the peer ended")


@pytest.mark.slow
async def test_its_client_reads_and_commands_our_ats(node, credentials, tmp_path):
    keys, trusted = simulator_keys(credentials), tmp_path / "pki/trusted/certs"
    trusted.mkdir(parents=True)
    shutil.copy(keys.certificate_file, trusted)
    async with (
        serving_ats(credentials) as bench,
        node("client.js", f"opc.tcp://{LOOPBACK}:{bench.port}", tmp_path / "pki", "regulator") as peer,
    ):
        shutil.copy((await report_of(peer))["certificate"], keys.trusted_folder)
        peer.stdin.close()
        seen = await report_of(peer)

    assert seen["traffic"]["time"] == 21610
    assert seen["traffic"]["trains"][1] == {
        **{"train": "T2", "trip": "102", "stop": "Butantã", "track": "2", "atStop": False, "ready": True},
        **{"position": 8000, "speed": 17.5, "arrival": 21500, "departure": 21530, "time": 21609},
        "quality": 1,
    }
    assert seen["traffic"]["restrictions"] == [{"track": "1", "start": 9500, "end": 9800, "speed": 7}]
    (trip,) = seen["timetable"]["trips"]
    assert trip["calls"][1] == {"stop": "República", "arrival": 21720, "departure": 21745}
    assert seen["day"] == "2026-03-02T03:00:00.000Z"
    assert seen["outcomes"] == [0]
    assert bench.commands == [COMMAND]


@pytest.mark.slow
async def test_our_adapter_subscribes_to_its_server_once_each_trusts_the_other(node, credentials, tmp_path):
    port, keys = free_port(), daemon_keys(credentials)
    async with node("server.js", port, tmp_path, NODESET, "regulator") as peer:
        await report_of(peer)
        ats = ats_adapter(port, credentials)
        async with running(ats.run()):
            await until(lambda: "is not trusted" in ats.status.error)
            shutil.move(*keys.rejected_folder.iterdir(), keys.trusted_folder)
            await until(lambda: "refused our certificate" in ats.status.error)
            shutil.move(*(tmp_path / "server/rejected").iterdir(), tmp_path / "server/trusted/certs")

            view = await until(ats.latest)
            assert (view.timetable, view.traffic) == (TIMETABLE, TRAFFIC._replace(trains=(RUNNING,)))
            peer.stdin.write(b"21611\n")
            await until(lambda: ats.latest().traffic.time_s == 21611)
            assert ats.status.connections == 1

            assert await ats.send([COMMAND]) == [Outcome.TOO_LATE]
            assert (await report_of(peer))["commands"] == [
                {
                    **{"train": "T1", "trip": "101", "stop": "Luz", "earliestDeparture": 21640.5, "level": 2},
                    **{"sequence": [0, 7], "expiry": 21700, "epoch": list(divmod(COMMAND.epoch, 2**32))},
                    "reason": "headway",
                }
            ]

        stranger = ats_adapter(port, replace(credentials, user="stranger"))
        async with running(stranger.run()):
            assert "refused the user 'stranger'" in await until(lambda: stranger.status.error)


@pytest.mark.slow
async def test_its_server_learns_of_the_middle_authority_from_our_chain(node, credentials, program, tmp_path):
    """It wants each client on its trust list, and also a whole chain from that client to a known root."""
    ours = chain(issuer(program("openssl"), tmp_path))
    for folder in ("trusted/certs", "issuers/certs", "issuers/crl"):
        (tmp_path / "server" / folder).mkdir(parents=True)
    shutil.copy(ours.own, tmp_path / "server/trusted/certs")
    shutil.copy(ours.root, tmp_path / "server/issuers/certs")
    for authority in (ours.root, ours.middle):
        (tmp_path / "server/issuers/crl" / f"{authority.stem}.crl").write_bytes(
            empty_revocation_list(authority)
        )
    port = free_port()
    keys = daemon_keys(credentials)
    async with node("server.js", port, tmp_path, NODESET, "regulator") as peer:
        await report_of(peer)
        ats = ats_adapter(port, replace(credentials, certificate_file=ours.whole, key_file=ours.key))
        async with running(ats.run()):
            await until(lambda: "is not trusted" in ats.status.error)
            shutil.move(*keys.rejected_folder.iterdir(), keys.trusted_folder)
            await until(lambda: ats.latest() or "refused" in ats.status.error)
            assert ats.status.error == ""
        # This comes last, because the server goes on refusing a certificate that it has once refused.
        alone = ats_adapter(port, replace(credentials, certificate_file=ours.own, key_file=ours.key))
        async with running(alone.run()):
            await until(lambda: alone.latest() or alone.status.error)
            assert "refused our certificate" in alone.status.error


@pytest.mark.slow
async def test_our_tag_adapter_commands_its_flat_tags(node, tmp_path):
    async def set_points():
        peer.stdin.write(b"\n")
        return await report_of(peer)

    table = """signal,by,name,address,unit,map,neutral
clock,,,nsu=urn:vendor;s=Clock,unix_s,,
watchdog,,,nsu=urn:vendor;s=Watchdog,,,
train,slot,1,nsu=urn:vendor;s=Train,,,
block,slot,1,nsu=urn:vendor;s=Block,,,
dwell,slot,1,nsu=urn:vendor;s=Dwell,ms,,0
departure,slot,1,nsu=urn:vendor;s=Leave,unix_s,,0
level,slot,1,nsu=urn:vendor;s=Level,,levels,AUTO
"""
    port = free_port()
    values = "map,value,meaning\nlevels,FAST,0\nlevels,Eco,1\nlevels,SLOW,2\n"
    link = tag_link(tmp_path / "site", table, port=port, values=values, more="[limits]\nstale_s = 3600")
    adapter = create_adapter(link, PlantClock())
    adapter.supervise(SimpleNamespace(warrant=Warrant.COMMAND, cycles=0, stands=lambda _: True))
    command = Command("1E01", "", "B1", NOON_S + 40, 1, 1, NOON_S + 500, 1, "a test", arrival_s=NOON_S - 5)
    async with node("tags.js", port, tmp_path / "pki") as peer:
        await report_of(peer)
        async with running(adapter.run()):
            assert (await until(adapter.latest)).traffic.time_s == NOON_S  # in Lisbon's summer time
            assert await adapter.send([command]) == [Outcome.APPLIED]
            commanded = {"Dwell": 45_000, "Leave": "2026-07-01T11:00:40.000Z", "Level": "Eco"}
            assert await set_points() == {"Watchdog": False, **commanded}
        neutral = {"Dwell": 0, "Leave": "1970-01-01T00:00:00.000Z", "Level": "AUTO"}
        assert await set_points() == {"Watchdog": False, **neutral}
