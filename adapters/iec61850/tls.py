"""TLS for MMS, by OpenSSL. libiec61850 talks plain MMS over loopback to a thread that encrypts it.

The library's own TLS spins without a time-out while a peer is silent in the handshake, and offers a cipher
suite that does not encrypt.
"""

import contextlib
import os
import selectors
import socket
import ssl
import threading
from pathlib import Path

from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.adapters.security import certificates
from metropace.adapters.security.credentials import Keys
from metropace.config.links import LOOPBACK

_RECORD_BYTES = 16_384  # the most that a record holds, so a read leaves nothing that a selector cannot see


def context_for(keys: Keys, protocol: int) -> ssl.SSLContext:
    context = ssl.SSLContext(protocol)
    context.minimum_version = ssl.TLSVersion.TLSv1_2
    own = certificates.read_identity(keys.certificate_file, keys.key_file)
    chain = b"".join(map(certificates.pem, [own.certificate, *own.issuers]))
    # OpenSSL takes only a PEM file. This one is in memory, so that no copy of the key reaches a disk.
    with os.fdopen(os.memfd_create("keys"), "wb", buffering=0) as file:
        file.write(chain + certificates.key_pem(own.key))
        context.load_cert_chain(f"/proc/self/fd/{file.fileno()}")
    return context


def cause_of(failure: OSError) -> str:
    reason = getattr(failure, "reason", None) or failure.strerror or str(failure)
    return reason.lower().replace("_", " ")


def carry(secure: ssl.SSLSocket, plain: socket.socket) -> None:
    """Pass bytes both ways until either end closes."""
    with selectors.DefaultSelector() as selector:
        for source, sink in ((secure, plain), (plain, secure)):
            source.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            selector.register(source, selectors.EVENT_READ, (source, sink))
        while True:
            for key, _ in selector.select():
                source, sink = key.data
                source.setblocking(False)
                try:
                    data = source.recv(_RECORD_BYTES)
                except (ssl.SSLWantReadError, BlockingIOError):
                    continue  # part of a record, or one of TLS's own
                if not data:
                    return
                sink.settimeout(REQUEST_TIMEOUT_S)
                sink.sendall(data)


def hang_up(connection: socket.socket) -> None:
    """Wakes the thread that waits on it, which then closes it."""
    with contextlib.suppress(OSError):
        socket.socket.shutdown(connection, socket.SHUT_RDWR)  # an SSLSocket's own would turn it plain first


class Tunnel:
    """A loopback port that leads this process, once, to a device whose certificate is trusted."""

    def __init__(self, host: str, port: int, keys: Keys, timeout_s: float = REQUEST_TIMEOUT_S) -> None:
        self._keys = keys
        self._alert = ""  # why the device ended the session, if it said
        with contextlib.ExitStack() as stack:
            self._secure = stack.enter_context(_handshake(host, port, keys, timeout_s))
            keys.check(self._secure.getpeercert(binary_form=True) or b"", host)
            self._listener = stack.enter_context(socket.create_server((LOOPBACK, 0)))
            self._sockets = stack.pop_all()
        self.port: int = self._listener.getsockname()[1]
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def why_closed(self) -> str:
        """From TLS 1.3 on, a device refuses a certificate only after the handshake seems done."""
        return _refusal(self._keys, self._alert, "it may have no connection free, or not trust")

    def close(self) -> None:
        hang_up(self._listener)
        hang_up(self._secure)
        self._thread.join()
        self._sockets.close()

    def _run(self) -> None:
        with contextlib.suppress(OSError), self._accept() as plain:
            hang_up(self._listener)
            try:
                carry(self._secure, plain)
            except ssl.SSLError as failure:
                self._alert = cause_of(failure)

    def _accept(self) -> socket.socket:
        """Another program on this machine must not reach the device in our name."""
        while True:
            plain, address = self._listener.accept()
            if _is_own(address, plain.getsockname()):
                return plain
            plain.close()


def _handshake(host: str, port: int, keys: Keys, timeout_s: float) -> ssl.SSLSocket:
    context = context_for(keys, ssl.PROTOCOL_TLS_CLIENT)
    # The handshake proves that the device holds its key. `Keys.check` judges the certificate.
    context.check_hostname = False
    context.verify_mode = ssl.CERT_NONE
    peer = f"{host}:{port}"
    try:
        with socket.create_connection((host, port), timeout_s) as connection:
            try:
                return context.wrap_socket(connection)
            except (ssl.SSLError, ConnectionError) as failure:
                cause = _refusal(keys, cause_of(failure), "it may not offer TLS, or not trust")
    except TimeoutError:
        raise TimeoutError(f"no answer from {peer}") from None
    except OSError as failure:
        cause = cause_of(failure)
    raise ConnectionError(f"cannot connect to {peer}: {cause}")


def _refusal(keys: Keys, cause: str, guess: str) -> str:
    if "alert" in cause and ("certificate" in cause or "unknown ca" in cause):
        return f"the device does not trust our certificate {keys.certificate_file} ({cause})"
    return f"the device hung up{f' ({cause})' if cause else ''}: {guess} {keys.certificate_file}"


def _is_own(address: object, peer: object) -> bool:
    """Whether this process holds the socket from `address` to `peer`."""
    for descriptor in Path("/proc/self/fd").iterdir():
        with contextlib.suppress(OSError):  # closed since, not a socket, or not connected
            if descriptor.is_socket():
                with socket.fromfd(int(descriptor.name), socket.AF_INET, socket.SOCK_STREAM) as copy:
                    if (copy.getsockname(), copy.getpeername()) == (address, peer):
                        return True
    return False
