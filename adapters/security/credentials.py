"""The keys, trust list and password of either end of an encrypted link. All of it blocks on files."""

import codecs
import contextlib
import os
import secrets
import socket
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from cryptography import x509

from metropace.adapters.security import certificates
from metropace.adapters.security.certificates import CredentialError
from metropace.config.links import Credentials

LONGEST_PASSWORD = 1024  # bytes
REJECTED_KEPT = 100  # so that strangers cannot fill the disk


class Untrusted(CredentialError):
    pass


@dataclass(frozen=True)
class Keys:
    """Who one end is, and whom it trusts."""

    certificate_file: Path
    key_file: Path
    folder: Path
    partner_file: Path | None = None  # trusted without being in the trust folder

    @property
    def trusted_folder(self) -> Path:
        return self.folder / "trusted"

    @property
    def rejected_folder(self) -> Path:
        return self.folder / "rejected"

    def trusted(self) -> list[x509.Certificate]:
        """Read afresh, so that a change of trust needs no restart."""
        with _naming_the_file():
            files = sorted(self.trusted_folder.iterdir())
        found = certificates.read(self.partner_file) if self.partner_file else []
        for file in files:
            with contextlib.suppress(CredentialError):  # a stray file must not take every link down
                found += certificates.read(file)
        return found

    def check(self, presented: bytes, host: str | None = None) -> None:
        """Raise Untrusted unless this DER certificate is trusted. `host` is a server's; a client has none."""
        certificate = certificates.parse_presented(presented)
        peer = f"the certificate of {host or 'the client'}"
        if not certificates.in_date(certificate):
            first = certificate.not_valid_before_utc
            last = certificate.not_valid_after_utc
            raise Untrusted(f"{peer} is valid only from {first:%Y-%m-%d %H:%M} to {last:%Y-%m-%d %H:%M} UTC")
        trusted = self.trusted()
        if certificate in trusted:
            return
        cause = "is not trusted"
        if any(certificates.issued(authority, certificate) for authority in trusted):
            if host is None or certificates.names_host(certificate, host):
                return
            cause = "comes from a trusted authority, but does not name that host"
        raise Untrusted(f"{peer} {cause}: {self._reject(certificate)}")

    def _reject(self, certificate: x509.Certificate) -> str:
        """Keep it for an operator to judge, and say how."""
        fingerprint = certificates.fingerprint(certificate)
        file = self.rejected_folder / f"{fingerprint[:16]}.pem"
        try:
            if not file.exists():
                self.rejected_folder.mkdir(exist_ok=True)
                newest_first = sorted(self.rejected_folder.iterdir(), key=os.path.getmtime, reverse=True)
                for old in newest_first[REJECTED_KEPT - 1 :]:
                    old.unlink()
                file.write_bytes(certificates.pem(certificate))
        except OSError as failure:
            return f"it could not be saved in {self.rejected_folder}: {failure.strerror}"
        move = f"move {file} to {self.trusted_folder}"
        return f"if its owner confirms the SHA-256 fingerprint {fingerprint}, {move}"


class _Pair(NamedTuple):
    certificate_file: Path
    key_file: Path


def daemon_keys(credentials: Credentials) -> Keys:
    """The client's end. What is missing is made. Raises CredentialError."""
    partner = _simulator_pair(credentials).certificate_file if credentials.trust_simulators else None
    return _keys(_daemon_pair(credentials), credentials.folder / "pki", partner)


def simulator_keys(credentials: Credentials) -> Keys:
    """The simulated server's end, which admits the daemon of the same site."""
    partner = _daemon_pair(credentials).certificate_file
    return _keys(_simulator_pair(credentials), credentials.folder / "simulators", partner)


def read_password(credentials: Credentials) -> str:
    """The user's password. With no source stated, it is the one made for the simulators."""
    if credentials.password_env:
        source = f"the environment variable {credentials.password_env}"
        secret = os.fsencode(os.environ.get(credentials.password_env, ""))
    else:
        file = credentials.password_file or _simulators_password_file(credentials)
        source = str(file)
        secret = certificates.content_of(file).removeprefix(codecs.BOM_UTF8).rstrip(b"\r\n")
    if not secret:
        raise CredentialError(f"{source} holds no password for the user {credentials.user!r}")
    if len(secret) > LONGEST_PASSWORD:
        raise CredentialError(f"{source} is longer than {LONGEST_PASSWORD} bytes, so it is not a password")
    with contextlib.suppress(UnicodeDecodeError):  # that error would carry the secret
        if (password := secret.decode()).isprintable():
            return password
    raise CredentialError(f"{source} must hold the password alone, as one line of UTF-8")


def _keys(own: _Pair, folder: Path, partner_file: Path | None) -> Keys:
    keys = Keys(own.certificate_file, own.key_file, folder, partner_file)
    with _naming_the_file():
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        keys.trusted_folder.mkdir(exist_ok=True)
    return keys


def _daemon_pair(credentials: Credentials) -> _Pair:
    if credentials.certificate_file and credentials.key_file:
        return _Pair(credentials.certificate_file, credentials.key_file)
    host = socket.gethostname().encode("ascii", "ignore").decode() or "localhost"
    return _own_pair(credentials.folder / "pki", "metropace", f"urn:{host}:metropace", [host])


def _simulator_pair(credentials: Credentials) -> _Pair:
    hosts = ["localhost", "127.0.0.1", "::1"]
    return _own_pair(
        credentials.folder / "simulators", "metropace simulators", "urn:metropace:simulators", hosts
    )


def _own_pair(folder: Path, name: str, uri: str, hosts: list[str]) -> _Pair:
    certificate_file = folder / "certificate.pem"
    key_file = folder / "key.pem"
    with _naming_the_file():
        if not certificate_file.exists():
            if not key_file.exists():
                create_once(key_file, certificates.new_key(), 0o600)
            # From the key on disk, which may be that of another process that started at the same time.
            certificate = certificates.self_signed(certificates.read_key(key_file), name, uri, hosts)
            create_once(certificate_file, certificates.pem(certificate), 0o644)
    return _Pair(certificate_file, key_file)


def _simulators_password_file(credentials: Credentials) -> Path:
    file = credentials.folder / "simulators" / "password"
    with _naming_the_file():
        if not file.exists():
            create_once(file, secrets.token_urlsafe(24).encode(), 0o600)
    return file


def create_once(file: Path, content: bytes, mode: int) -> None:
    """The file appears whole or not at all, and the first to make it wins."""
    file.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    draft = file.with_name(f".{file.name}.{secrets.token_hex(8)}")
    try:
        with os.fdopen(os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "wb") as stream:
            stream.write(content)
            stream.flush()
            os.fsync(stream.fileno())
        with contextlib.suppress(FileExistsError):
            os.link(draft, file)
    finally:
        draft.unlink(missing_ok=True)


@contextlib.contextmanager
def _naming_the_file() -> Iterator[None]:
    try:
        yield
    except OSError as failure:
        raise CredentialError(f"{failure.filename or 'the state folder'}: {failure.strerror}") from None
