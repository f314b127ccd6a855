"""Keeps a second daemon of a site from starting on the same machine."""

import contextlib
import fcntl
import os
from collections.abc import Iterator
from pathlib import Path

from metropace.config.problems import BadInput
from metropace.config.site import Site


@contextlib.contextmanager
def claimed(site: Site) -> Iterator[None]:
    """Claim the site for the length of the block, or raise BadInput.

    Members of a standby group share the claim, because their election decides which of them commands.
    Both the site's folder and the state folder are locked, because another user has another state folder,
    and an upgrade may replace the site's.
    """
    with contextlib.suppress(OSError):  # the state file's alarm says so
        site.state_folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    with contextlib.ExitStack() as stack:
        for folder in {site.path.resolve(), site.state_folder.resolve()}:
            if not _lock(folder, fcntl.LOCK_SH if site.standby else fcntl.LOCK_EX, stack):
                raise BadInput(
                    f"{site.path}: another daemon is already running this site on this machine; "
                    "stop it, or give the site a [standby] table and start both again"
                )
        yield


def _lock(folder: Path, kind: int, stack: contextlib.ExitStack) -> bool:
    """Lock the folder until the stack closes. Return False if another daemon holds it."""
    try:
        descriptor = os.open(folder, os.O_RDONLY)
        stack.callback(os.close, descriptor)
        fcntl.flock(descriptor, kind | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    except OSError:  # some network file systems lock no folders, and the ATS's epochs still keep order
        pass
    return True
