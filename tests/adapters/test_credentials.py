"""Keys, trust and passwords. Certificates from others are made by the openssl program."""

import pickle
import shutil
import ssl
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from datetime import timedelta

import pytest

from metropace.adapters.security import certificates, credentials
from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import Untrusted, daemon_keys, read_password, simulator_keys
from metropace.config.links import Credentials, Protocol
from metropace.config.site import load_site
from metropace.studies.bench.loopback import on_loopback
from metropace.studies.bench.programs import launch
from metropace.studies.bench.site_copies import copy_on_free_ports, copy_site, edit
from metropace.studies.bench.waiting import running, until
from support.ats import ats_adapter, serving_ats
from support.authority import AUTHORITY, issuer
from support.cli import metropace
from support.sites import SAMPLE

PASSWORD = "cavalo-pilha-grampo"
LOGIN = 'security = "encrypted"\nuser = "regulator"\npassword_env = "LINK_PASSWORD"'


def der(file):
    return ssl.PEM_cert_to_DER_cert(file.read_text())


@pytest.fixture
def own(tmp_path):
    return Credentials(tmp_path / "state")


@pytest.fixture
def issue(program, tmp_path):
    return issuer(program("openssl"), tmp_path)


def test_starts_at_the_same_time_agree_on_one_private_key_and_password(own):
    together = threading.Barrier(4)

    def start(_):
        together.wait()
        password, keys = read_password(own), daemon_keys(own)
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT).load_cert_chain(keys.certificate_file, keys.key_file)
        return keys.certificate_file.read_bytes(), password

    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(start, range(4)))) == 1
    for secret in ("pki/key.pem", "simulators/password"):
        assert stat.S_IMODE((own.folder / secret).stat().st_mode) == 0o600
    assert not list(own.folder.rglob(".*"))


def test_an_authority_vouches_only_for_the_host_that_it_names(own, issue):
    keys, authority = daemon_keys(own), issue("authority", AUTHORITY)
    server = der(issue("ats", "subjectAltName=DNS:ats.invalid,IP:127.0.0.1", by=authority))
    with pytest.raises(Untrusted, match="is not trusted"):
        keys.check(server + der(authority), "ats.invalid")

    (keys.trusted_folder / "authority.der").write_bytes(der(authority))
    (keys.trusted_folder / "notes.txt").write_text("from the control centre")
    keys.check(server + der(authority), "ATS.invalid")
    keys.check(server, "127.0.0.1")
    with pytest.raises(Untrusted, match="does not name that host"):
        keys.check(server, "other.invalid")
    namesake = issue("ats", "subjectAltName=DNS:ats.invalid", by=issue("authority", AUTHORITY))
    with pytest.raises(Untrusted, match="is not trusted"):
        keys.check(der(namesake), "ats.invalid")


@pytest.mark.parametrize(
    "extensions", [["basicConstraints=CA:false"], [AUTHORITY, "subjectAltName=URI:urn:a"]]
)
def test_a_trusted_peer_cannot_vouch_for_another(own, issue, extensions):
    keys, peer = daemon_keys(own), issue("peer", *extensions)
    shutil.copy(peer, keys.trusted_folder)
    keys.check(der(peer), "peer.invalid")
    with pytest.raises(Untrusted, match="is not trusted"):
        keys.check(der(issue("ats", "subjectAltName=DNS:ats.invalid", by=peer)), "ats.invalid")


def test_an_expired_certificate_is_refused_though_trusted(own, monkeypatch):
    monkeypatch.setattr(certificates, "LIFETIME", timedelta(hours=-1))
    keys = daemon_keys(replace(own, trust_simulators=True))
    with pytest.raises(Untrusted, match="is valid only from"):
        keys.check(der(simulator_keys(own).certificate_file), "localhost")


def test_the_rejected_folder_is_bounded(own, monkeypatch):
    monkeypatch.setattr(credentials, "REJECTED_KEPT", 3)
    keys = daemon_keys(own)
    key = certificates.read_key(keys.key_file)
    for _ in range(5):
        with pytest.raises(Untrusted):
            keys.check(certificates.der(certificates.self_signed(key, "stranger", "urn:stranger", [])))
    assert len(list(keys.rejected_folder.iterdir())) == 3


async def test_a_supplied_certificate_is_used_and_a_wrong_key_is_named(own, issue):
    file = issue("mine", "subjectAltName=URI:urn:operator:regulator")
    mine = replace(own, certificate_file=file, key_file=file.with_suffix(".key"), trust_simulators=True)
    wrong = replace(mine, key_file=issue("other").with_suffix(".key"))
    async with serving_ats(mine) as bench:
        good, bad = ats_adapter(bench.port, mine), ats_adapter(bench.port, wrong)
        async with running(good.run()), running(bad.run()):
            await until(good.latest)
            assert await until(lambda: bad.status.error) == f"{wrong.key_file}: this is not the key of {file}"
    assert not (own.folder / "pki/key.pem").exists()


