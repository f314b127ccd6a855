"""A real etcd that is set up as operators do: with access control, certificates or a configuration file."""

import asyncio
import base64
import contextlib
import json
import ssl
import subprocess
from dataclasses import replace

import aiohttp
import pytest

from metropace.config.problems import BadInput
from metropace.config.schema import Standby
from metropace.config.site import load_site
from metropace.service.daemon.daemon import Daemon
from metropace.service.standby.etcd import Etcd, EtcdError
from metropace.studies.bench.etcd import etcd
from metropace.studies.bench.loopback import free_port, on_loopback
from metropace.studies.bench.site_copies import copy_site
from metropace.studies.bench.waiting import running, until
from support.authority import AUTHORITY, LOOPBACK_NAMES, chain, issuer, key_of
from support.sites import SAMPLE

PASSWORD = "cavalo-pilha-grampo-é"
LOGIN = {"user": "regulator", "password_env": "ETCD_PASSWORD"}


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv("ETCD_PASSWORD", PASSWORD)


@pytest.fixture
def issue(program, tmp_path):
    return issuer(program("openssl"), tmp_path)


async def outcome(folder, address, **settings):
    """Return why a call fails once etcd listens, or nothing if it works."""
    client = Etcd(Standby(endpoints=(address,), **{"security": "none", **settings}), folder)
    async with client.connected(), asyncio.timeout(60):
        while True:
            try:
                await client.read()
                return ""
            except EtcdError as failure:
                if not any(words in str(failure) for words in ("Connect call failed", "no answer in time")):
                    return str(failure)
            await asyncio.sleep(0.05)


def encoded(text):
    return base64.b64encode(text.encode()).decode()


async def turn_on_access_control(url, tls=True):
    """Do as etcd's manual says. The user may write the keys of the group `metropace` alone."""
    keys = {"key": encoded("/metropace/metropace/"), "range_end": encoded("/metropace/metropace0")}
    steps = [
        ("user/add", {"name": "root", "password": "root's own"}),
        ("user/grant", {"user": "root", "role": "root"}),
        ("role/add", {"name": "line"}),
        ("role/grant", {"name": "line", "perm": {"permType": "READWRITE", **keys}}),
        ("user/add", {"name": "regulator", "password": PASSWORD}),
        ("user/grant", {"user": "regulator", "role": "line"}),
        ("enable", {}),
    ]
    async with aiohttp.ClientSession(raise_for_status=True) as session:
        for path, body in steps:
            await session.post(f"{url}/v3/auth/{path}", json=body, ssl=tls)


def site_with_standby(folder, **settings):
    site = copy_site(SAMPLE, folder / "site")
    for name in ("links.csv", "points.csv"):
        (site / name).unlink()
    with (site / "site.toml").open("a") as file:
        file.write(
            "\n[standby]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
        )
    return site


def demanding_certificates(own, authority):
    return (
        "--cert-file",
        own,
        "--key-file",
        key_of(own),
        "--client-cert-auth",
        "--trusted-ca-file",
        authority,
    )


def showing(certificate, authority, key=None):
    files = {"ca_file": authority, "certificate_file": certificate, "key_file": key or key_of(certificate)}
    return {"security": "encrypted"} | {name: str(file) for name, file in files.items()}


async def test_a_daemon_says_that_its_password_is_wrong_and_leads_once_it_is_right(program, tmp_path, caplog):
    with etcd(program("etcd"), tmp_path / "etcd") as server:
        assert await outcome(tmp_path, server.address, **LOGIN) == ""  # a login does no harm beforehand
        await turn_on_access_control(f"http://{server.address}")
        assert "has access control: set standby.user" in await outcome(tmp_path, server.address)
        denied = await outcome(tmp_path, server.address, group="other", **LOGIN)
        assert "'regulator' needs a role with readwrite permission on the prefix /metropace/other/" in denied
        missing = await outcome(tmp_path, server.address, user="regulator", password_file="absent")
        assert f"{tmp_path / 'absent'}: No such file" in missing

        login = {"user": "regulator", "password_file": "password"}
        folder = site_with_standby(tmp_path, endpoints=[server.address], security="none", **login)
        (folder / "password").write_text("not-the-password\n")
        site = load_site(folder)
        daemon = Daemon(replace(on_loopback(site), standby=site.standby), "rt", speed=10)
        async with running(daemon.run()):
            await until(
                lambda: "refused the user 'regulator' or the password" in daemon.authority.election.fault
            )
            await until(lambda: "election-failed" in {name for name, _ in daemon.alarms.standing})
            (folder / "password").write_text(PASSWORD + "\n", encoding="utf-8")
            await until(lambda: daemon.authority.leading)
    logged = str([vars(record) for record in caplog.records])
    assert "refused the user" in logged
    assert "not-the-password" not in logged


