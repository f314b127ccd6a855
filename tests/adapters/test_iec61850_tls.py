import asyncio
import contextlib
import ctypes
import shutil
import socket
import sys
from dataclasses import replace
from importlib.metadata import files

import pytest

from metropace.adapters.iec61850.client import read_substations
from metropace.adapters.iec61850.native import lib
from metropace.adapters.iec61850.tls import Tunnel
from metropace.adapters.security.credentials import daemon_keys, simulator_keys
from metropace.config.links import LOOPBACK, Credentials
from metropace.railway.observations import Quality, Quantity
from metropace.simulators.servers.iec61850 import Iec61850Server, _Model
from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.waiting import running, until
from support.authority import chain, issuer
from support.ieds import logged
from support.links import Relay, serving
from support.substations import VALUES, feed_for, iec61850_link, readings, until_all, values_of


@pytest.fixture(scope="module")
def credentials(tmp_path_factory):
    return Credentials(tmp_path_factory.mktemp("keys"), trust_simulators=True)


@pytest.fixture
def link(credentials):
    return replace(iec61850_link(free_port()), credentials=credentials)


@pytest.fixture
async def server(link):
    async with serving(Iec61850Server([link], LOOPBACK)) as server:
        await server.publish({"SS1": readings()})
        yield server


def stranger(folder, credentials):
    """A daemon with keys of its own, which trusts the simulator."""
    own = Credentials(folder)
    shutil.copy(simulator_keys(credentials).certificate_file, daemon_keys(own).trusted_folder)
    return own


async def error_of(link):
    feed = feed_for(link)
    async with running(read_substations([feed])):
        error = await until(lambda: feed.status.error)
    assert not feed.readings()
    return error


@contextlib.contextmanager
def ied_with_the_librarys_tls(link, authority=None):
    """Its TLS is Mbed TLS, and so not ours."""
    path = next(file for file in files("pyiec61850-ng") if file.name.startswith("libiec61850")).locate()
    native, keys = ctypes.CDLL(str(path)), simulator_keys(link.credentials)
    native.TLSConfiguration_create.restype = ctypes.c_void_p
    tls = ctypes.c_void_p(native.TLSConfiguration_create())
    native.TLSConfiguration_setOwnKeyFromFile(tls, bytes(keys.key_file), None)
    native.TLSConfiguration_setOwnCertificateFromFile(tls, bytes(keys.certificate_file))
    native.TLSConfiguration_addCACertificateFromFile(tls, bytes(authority or keys.partner_file))
    model = _Model([link])
    server = lib.IedServer_createWithConfig(model.handle, tls, None)
    model.objects["SS1LD0/MMDC1.Vol"].update(server, 750.0, Quality.GOOD, None)
    lib.IedServer_setLocalIpAddress(server, LOOPBACK.encode())
    lib.IedServer_start(server, link.port)
    try:
        yield
    finally:
        lib.IedServer_stop(server)
        lib.IedServer_destroy(server)


@pytest.mark.parametrize("encrypted", [True, False])
async def test_names_show_on_the_wire_only_without_tls(link, encrypted):
    link = link if encrypted else replace(link, credentials=None)
    async with serving(Iec61850Server([link], LOOPBACK)) as server, serving(Relay(link.port)) as relay:
        feed = feed_for(replace(link, port=relay.port))
        async with running(read_substations([feed])):
            await until(lambda: feed.status.connected)
            await server.publish({"SS1": readings()})
            await until_all(feed, Quality.GOOD)
    assert values_of(feed) == VALUES
    assert (b"MMDC1" in relay.sent) is not encrypted


async def test_an_untrusted_device_is_refused_until_its_certificate_is_moved(link, server, tmp_path):
    keys = daemon_keys(link.credentials)
    wary = Credentials(tmp_path, certificate_file=keys.certificate_file, key_file=keys.key_file)
    feed = feed_for(replace(link, credentials=wary))
    async with running(read_substations([feed])):
        error = await until(lambda: feed.status.error)
        (rejected,) = daemon_keys(wary).rejected_folder.iterdir()
        assert "the certificate of 127.0.0.1 is not trusted" in error
        assert str(rejected) in error
        assert not feed.readings()
        shutil.copy(rejected, daemon_keys(wary).trusted_folder)
        await until_all(feed, Quality.GOOD)


async def test_an_untrusted_client_is_refused(link, server, tmp_path, caplog):
    error = await error_of(replace(link, credentials=stranger(tmp_path, link.credentials)))
    assert "not trust" in error
    assert str(tmp_path / "pki" / "certificate.pem") in error
    assert logged(caplog, "client refused")[0].error == "certificate verify failed"


async def test_a_plain_client_is_refused(link, server):
    assert "it may require TLS" in await error_of(replace(link, credentials=None))


async def test_a_plain_device_is_refused(link):
    async with serving(Iec61850Server([replace(link, credentials=None)], LOOPBACK)):
        assert "it may not offer TLS" in await error_of(link)


async def test_a_silent_handshake_times_out_and_a_silent_client_delays_no_other(link, server):
    async with serving(Relay(link.port)) as relay:
        relay.freeze()
        feed, other = feeds = [feed_for(replace(link, port=relay.port)), feed_for(link)]
        async with running(read_substations(feeds)):
            await until_all(other, Quality.GOOD)
            assert await until(lambda: feed.status.error) == f"no answer from {LOOPBACK}:{relay.port}"
            relay.thaw()
            await until_all(feed, Quality.GOOD)


async def test_the_link_returns_after_a_restart(link, server):
    feed = feed_for(link)
    async with running(read_substations([feed])):
        await until_all(feed, Quality.GOOD)
        await server.stop()
        await until(lambda: feed.status.error.endswith("connection refused"))
        await server.start()
        await until_all(feed, Quality.INVALID, time_s=None)


async def test_the_tunnel_admits_no_other_process(link, server):
    tunnel = await asyncio.to_thread(Tunnel, LOOPBACK, link.port, daemon_keys(link.credentials))
    with contextlib.closing(tunnel):
        script = f"import socket; assert not socket.create_connection({(LOOPBACK, tunnel.port)}, 30).recv(1)"
        neighbour = await asyncio.create_subprocess_exec(sys.executable, "-c", script)
        assert await neighbour.wait() == 0
        socket.create_connection((LOOPBACK, tunnel.port)).close()  # it still waits for us


async def test_a_device_with_another_tls_stack_is_read_and_refuses_a_stranger(link, tmp_path):
    feed = feed_for(link)
    with ied_with_the_librarys_tls(link):
        async with running(read_substations([feed])):
            await until(feed.readings)
            error = await error_of(replace(link, credentials=stranger(tmp_path, link.credentials)))
    assert values_of(feed)[Quantity.VOLTAGE] == 750.0
    assert "not trust" in error


async def test_a_device_that_trusts_only_the_root_is_sent_the_chain(link, program, tmp_path):
    ours = chain(issuer(program("openssl"), tmp_path))

    def showing(file):
        return replace(link, credentials=replace(link.credentials, certificate_file=file, key_file=ours.key))

    feed = feed_for(showing(ours.whole))
    with ied_with_the_librarys_tls(link, authority=ours.root):
        async with running(read_substations([feed])):
            await until(feed.readings)
        assert "not trust" in await error_of(showing(ours.own))
    assert values_of(feed)[Quantity.VOLTAGE] == 750.0
