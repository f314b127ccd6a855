"""The few calls that an election needs, over etcd's JSON gateway, which unlike aetcd offers TLS."""

import base64
import contextlib
import json
import ssl
from collections import deque
from collections.abc import AsyncIterator, Mapping
from pathlib import Path
from typing import Any

import aiohttp

from metropace.config.problems import BadInput
from metropace.config.schema import Standby

REQUEST_TIMEOUT_S = 0.6  # a second member can be tried within the shortest lease
LARGEST_ANSWER_BYTES = 4_000_000


class EtcdError(Exception):
    pass


def tls_for(settings: Standby, site: Path) -> ssl.SSLContext | None:
    if settings.security == "none":
        return None
    ca, certificate, key = (
        site / name if name else None
        for name in (settings.ca_file, settings.certificate_file, settings.key_file)
    )
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            context.load_cert_chain(certificate, key)
    except OSError as failure:
        files = ", ".join(str(path) for path in (ca, certificate, key) if path)
        raise BadInput(f"{site / 'site.toml'}: standby: cannot use {files}: {failure}") from None
    return context


class Etcd:
    def __init__(self, settings: Standby, tls: ssl.SSLContext | None) -> None:
        self._urls = deque(f"{'https' if tls else 'http'}://{each}/v3" for each in settings.endpoints)
        self._prefix, self._tls = f"/metropace/{settings.group}/", tls
        self._session: aiohttp.ClientSession | None = None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        timeout = aiohttp.ClientTimeout(total=REQUEST_TIMEOUT_S)
        async with aiohttp.ClientSession(timeout=timeout) as self._session:
            yield

    async def grant(self, seconds: int) -> tuple[str, int]:
        """A lease and its life, which etcd may lengthen."""
        answer = await self._call("lease/grant", {"TTL": seconds})
        return answer["ID"], int(answer["TTL"])

    async def renew(self, lease: str) -> int:
        """Its new life, or 0 if it has ended."""
        return int((await self._call("lease/keepalive", {"ID": lease}))["result"].get("TTL", 0))

    async def revoke(self, lease: str) -> None:
        await self._call("lease/revoke", {"ID": lease})

    async def read(self) -> dict[str, tuple[bytes, int]]:
        """All the group's keys at one instant, each with its value and the revision that last changed it."""
        span = {"key": self._key(""), "range_end": _encoded(self._prefix[:-1] + "0")}  # 0 follows /
        return {
            base64.b64decode(row["key"]).decode().removeprefix(self._prefix): (
                base64.b64decode(row.get("value", "")),
                int(row["mod_revision"]),
            )
            for row in (await self._call("kv/range", span)).get("kvs", ())
        }

    async def put_if(
        self, unchanged: Mapping[str, int], values: Mapping[str, str], leases: Mapping[str, str] = {}
    ) -> int | None:
        """The new revision, or None if a key is no longer at its given one. An absent key is at 0."""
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
                text = b""
                async for chunk in response.content.iter_any():
                    if len(text := text + chunk) > LARGEST_ANSWER_BYTES:
                        raise ValueError(f"its answer is over {LARGEST_ANSWER_BYTES // 10**6} MB")
            if response.status != 200:
                raise ValueError(text[:200].decode(errors="replace").strip())
            return json.loads(text)
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            self._urls.rotate(-1)
            raise EtcdError(f"{url}: {str(failure) or 'no answer in time'}") from None


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()
