"""Encrypted links between our adapters and simulators, each end with a state folder of its own."""

import contextlib
import logging
import shutil
from dataclasses import replace

import pytest
from asyncua import Client, ua

from metropace.adapters.opcua.substation import read_substation
from metropace.adapters.security.credentials import daemon_keys, simulator_keys
from metropace.config.links import LOOPBACK, Credentials
from metropace.railway.commands import Outcome
from metropace.simulators.servers.opcua import OpcUaServer
from metropace.simulators.servers.opcua_access import Access
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.ats import COMMAND, TRAFFIC, ats_adapter, serving_ats
from support.links import Relay, serving
from support.substations import VALUES, feed_for, opcua_link, readings, values_of

PASSWORD = "cavalo-pilha-grampo-é"


@pytest.fixture
def server(tmp_path):
    (tmp_path / "password").write_text(PASSWORD + "\n", encoding="utf-8")
    return Credentials(tmp_path / "server", "regulator", tmp_path / "password")


@pytest.fixture
def client(tmp_path, server, monkeypatch):
    """It and the server trust each other."""
    monkeypatch.setenv("LINK_PASSWORD", PASSWORD)
    client = Credentials(tmp_path / "client", "regulator", password_env="LINK_PASSWORD")
    ours, theirs = daemon_keys(client), simulator_keys(server)
    shutil.copy(ours.certificate_file, theirs.trusted_folder)
    shutil.copy(theirs.certificate_file, ours.trusted_folder)
    return client


@contextlib.asynccontextmanager
async def ats_link(server, client):
    async with serving_ats(server) as bench:
        ats = ats_adapter(bench.port, client)
        async with running(ats.run()):
            yield ats.status


@contextlib.asynccontextmanager
async def substation_link(server, client):
    link = replace(opcua_link(free_port()), credentials=server)
    feed = feed_for(replace(link, credentials=client))
    async with serving(OpcUaServer([link], LOOPBACK)), running(read_substation(feed)):
        yield feed.status


LINKS = pytest.mark.parametrize("link", [ats_link, substation_link])


async def refusal(status):
    await until(lambda: status.error or status.connected)
    assert (status.connections, status.values_read) == (0, 0)
    return status.error


async def test_commands_and_the_password_cannot_be_read_on_the_wire(server, client):
    async with serving_ats(server) as bench, serving(Relay(bench.port)) as relay:
        ats = ats_adapter(relay.port, client)
        async with running(ats.run()):
            assert (await until(ats.latest)).traffic == TRAFFIC
            assert await ats.send([COMMAND]) == [Outcome.APPLIED]
    assert bench.commands == [COMMAND]
    assert b"#Basic256Sha256" in relay.sent
    for text in (PASSWORD, "regulator", COMMAND.reason, "Ats.Traffic"):
        assert text.encode() not in relay.sent


@LINKS
@pytest.mark.parametrize(("user", "password"), [("regulator", "guessed-wrongly"), ("other", PASSWORD)])
async def test_a_wrong_login_is_refused_and_not_logged(
    link, server, client, user, password, monkeypatch, caplog
):
    caplog.set_level(logging.DEBUG)
    monkeypatch.setenv("LINK_PASSWORD", password)
    async with link(server, replace(client, user=user)) as status:
        assert f"refused the user '{user}' or the password: BadUserAccessDenied" in await refusal(status)
    logged = str([vars(record) for record in caplog.records])
    assert "wrong user or password" in logged
    assert password not in logged
    assert PASSWORD not in logged


@LINKS
async def test_a_trusted_client_without_a_user_is_refused(link, server, client):
    async with link(server, Credentials(client.folder)) as status:
        assert "refused a login without a user" in await refusal(status)


@LINKS
async def test_a_server_without_users_admits_a_trusted_client(link, server, client):
    async with link(Credentials(server.folder), Credentials(client.folder)) as status:
        await until(lambda: status.connected)


@LINKS
async def test_an_untrusted_server_is_refused_until_its_certificate_is_moved(link, server, client):
    keys = daemon_keys(client)
    (keys.trusted_folder / "certificate.pem").unlink()
    async with link(server, client) as status:
        error = await refusal(status)
        (rejected,) = keys.rejected_folder.iterdir()
        assert error.endswith(f"move {rejected} to {keys.trusted_folder}")
        assert rejected.read_bytes() == simulator_keys(server).certificate_file.read_bytes()
        shutil.move(rejected, keys.trusted_folder)
        await until(lambda: status.connected)


@pytest.mark.parametrize(
    ("verdict", "remedy"),
    [
        ("BadCertificateRevocationUnknown", "revocation list of the authority that issued"),
        ("BadCertificateIssuerRevocationUnknown", "revocation list of each authority above"),
        ("BadCertificateRevoked", "which has been revoked"),
        ("BadCertificateTimeInvalid", "check both clocks"),
        ("BadCertificateUntrusted", "to its trust list"),
    ],
)
async def test_a_refused_certificate_gets_the_remedy_for_its_cause(
    server, client, monkeypatch, verdict, remedy
):
    def refuse(*_arguments, **_named):
        raise ua.UaStatusCodeError(getattr(ua.StatusCodes, verdict))

    monkeypatch.setattr(Access, "get_user", refuse)
    async with substation_link(server, client) as status:
        error = await refusal(status)
    assert f"refused our certificate ({verdict})" in error
    assert remedy in error
    assert str(daemon_keys(client).certificate_file) in error


@LINKS
async def test_an_untrusted_client_is_refused_until_its_certificate_is_moved(link, server, client):
    keys = simulator_keys(server)
    (keys.trusted_folder / "certificate.pem").unlink()
    async with link(server, client) as status:
        assert f"add {daemon_keys(client).certificate_file} to its trust list" in await refusal(status)
        (rejected,) = keys.rejected_folder.iterdir()
        shutil.move(rejected, keys.trusted_folder)
        await until(lambda: status.connected)


@LINKS
async def test_an_open_link_to_an_encrypted_server_says_what_to_set(link, server):
    async with link(server, None) as status:
        assert "set security to 'encrypted'" in await refusal(status)


@LINKS
async def test_an_encrypted_link_never_falls_back_to_an_open_one(link, client):
    async with link(None, client) as status:
        assert "does not offer Basic256Sha256" in await refusal(status)


async def test_an_unencrypted_client_is_refused_even_if_it_ignores_the_endpoints(server, client, monkeypatch):
    monkeypatch.setattr(Client, "find_endpoint", staticmethod(lambda endpoints, *_: endpoints[0]))
    async with serving_ats(server) as bench:
        plain = Client(f"opc.tcp://{LOOPBACK}:{bench.port}")
        plain.set_user("regulator")
        plain.set_password(PASSWORD)
        with pytest.raises(ua.uaerrors.BadSecurityModeInsufficient):
            await plain.connect()


async def test_a_missing_password_is_named_in_the_link_error(server, client, monkeypatch):
    monkeypatch.delenv("LINK_PASSWORD")
    async with ats_link(server, client) as status:
        assert "the environment variable LINK_PASSWORD holds no password" in await refusal(status)


async def test_substations_are_read_over_an_encrypted_link(server, client):
    link = replace(opcua_link(free_port()), credentials=server)
    feed = feed_for(replace(link, credentials=client))
    async with serving(OpcUaServer([link], LOOPBACK)) as simulator, running(read_substation(feed)):
        await simulator.publish({"SS1": readings()})
        await until(lambda: values_of(feed) == VALUES)
