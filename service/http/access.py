"""Who may see the daemon, who may steer it, and over what."""

import hmac
import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import NamedTuple

from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import daemon_keys
from metropace.config import schema
from metropace.config.links import Credentials
from metropace.config.problems import BadInput
from metropace.config.readers.security import is_loopback
from metropace.config.site import Site
from metropace.service.http import tokens


class Role(StrEnum):
    VIEWER = "viewer"
    OPERATOR = "operator"


class Caller(NamedTuple):
    role: Role
    name: str = ""  # if the token is one person's


@dataclass(frozen=True, repr=False)
class Access:
    """The tokens that the server accepts, and how it is reached."""

    callers: Mapping[str, Caller]  # by token
    tls: ssl.SSLContext | None = None
    open_to_all: bool = False  # for viewing

    def caller(self, authorization: str | None, host: str) -> Caller | None:
        """Return who is calling, or None if nobody known.

        `host` is the one that the request names, so a foreign page whose name leads to loopback is not local.
        """
        if authorization is None:
            is_local = self.tls is None and is_loopback(host)
            return Caller(Role.VIEWER) if self.open_to_all or is_local else None
        given = authorization.removeprefix("Bearer ").encode(errors="replace")
        known = [
            caller for token, caller in self.callers.items() if hmac.compare_digest(given, token.encode())
        ]
        return known[0] if known else None


def access_for(site: Site) -> Access:
    """Read a site's tokens and keys, and make those that are missing."""
    folder = site.state_folder
    settings = site.daemon
    callers = {token: Caller(Role.OPERATOR, name) for name, token in tokens.personal_tokens(folder).items()}
    callers[tokens.token_of(Role.OPERATOR, folder, make=True)] = Caller(Role.OPERATOR)
    callers[tokens.token_of(Role.VIEWER, folder, make=True)] = Caller(Role.VIEWER)
    if not is_encrypted(settings):
        return Access(callers, open_to_all=not is_loopback(settings.host))
    certificate, key = certificate_and_key(settings, site.path, folder)
    tls = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        tls.load_cert_chain(certificate, key, password="")
    except OSError as failure:
        raise BadInput(
            f"{site.path / 'site.toml'}: daemon: cannot use {certificate}, {key}: {failure}"
        ) from None
    return Access(callers, tls)


def origin(encrypted: bool, host: str, port: int) -> str:
    return f"{'https' if encrypted else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"


def is_encrypted(settings: schema.Daemon) -> bool:
    return settings.security == "encrypted" if settings.security else not is_loopback(settings.host)


def certificate_and_key(settings: schema.Daemon, site: Path, state_folder: Path) -> tuple[Path, Path]:
    if settings.certificate_file:
        return site / settings.certificate_file, site / settings.key_file
    try:
        keys = daemon_keys(Credentials(state_folder))
    except CredentialError as failure:
        raise BadInput(str(failure)) from None
    return keys.certificate_file, keys.key_file
