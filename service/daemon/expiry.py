"""Watches the end dates of the certificates that the daemon presents or trusts."""

import asyncio
import contextlib
import time
from collections.abc import Iterable
from datetime import UTC, datetime
from pathlib import Path

from metropace.adapters.security import certificates
from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import daemon_keys
from metropace.config.links import Credentials
from metropace.config.site import Site
from metropace.service.http.access import is_encrypted

WARNING_S = 30 * 86_400  # time enough to have a new one issued and installed
CHECK_S = 10.0  # so that the alarm clears soon after a certificate has been replaced
FILES_NAMED = 3  # in the alarm; the metric has them all


class Expiries:
    """Reads the certificates again and again, in a thread, and says which of them end soon."""

    def __init__(self, site: Site) -> None:
        self._site = site
        self._loaded_at_start: dict[Path, float] | None = None
        self.ends: dict[Path, float] = {}  # the earliest end of each file's certificates, in Unix time

    @property
    def fault(self) -> str:
        """Name the files whose certificates end soon or have ended, the earliest first."""
        now = time.time()
        due = sorted((end, file) for file, end in self.ends.items() if end - now <= WARNING_S)
        texts = [
            f"{file} {'expires' if end > now else 'expired'} on {datetime.fromtimestamp(end, UTC):%Y-%m-%d}"
            for end, file in due[:FILES_NAMED]
        ]
        if len(due) > FILES_NAMED:
            texts.append(f"and {len(due) - FILES_NAMED} more")
        return "; ".join(texts)

    async def run(self) -> None:
        """Keep `ends` up to date, until cancelled."""
        while True:
            self.ends = await asyncio.to_thread(self._read)
            await asyncio.sleep(CHECK_S)

    def _read(self) -> dict[Path, float]:
        """Links read their files at each connection. HTTPS and etcd keep theirs until a restart."""
        if self._loaded_at_start is None:
            self._loaded_at_start = _ends([*self._https_files(), *self._etcd_files()])
        site = self._site
        used = {link.credentials for link in (site.ats, *site.links) if link and link.credentials}
        ends = _ends(file for credentials in used for file in _link_files(credentials))
        for file, end in self._loaded_at_start.items():
            ends[file] = min(end, ends.get(file, end))
        return ends

    def _https_files(self) -> list[Path]:
        site = self._site
        if not is_encrypted(site.daemon):
            return []
        if site.daemon.certificate_file:
            return [site.path / site.daemon.certificate_file]
        return _link_files(Credentials(site.state_folder))[:1]  # HTTPS presents our own, and trusts none

    def _etcd_files(self) -> list[Path]:
        standby = self._site.standby
        if standby is None or standby.security == "none":
            return []
        return [self._site.path / name for name in (standby.certificate_file, standby.ca_file) if name]


def _link_files(credentials: Credentials) -> list[Path]:
    """Return the certificates that a link presents or trusts, with our own first."""
    try:
        keys = daemon_keys(credentials)
        partner = [keys.partner_file] if keys.partner_file else []
        return [keys.certificate_file, *partner, *keys.trusted_folder.iterdir()]
    except (CredentialError, OSError):  # the link's own alarm gives the cause
        return []


def _ends(files: Iterable[Path]) -> dict[Path, float]:
    ends = {}
    for file in files:
        with contextlib.suppress(CredentialError):  # a stray file in the trust folder is trusted for nothing
            ends[file] = min(each.not_valid_after_utc.timestamp() for each in certificates.read(file))
    return ends
