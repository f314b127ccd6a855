"""The few calls that an election needs, over etcd's JSON gateway, which unlike aetcd offers TLS."""

import base64
import contextlib
import json
import ssl
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp

from metropace.config.problems import BadInput
from metropace.config.schema import Standby

REQUEST_TIMEOUT_S = 0.6  # a second member can be tried within the shortest lease
LARGEST_ANSWER_BYTES = 4_000_000  # far beyond any state; a wrong server must not fill the memory


class EtcdError(Exception):
    """etcd did not answer in time, or refused the call."""


class Stored(NamedTuple):
    """This is held in etcd under one key."""

    value: bytes
    revision: int  # at which the key last changed


class Lease(NamedTuple):
    """A key that is tied to a lease is deleted when the lease runs out."""

    id: str
    life_s: int  # etcd may grant more than was asked for


ABSENT = Stored(value=b"", revision=0)


def tls_for(settings: Standby, site: Path) -> ssl.SSLContext | None:
    """Load the site's certificates for etcd, or raise BadInput. Return None for an open connection."""
    if settings.security == "none":
        return None
    ca = site / settings.ca_file if settings.ca_file else None
    certificate = site / settings.certificate_file if settings.certificate_file else None
    key = site / settings.key_file if settings.key_file else None
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as failure:
        files = ", ".join(str(path) for path in (ca, certificate, key) if path)
        raise BadInput(f"{site / 'site.toml'}: standby: cannot use {files}: {failure}") from None
    return context


class Etcd:
    """A client for one group's keys. A failed call raises EtcdError, and the next tries another member."""

    def __init__(self, settings: Standby, tls: ssl.SSLContext | None) -> None:
        scheme = "https" if tls else "http"
        self._urls = deque(f"{scheme}://{each}/v3" for each in settings.endpoints)
        self._prefix = f"/metropace/{settings.group}/"
        self._tls = tls
        self._session: aiohttp.ClientSession | None = None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        timeout = aiohttp.ClientTimeout(total=REQUEST_TIMEOUT_S)
        async with aiohttp.ClientSession(timeout=timeout) as self._session:
            yield

    async def grant(self, seconds: int) -> Lease:
        answer = await self._call("lease/grant", {"TTL": seconds})
        return Lease(id=answer["ID"], life_s=int(answer["TTL"]))

    async def renew(self, lease: str) -> int:
        """Return the lease's new life in seconds, or 0 if it has ended."""
        answer = await self._call("lease/keepalive", {"ID": lease})
        return int(answer["result"].get("TTL", 0))

    async def revoke(self, lease: str) -> None:
        await self._call("lease/revoke", {"ID": lease})

    async def read(self) -> dict[str, Stored]:
        """Return all of the group's keys as they were at one instant."""
        after_prefix = self._prefix.removesuffix("/") + "0"  # in ASCII, "0" follows "/"
        answer = await self._call("kv/range", {"key": self._key(""), "range_end": _encoded(after_prefix)})
        keys = {}
        for row in answer.get("kvs", ()):
            name = base64.b64decode(row["key"]).decode().removeprefix(self._prefix)
            value = base64.b64decode(row.get("value", ""))
            keys[name] = Stored(value=value, revision=int(row["mod_revision"]))
        return keys

    async def put_if(
        self, *, unchanged: Mapping[str, int], values: Mapping[str, str], leases: Mapping[str, str] = {}
    ) -> int | None:
        """Store the values if each key in `unchanged` is still at its revision, all in one transaction.

        Return etcd's new revision, or None if a key has changed.
        """
        tests = [
            {"key": self._key(key), "target": "MOD", "result": "EQUAL", "mod_revision": revision}
            for key, revision in unchanged.items()
        ]
        puts = [
            {"request_put": {"key": self._key(key), "value": _encoded(value), "lease": leases.get(key, 0)}}
            for key, value in values.items()
        ]
        answer = await self._call("kv/txn", {"compare": tests, "success": puts})
        return int(answer["header"]["revision"]) if answer.get("succeeded") else None

    def _key(self, name: str) -> str:
        return _encoded(self._prefix + name)

    async def _call(self, path: str, body: object) -> Any:
        assert self._session
        url = self._urls[0]
        try:
            post = self._session.post(
                f"{url}/{path}", json=body, ssl=self._tls or True, allow_redirects=False
            )
            async with post as response:
                text = await _body_of(response)
            if response.status != 200:
                raise ValueError(text[:200].decode(errors="replace").strip())
            return json.loads(text)
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            self._urls.rotate(-1)
            raise EtcdError(f"{url}: {str(failure) or 'no answer in time'}") from None


async def _body_of(response: aiohttp.ClientResponse) -> bytes:
    body = b""
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > LARGEST_ANSWER_BYTES:
            raise ValueError(f"its answer is over {LARGEST_ANSWER_BYTES // 10**6} MB")
    return body


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()
