"""A GTFS-Realtime feed as a site's ATS, from `[ats]` or from the command line."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from urllib.parse import urlsplit

from metropace.config import schema
from metropace.config.links import GTFS_REALTIME, LOOPBACK, READ_ONLY, RealtimeLink
from metropace.config.readers.folder import Folder

LOCAL = (LOOPBACK, "::1", "localhost")


def names_realtime(folder: Folder) -> bool:
    table = (folder.document.data or {}).get("ats")
    return isinstance(table, dict) and table.get("adapter") == GTFS_REALTIME


def read_realtime(folder: Folder, daemon: schema.Daemon | None) -> RealtimeLink | None:
    """Neither the key nor a recording is opened here."""
    if daemon and daemon.mode is schema.Mode.LIVE:
        folder.document.error(("daemon", "mode"), READ_ONLY)
    if (table := folder.section("ats", schema.RealtimeAts)) is None:
        return None
    link = RealtimeLink(
        poll_s=table.poll_s,
        stale_s=table.stale_s,
        largest_bytes=round(table.max_mb * 2**20),
        key_file=(folder.path / table.key_file).absolute() if table.key_file else None,
        key_env=table.key_env,
        key_header=table.key_header,
        key_parameter=table.key_parameter,
    )
    try:
        return with_sources(link, table.sources, folder.path)
    except ValueError as failure:
        folder.document.error(("ats", "sources"), str(failure))
        return None


def with_sources(link: RealtimeLink, sources: Sequence[str], start: Path) -> RealtimeLink:
    """Raises ValueError, which quotes no address: one might hold a key."""
    urls = tuple(source for source in sources if "://" in source)
    if urls and len(urls) < len(sources):
        raise ValueError("give either addresses or recorded files, not both")
    for url in urls:
        try:
            parts = urlsplit(url)
            sound = parts.scheme in ("http", "https") and parts.hostname and parts.port != 0
        except ValueError:
            sound = False
        if not sound:
            raise ValueError("an address must be like https://example.org/trip-updates")
        if "@" in parts.netloc:
            raise ValueError("an address must hold no login; a key goes in ats.key_file or ats.key_env")
        if (link.key_file or link.key_env) and parts.scheme == "http" and parts.hostname not in LOCAL:
            raise ValueError("a key needs https, or it would travel in the clear")
    return replace(link, urls=urls, paths=() if urls else tuple(start / source for source in sources))
