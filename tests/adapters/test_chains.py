"""Our certificate file holds a chain, and the peer trusts only its root.

The same is tried on a device with its own TLS, on node-opcua and on etcd, beside the other tests of each.
"""

import asyncio
import shutil
import ssl
from dataclasses import replace

import pytest
from asyncua.server.internal_session import InternalSession
from asyncua.server.uaprocessor import UaProcessor

from metropace.adapters.security import certificates
from metropace.adapters.security.credentials import daemon_keys, simulator_keys
from metropace.config.links import LOOPBACK, Credentials
from metropace.service.http.access import access_for
from metropace.studies.bench.waiting import running, until
from support.ats import ats_adapter, serving_ats
from support.authority import chain, issuer
from support.links import Relay, serving


@pytest.fixture
def ours(program, tmp_path):
    return chain(issuer(program("openssl"), tmp_path))


def der(file):
    return ssl.PEM_cert_to_DER_cert(file.read_text())


def test_a_chain_is_put_in_order_whichever_way_it_was_saved(ours, tmp_path):
    saved = tmp_path / "saved.pem"
    saved.write_text("".join(file.read_text() for file in (ours.root, ours.middle, ours.own, ours.middle)))
    identity = certificates.read_identity(saved, ours.key)
    sent = [certificates.der(each) for each in (identity.certificate, *identity.issuers)]
    assert sent == [der(ours.own), der(ours.middle), der(ours.root)]


@pytest.mark.parametrize("signs_the_chain", [False, True])
async def test_opc_ua_sends_it_for_the_channel_and_for_the_session(
    ours, tmp_path, monkeypatch, signs_the_chain
):
    """The standard lets a server sign our certificate alone, or all that we sent."""
    for_sessions = []
    create_session = InternalSession.create_session
    process = UaProcessor._process_message

    async def noting(session, parameters, *more, **named):
        for_sessions.append(parameters.ClientCertificate)
        return await create_session(session, parameters, *more, **named)

    async def signing_the_chain(processor, *arguments):
        policy = processor._connection.security_policy
        if policy.peer_certificate:
            policy.peer_certificate = der(ours.own) + der(ours.middle)
        return await process(processor, *arguments)

    monkeypatch.setattr(InternalSession, "create_session", noting)
    if signs_the_chain:
        monkeypatch.setattr(UaProcessor, "_process_message", signing_the_chain)
    client = Credentials(tmp_path / "client", certificate_file=ours.whole, key_file=ours.key)
    server = Credentials(tmp_path / "server")
    shutil.copy(ours.middle, simulator_keys(server).trusted_folder)
    shutil.copy(simulator_keys(server).certificate_file, daemon_keys(client).trusted_folder)
    async with serving_ats(server) as bench, serving(Relay(bench.port)) as wire:
        ats = ats_adapter(wire.port, client)
        async with running(ats.run()):
            await until(lambda: ats.latest() or ats.status.error)
            assert ats.status.error == ""
    assert der(ours.own) + der(ours.middle) in wire.sent  # a channel's header is not encrypted
    assert for_sessions == [der(ours.own) + der(ours.middle)]


async def test_https_sends_it(ours, line4, tmp_path):
    async def connect(certificate_file):
        files = {
            "security": "encrypted",
            "certificate_file": str(certificate_file),
            "key_file": str(ours.key),
        }
        site = replace(line4, daemon=line4.daemon.model_copy(update=files), state_folder=tmp_path / "state")
        tls = access_for(site).tls
        async with await asyncio.start_server(
            lambda _, writer: writer.close(), LOOPBACK, 0, ssl=tls
        ) as server:
            browser = ssl.create_default_context(cafile=ours.root)
            _, writer = await asyncio.open_connection(*server.sockets[0].getsockname(), ssl=browser)
            writer.close()

    await connect(ours.whole)
    with pytest.raises(ssl.SSLCertVerificationError):
        await connect(ours.own)
