"""The few calls that an election needs, over etcd's JSON gateway, which unlike aetcd offers TLS."""

import asyncio
import base64
import contextlib
import json
import ssl
import time
from collections import deque
from collections.abc import AsyncIterator, Mapping
from http import HTTPStatus
from pathlib import Path
from typing import Any, NamedTuple

import aiohttp
from aiohttp.connector import Connection

from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import read_password
from metropace.config.links import Credentials
from metropace.config.problems import BadInput
from metropace.config.schema import Standby
from metropace.service.standby.refusals import NO_ACCESS_CONTROL, Answer, cause_of_failure, cause_of_refusal

REQUEST_TIMEOUT_S = 0.6  # a second member can be tried within the shortest lease
LOGIN_TIMEOUT_S = 3.0  # etcd hashes the password, which is slow by design
LOGIN_PAUSE_S = 1.0  # between logins, so that a wrong password does not keep etcd busy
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


def _tls_for(settings: Standby, site: Path) -> ssl.SSLContext | None:
    """Load the site's certificates for etcd, or raise BadInput. Return None for an open connection."""
    if settings.security == "none":
        return None
    ca = site / settings.ca_file if settings.ca_file else None
    certificate = site / settings.certificate_file if settings.certificate_file else None
    key = site / settings.key_file if settings.key_file else None
    try:
        context = ssl.create_default_context(cafile=ca)
        if certificate:
            context.load_cert_chain(certificate, key, password="")  # or OpenSSL would ask at the terminal
    except OSError as failure:
        files = ", ".join(str(path) for path in (ca, certificate, key) if path)
        raise BadInput(f"{site / 'site.toml'}: standby: cannot use {files}: {failure}") from None
    return context


def _login_for(settings: Standby, site: Path) -> Credentials | None:
    if not settings.user:
        return None
    file = site / settings.password_file if settings.password_file else None
    return Credentials(site, user=settings.user, password_file=file, password_env=settings.password_env)


class Etcd:
    """A client for one group's keys. A failed call raises EtcdError, and the next tries another member."""

    def __init__(self, settings: Standby, site: Path) -> None:
        """Raise BadInput if the certificates cannot be used. `site` is the folder that paths start from."""
        tls = _tls_for(settings, site)
        scheme = "https" if tls else "http"
        self._urls = deque(f"{scheme}://{each}/v3" for each in settings.endpoints)
        self._prefix = f"/metropace/{settings.group}/"
        self._tls = tls
        self._login = _login_for(settings, site)
        self._token = ""
        self._login_fault = ""  # why etcd refused the last login
        self._next_login_at = 0.0  # on the monotonic clock
        self._session: aiohttp.ClientSession | None = None

    @contextlib.asynccontextmanager
    async def connected(self) -> AsyncIterator[None]:
        async with aiohttp.ClientSession(response_class=_Response) as self._session:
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
        """Make a call, and make it again after a login if etcd asks for one."""
        url = self._urls[0]
        try:
            answer = await self._post(f"{url}/{path}", body, REQUEST_TIMEOUT_S)
            if self._login and answer.calls_for_login:
                await self._log_in(url, self._login)
                answer = await self._post(f"{url}/{path}", body, REQUEST_TIMEOUT_S)
            return self._content_of(answer)
        except (aiohttp.ClientError, OSError) as failure:
            cause = cause_of_failure(failure, encrypted=self._tls is not None)
        except (CredentialError, EtcdError, ValueError) as failure:
            cause = str(failure)
        self._urls.rotate(-1)
        raise EtcdError(f"{url}: {cause}")

    async def _log_in(self, url: str, login: Credentials) -> None:
        """Get a token, which every member accepts. Soon after the last attempt, repeat only its outcome."""
        if time.monotonic() >= self._next_login_at:
            self._token = ""
            self._login_fault = ""
            password = await asyncio.to_thread(read_password, login)
            body = {"name": login.user, "password": password}
            answer = await self._post(f"{url}/auth/authenticate", body, LOGIN_TIMEOUT_S)
            self._next_login_at = time.monotonic() + LOGIN_PAUSE_S
            if answer.status == HTTPStatus.OK:
                self._token = str(json.loads(answer.body)["token"])
            elif NO_ACCESS_CONTROL not in answer.message:  # Without it, calls need no token.
                self._login_fault = cause_of_refusal(answer, login.user, self._prefix)
        if self._login_fault:
            raise EtcdError(self._login_fault)

    def _content_of(self, answer: Answer) -> Any:
        if answer.status != HTTPStatus.OK:
            raise EtcdError(cause_of_refusal(answer, self._login.user if self._login else "", self._prefix))
        return json.loads(answer.body)

    async def _post(self, url: str, body: object, timeout_s: float) -> Answer:
        assert self._session
        post = self._session.post(
            url,
            json=body,
            headers={"Authorization": self._token} if self._token else {},
            ssl=self._tls or True,
            allow_redirects=False,
            timeout=aiohttp.ClientTimeout(total=timeout_s),
        )
        async with post as response:
            assert isinstance(response, _Response)
            return Answer(
                status=response.status, body=await _body_of(response), certificate=response.certificate
            )


class _Response(aiohttp.ClientResponse):
    """It notes the server's certificate, since a short answer gives its connection back at once."""

    certificate: bytes | None = None

    async def start(self, connection: Connection) -> aiohttp.ClientResponse:
        if connection.transport and (tls := connection.transport.get_extra_info("ssl_object")):
            self.certificate = tls.getpeercert(binary_form=True)
        return await super().start(connection)


async def _body_of(response: aiohttp.ClientResponse) -> bytes:
    body = b""
    async for chunk in response.content.iter_any():
        body += chunk
        if len(body) > LARGEST_ANSWER_BYTES:
            raise ValueError(f"its answer is over {LARGEST_ANSWER_BYTES // 10**6} MB")
    return body


def _encoded(text: str) -> str:
    return base64.b64encode(text.encode()).decode()