@pytest.mark.parametrize("saved", [b"s\xc3\xa9 ", b"s\xc3\xa9 \n", b"\xef\xbb\xbfs\xc3\xa9 \r\n"])
def test_a_password_file_may_come_from_any_editor(own, tmp_path, saved):
    (tmp_path / "password").write_bytes(saved)
    assert read_password(replace(own, password_file=tmp_path / "password")) == "sé "


@pytest.mark.parametrize(
    ("saved", "cause"),
    [
        (None, "No such file"),
        (b"\n", "holds no password"),
        (b"hunter2" * 200, "longer than 1024 bytes"),
        (b"hunter2\xe9", "one line of UTF-8"),
        (b"regulator\nhunter2", "one line of UTF-8"),
    ],
    ids=range(5),
)
def test_a_bad_password_file_is_named_and_not_quoted(own, tmp_path, saved, cause):
    file = tmp_path / "password"
    if saved:
        file.write_bytes(saved)
    with pytest.raises(CredentialError, match=f"^{file}.*{cause}") as failure:
        read_password(replace(own, password_file=file))
    assert "hunter2" not in repr(failure.value)


@pytest.mark.parametrize("key", ["password", "password_env"])
def test_a_password_typed_into_a_site_is_refused_and_not_quoted(tmp_path, key):
    site = copy_site(SAMPLE, tmp_path / "site")
    edit(site / "site.toml", 'security = "none"', f'security = "encrypted"\nuser = "a"\n{key} = "{PASSWORD}"')
    status, _, error = metropace("check", site)
    assert status == 2
    assert f"ats.{key}" in error
    assert PASSWORD not in error


@pytest.mark.slow
def test_loading_a_site_needs_and_makes_no_credentials(tmp_path, monkeypatch):
    monkeypatch.setenv("LINK_PASSWORD", PASSWORD)
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    edit(folder / "site.toml", 'security = "encrypted"', LOGIN)
    edit(folder / "site.toml", "[security]", '[security]\ncertificate_file = "no.pem"\nkey_file = "no.key"')
    site = load_site(folder)
    assert site.ats.credentials.key_file == folder / "no.key"
    assert not site.state_folder.exists()
    assert PASSWORD.encode() not in pickle.dumps(site.ats)


def test_the_simulators_are_trusted_only_on_loopback_and_when_the_site_says_so(tmp_path):
    folder = copy_site("sao-paulo-line4", tmp_path / "site")
    edit(folder / "site.toml", 'host = "127.0.0.1"', 'host = "ats.invalid"')
    site = load_site(folder)
    simulator = der(simulator_keys(site.ats.credentials).certificate_file)
    daemon_keys(site.links[-1].credentials).check(simulator, "127.0.0.1")
    with pytest.raises(Untrusted):
        daemon_keys(site.ats.credentials).check(simulator, "ats.invalid")

    edit(folder / "site.toml", "trust_simulators = true", "")
    with pytest.raises(Untrusted):
        daemon_keys(load_site(folder).links[-1].credentials).check(simulator, "127.0.0.1")


@pytest.mark.slow
def test_the_demo_encrypts_with_credentials_of_its_own(tmp_path):
    folder = copy_site(SAMPLE, tmp_path / "site")
    edit(folder / "site.toml", 'security = "none"', LOGIN)
    site = load_site(folder)
    demo = on_loopback(site)
    (used,) = {
        demo.ats.credentials,
        *(link.credentials for link in demo.links if link.protocol is not Protocol.MODBUS),
    }
    assert not used.folder.is_relative_to(site.state_folder)
    assert (used.password_env, used.password_file) == ("", None)


@pytest.mark.slow
async def test_on_a_first_start_the_daemon_reaches_the_simulators_and_neither_logs_a_secret(
    tmp_path, monkeypatch
):
    monkeypatch.setenv("LINK_PASSWORD", PASSWORD)
    folder = copy_on_free_ports("sao-paulo-line4", tmp_path / "site")
    edit(folder / "site.toml", 'security = "none"', LOGIN)
    site = load_site(folder)
    async with (
        launch("run", folder, "--controller", "rt", "--port", 0, "--log-level", "debug") as daemon,
        launch("simulators", folder, "--log-level", "debug") as simulators,
    ):
        await simulators.logged("simulators serving")
        for name in ("ats", *(link.substation for link in site.links)):
            await daemon.logged("link up", link=name)
    made = (site.state_folder / "simulators/password").read_text()
    key = (site.state_folder / "pki/key.pem").read_text().splitlines()[5]
    logs = "".join(daemon.lines + simulators.lines).encode()
    records = [file.read_bytes() for file in site.state_folder.iterdir() if file.is_file()]
    for secret in (PASSWORD, made, key):
        assert not any(secret.encode() in text for text in (logs, *records))
    assert not list((site.state_folder / "pki/trusted").iterdir())
