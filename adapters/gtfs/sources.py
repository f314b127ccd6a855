"""Where messages come from, and the time that goes with them: addresses, or a recording."""

import asyncio
import logging
import os
import time
from collections import deque
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import urlsplit

import aiohttp

from metropace.adapters.gtfs.messages import BadMessage, Message, decode
from metropace.adapters.link import LinkStatus, PlantClock
from metropace.config.files.text import read_bytes, read_text
from metropace.config.links import RealtimeLink
from metropace.config.problems import BadInput, Problems

log = logging.getLogger(__name__)

FETCH_TIMEOUT_S = 10.0  # wall time
LARGEST_KEY_BYTES = 1 << 16
READ_AHEAD = 8  # messages

News = list[tuple[int, Message]]  # each with the number of its source


class Poller:
    """Fetches each address once a period. Its time is this machine's."""

    ended = False

    def __init__(self, link: RealtimeLink, clock: PlantClock, status: LinkStatus) -> None:
        self._link = link
        self._clock = clock
        self._status = status
        self._key = _read_key(link)
        self._started_s = time.monotonic()
        self._news: dict[int, Message] = {}
        self._last: dict[int, bytes] = {}

    async def run(self) -> None:
        async with aiohttp.ClientSession(timeout=aiohttp.ClientTimeout(FETCH_TIMEOUT_S)) as session:
            while True:
                due_s = self._clock.now_s() + self._link.poll_s
                polls = (self._poll(session, number, url) for number, url in enumerate(self._link.urls))
                if errors := list(filter(None, await asyncio.gather(*polls))):
                    self._status.down("; ".join(errors))
                else:
                    self._status.up()
                await asyncio.sleep(self._clock.wall_s(due_s - self._clock.now_s()))

    def advance(self) -> tuple[float, News] | None:
        news = list(self._news.items())
        self._news = {}
        return self._now_s(), news

    def _now_s(self) -> float:
        return time.time() + (self._clock.speed - 1) * (time.monotonic() - self._started_s)

    async def _poll(self, session: aiohttp.ClientSession, number: int, url: str) -> str:
        """Gives the error, in our own words: the library's quote the address, and so perhaps the key."""
        try:
            body = await self._fetch(session, url)
            if body != self._last.get(number):
                self._news[number] = decode(body, self._now_s())
                self._last[number] = body
            return ""
        except BadMessage as failure:
            cause = str(failure)
        except TimeoutError:
            cause = f"no whole answer within {FETCH_TIMEOUT_S:g} s"
        except aiohttp.ClientSSLError:
            cause = "TLS failed; is its certificate valid?"
        except aiohttp.ClientConnectorError as failure:
            code = failure.errno or 0  # negative for a name that is not found
            cause = f"cannot connect: {os.strerror(code).lower() if code > 0 else 'no such host'}"
        except (aiohttp.ClientError, OSError, ValueError) as failure:
            cause = f"the fetch failed ({type(failure).__name__})"
        return f"address {number + 1}, at {urlsplit(url).hostname}: {cause}"

    async def _fetch(self, session: aiohttp.ClientSession, url: str) -> bytes:
        link = self._link
        key = self._key
        body = bytearray()
        params = {link.key_parameter: key} if key and link.key_parameter else None
        headers = {link.key_header: key} if key and not params else None
        # A redirection could carry the key to another host.
        async with session.get(url, params=params, headers=headers, allow_redirects=not key) as response:
            if response.status != 200:
                hint = "; is the key right?" if response.status in (401, 403) else ""
                raise BadMessage(f"HTTP status {response.status}{hint}")
            async for chunk in response.content.iter_chunked(1 << 16):
                body += chunk
                if len(body) > link.largest_bytes:
                    raise BadMessage(f"the message is larger than {link.largest_bytes / 2**20:g} MB")
        return bytes(body)


class _File(NamedTuple):
    """Files sort in the order in which they are played."""

    time_s: float
    source: int
    path: Path


class Recording:
    """Plays files in the order of their time stamps, a second for each cycle, and then one period more."""

    def __init__(self, link: RealtimeLink, status: LinkStatus) -> None:
        self._largest_bytes = link.largest_bytes
        self._status = status
        self._files = sorted(
            file for number, path in enumerate(link.paths) for file in self._index(number, path)
        )
        self._now_s = self._files[0].time_s - 1
        self._end_s = self._files[-1].time_s + link.poll_s
        self._ahead: deque[tuple[int, Message]] = deque()
        self._wanted = asyncio.Event()
        self._all_read = False

    @property
    def ended(self) -> bool:
        return self._now_s >= self._end_s

    async def run(self) -> None:
        self._status.up()
        for file in self._files:
            while len(self._ahead) >= READ_AHEAD:
                self._wanted.clear()
                await self._wanted.wait()
            try:
                self._ahead.append((file.source, await asyncio.to_thread(self._read, file.path)))
            except BadMessage as failure:
                log.warning("file left out", extra={"error": str(failure)})
        self._all_read = True
        await asyncio.Event().wait()

    def advance(self) -> tuple[float, News] | None:
        """None while it waits for the disk."""
        if not (self._ahead or self._all_read):
            return None
        self._now_s = self._now_s + 1
        news = []
        while self._ahead and self._ahead[0][1].time_s <= self._now_s:
            news.append(self._ahead.popleft())
            self._wanted.set()
        return self._now_s, news

    def _index(self, number: int, source: Path) -> Iterator[_File]:
        try:
            paths = sorted(filter(Path.is_file, source.iterdir())) if source.is_dir() else [source]
        except OSError as failure:
            raise BadInput(f"{source}: {failure.strerror}") from None
        found = False
        for path in paths:
            try:
                message = self._read(path)
            except BadMessage as failure:
                if path == source:
                    raise BadInput(str(failure)) from None
                log.warning("file left out", extra={"error": str(failure)})
                continue
            if not message.alerts_only:
                found = True
                yield _File(time_s=message.time_s, source=number, path=path)
        if not found:
            raise BadInput(f"{source}: there are no GTFS-Realtime trip updates or vehicle positions here")

    def _read(self, path: Path) -> Message:
        problems = Problems()
        if (body := read_bytes(path, problems, self._largest_bytes)) is None:
            raise BadMessage(str(problems.errors[0]))
        try:
            return decode(body)
        except BadMessage as failure:
            raise BadMessage(f"{path}: {failure}") from None


def _read_key(link: RealtimeLink) -> str:
    if link.key_file:
        problems = Problems()
        source = str(link.key_file)
        key = read_text(link.key_file, problems, LARGEST_KEY_BYTES) or ""
        problems.raise_errors()
    elif link.key_env:
        source = f"the environment variable {link.key_env}"
        key = os.environ.get(link.key_env, "")
    else:
        return ""
    key = key.strip()
    if not (key and key.isascii() and key.isprintable()):
        raise BadInput(f"{source} must hold the feed's key, as one line of ASCII")
    return key
