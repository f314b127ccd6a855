"""Servers of etcd on loopback, for the rigs that have a standby."""

import contextlib
import subprocess
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import NamedTuple

from metropace.config.links import LOOPBACK
from metropace.studies.bench.loopback import free_port


class EtcdServer(NamedTuple):
    address: str  # host:port, as `[standby] endpoints` takes it
    process: subprocess.Popen[bytes]


@contextlib.contextmanager
def etcd(
    program: str,
    folder: Path,
    *flags: str,
    scheme: str = "http",
    name: str = "default",
    peers: Mapping[str, str] | None = None,
) -> Iterator[EtcdServer]:
    """Run one server for the length of the block. `peers` has the peer URL of each member, by name."""
    peers = peers or {name: _peer_url()}
    address = f"{LOOPBACK}:{free_port()}"
    options = {
        "data-dir": folder,
        "listen-client-urls": f"{scheme}://{address}",
        "advertise-client-urls": f"{scheme}://{address}",
        "listen-peer-urls": peers[name],
        "initial-advertise-peer-urls": peers[name],
        "name": name,
        "initial-cluster": ",".join(f"{member}={url}" for member, url in peers.items()),
    }
    command = [program, *(f"--{option}={value}" for option, value in options.items()), *flags]
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        try:
            yield EtcdServer(address, process)
        finally:
            process.kill()


@contextlib.contextmanager
def etcd_cluster(program: str, folder: Path) -> Iterator[list[EtcdServer]]:
    """Run a cluster of three members for the length of the block."""
    peers = {name: _peer_url() for name in "abc"}
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(etcd(program, folder / name, name=name, peers=peers)) for name in peers]


def _peer_url() -> str:
    return f"http://{LOOPBACK}:{free_port()}"
