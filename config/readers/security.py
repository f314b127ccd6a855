"""The credentials of each link. Only their places are read: never a key, a certificate or a password."""

import ipaddress
from pathlib import Path

from metropace.config import columns, schema
from metropace.config.ats_tables import Ats
from metropace.config.links import Credentials

SIMULATORS_USER = "metropace"


class CredentialSource:
    def __init__(self, site: Path, state_folder: Path, security: schema.SiteSecurity) -> None:
        self._site, self._state_folder, self._security = site, state_folder, security

    def of(self, link: Ats | columns.LinkRow) -> Credentials | None:
        if link.security == "none":
            return None
        simulated = self._security.trust_simulators and is_loopback(link.host)
        return Credentials(
            self._state_folder.absolute(),
            user=link.user or (SIMULATORS_USER if simulated else ""),
            password_file=self._file(link.password_file),
            password_env=link.password_env,
            certificate_file=self._file(self._security.certificate_file),
            key_file=self._file(self._security.key_file),
            trust_simulators=simulated,
        )

    def _file(self, stated: str) -> Path | None:
        return (self._site / stated).absolute() if stated else None


def login_fault(link: Ats | columns.LinkRow | schema.Standby) -> str | None:
    """What is wrong with the link's user, if anything."""
    sources = len([source for source in (link.password_file, link.password_env) if source])
    if not link.user:
        return "a password needs a user" if sources else None
    stays_local = isinstance(link, schema.Standby) and all(
        is_loopback(endpoint.rpartition(":")[0].strip("[]")) for endpoint in link.endpoints
    )
    if link.security == "none" and not stays_local:
        return "a user needs the security 'encrypted', or the password would travel in the clear"
    return None if sources == 1 else "a user needs either password_file or password_env"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
