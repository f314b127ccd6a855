import socket

import pytest

from metropace.config.links import LOOPBACK
from metropace.studies.bench.loopback import free_port


def test_a_free_port_refuses_callers_and_waits_for_our_server_alone():
    """Merely released, about a dozen of these would be given out again."""
    ours = {free_port() for _ in range(50)}
    assert len(ours) == 50
    for _ in range(2000):
        with socket.create_server((LOOPBACK, 0)) as other:
            assert other.getsockname()[1] not in ours
    for port in ours:
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection((LOOPBACK, port))
        socket.create_server((LOOPBACK, port)).close()