async def test_a_token_that_has_lapsed_is_replaced_within_the_call(program, issue, tmp_path):
    signer = issue("signer")
    tokens = f"--auth-token=jwt,pub-key={signer},priv-key={key_of(signer)},sign-method=RS256,ttl=2s"
    with etcd(program("etcd"), tmp_path / "etcd", tokens) as server:
        assert await outcome(tmp_path, server.address) == ""
        await turn_on_access_control(f"http://{server.address}")
        client = Etcd(Standby(endpoints=(server.address,), security="none", **LOGIN), tmp_path)
        used = set()
        async with client.connected(), asyncio.timeout(60):
            while len(used) < 2:
                try:
                    await client.read()
                    used.add(client._token)
                except EtcdError as failure:  # only a busy machine may fail a call
                    assert "no answer in time" in str(failure)
                await asyncio.sleep(0.1)


async def test_a_login_with_client_certificates_needs_one_with_no_common_name(program, issue, tmp_path):
    root = issue("root", AUTHORITY)
    own = issue("etcd", LOOPBACK_NAMES, by=root)
    named = issue("named", by=root)
    nameless = issue("nameless", by=root, subject="/O=metro")
    with etcd(
        program("etcd"), tmp_path / "data", *demanding_certificates(own, root), scheme="https"
    ) as server:
        assert await outcome(tmp_path, server.address, **showing(named, root)) == ""
        tls = ssl.create_default_context(cafile=root)
        tls.load_cert_chain(named, key_of(named))
        await turn_on_access_control(f"https://{server.address}", tls)
        assert "common name (CN)" in await outcome(tmp_path, server.address, **showing(named, root), **LOGIN)
        assert "set standby.user" in await outcome(tmp_path, server.address, **showing(nameless, root))
        assert await outcome(tmp_path, server.address, **showing(nameless, root), **LOGIN) == ""


@pytest.mark.parametrize(
    ("uses", "is_stranger", "cause"),
    [
        ("serverAuth", False, "lacks the extended key usage clientAuth"),
        ("serverAuth,clientAuth", True, "trusted-ca-file"),
    ],
)
async def test_a_certificate_that_etcds_gateway_cannot_use(
    program, issue, tmp_path, uses, is_stranger, cause
):
    root = issue("root", AUTHORITY)
    etcds_root = issue("other", AUTHORITY) if is_stranger else root
    own = issue("etcd", LOOPBACK_NAMES, f"extendedKeyUsage={uses}", by=etcds_root)
    with etcd(
        program("etcd"), tmp_path / "data", *demanding_certificates(own, root), scheme="https"
    ) as server:
        assert cause in await outcome(tmp_path, server.address, **showing(issue("us", by=root), etcds_root))


async def test_an_etcd_that_trusts_only_the_root_is_sent_the_chain(program, issue, tmp_path):
    ours = chain(issue)
    own = issue("etcd", LOOPBACK_NAMES, by=ours.root)
    flags = demanding_certificates(own, ours.root)
    with etcd(program("etcd"), tmp_path / "data", *flags, scheme="https") as server:
        assert await outcome(tmp_path, server.address, **showing(ours.whole, ours.root, ours.key)) == ""
        alone = await outcome(tmp_path, server.address, **showing(ours.own, ours.root))
        assert "not trust standby.certificate_file" in alone
        wrong_root = await outcome(tmp_path, server.address, **showing(ours.whole, ours.middle, ours.key))
        assert "its certificate is not trusted" in wrong_root
        assert 'need security = "encrypted"' in await outcome(tmp_path, server.address)


@contextlib.contextmanager
def etcd_from_a_file(program, folder, settings):
    address = f"127.0.0.1:{free_port()}"
    peer = f"http://127.0.0.1:{free_port()}"
    (folder / "etcd.yml").write_text(
        f"data-dir: {folder / 'data'}\nlisten-client-urls: http://{address}\n"
        f"advertise-client-urls: http://{address}\nlisten-peer-urls: {peer}\n{settings}\n"
    )
    with subprocess.Popen(
        [program, "--config-file", folder / "etcd.yml"], stderr=subprocess.DEVNULL
    ) as process:
        try:
            yield address
        finally:
            process.kill()


async def test_the_gateway_that_a_configuration_file_leaves_off_is_named_with_its_remedy(program, tmp_path):
    with etcd_from_a_file(
        program("etcd"), tmp_path, "enable-grpc-gateway: false"
    ) as address:  # 3.4's default
        cause = await outcome(tmp_path, address)
        assert "not offer TLS" in await outcome(tmp_path, address, security="encrypted")
    with etcd_from_a_file(program("etcd"), tmp_path, cause.split("`")[1]) as address:
        assert await outcome(tmp_path, address) == ""


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"security": "none", **LOGIN}, "the password would travel in the clear"),
        ({"security": "encrypted", "user": "regulator"}, "needs either password_file or password_env"),
        ({"security": "encrypted", "password_file": "password"}, "a password needs a user"),
        ({"security": "encrypted", "user": "regulator", "password": "cavalo!"}, "password"),
        ({"security": "encrypted", "user": "regulator", "password_env": "cavalo!"}, "environment variable"),
    ],
)
def test_a_bad_login_is_refused_with_its_line(tmp_path, settings, cause):
    folder = site_with_standby(tmp_path, endpoints=["127.0.0.1:2379", "etcd.example:2379"], **settings)
    with pytest.raises(BadInput, match=rf"site\.toml:\d+.*{cause}") as refusal:
        load_site(folder)
    assert "cavalo" not in str(refusal.value)
