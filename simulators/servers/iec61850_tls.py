"""The encrypted port of a simulated IED, in front of the library's plain one on loopback."""

import contextlib
import logging
import socket
import ssl
import threading

from metropace.adapters.iec61850.tls import carry, cause_of, context_for, hang_up
from metropace.adapters.link import REQUEST_TIMEOUT_S
from metropace.adapters.security import certificates
from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import Keys
from metropace.config.links import LOOPBACK

log = logging.getLogger(__name__)


class TlsGate:
    def __init__(self, host: str, port: int, plain_port: int, keys: Keys) -> None:
        self._plain_port = plain_port
        self._keys = keys
        self._context()  # a bad key shows now, and not at the first client
        self._listener = socket.create_server((host, port))
        self._clients: dict[ssl.SSLSocket, threading.Thread] = {}
        self._refusal = ""
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def close(self) -> None:
        hang_up(self._listener)
        self._thread.join()
        self._listener.close()
        for client, thread in self._clients.copy().items():
            hang_up(client)
            thread.join()

    def _context(self) -> ssl.SSLContext:
        """One for each client, so that a change of trust needs no restart."""
        context = context_for(self._keys, ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN  # a listed certificate needs no listed issuer
        context.load_verify_locations(cadata=b"".join(map(certificates.der, self._keys.trusted())))
        return context

    def _accept(self) -> None:
        while True:
            try:
                connection, _ = self._listener.accept()
            except OSError:
                return
            try:
                with connection:
                    client = self._context().wrap_socket(
                        connection, server_side=True, do_handshake_on_connect=False
                    )
            except (OSError, CredentialError) as failure:
                self._refused(str(failure))
                continue
            thread = self._clients[client] = threading.Thread(target=self._serve, args=(client,), daemon=True)
            thread.start()

    def _serve(self, client: ssl.SSLSocket) -> None:
        with client:
            try:
                client.settimeout(REQUEST_TIMEOUT_S)
                client.do_handshake()
            except (ssl.SSLEOFError, ConnectionError):
                pass  # it left by itself
            except OSError as failure:
                self._refused(cause_of(failure))
            else:
                address = LOOPBACK, self._plain_port
                with contextlib.suppress(OSError), socket.create_connection(address) as plain:
                    carry(client, plain)
        del self._clients[client]

    def _refused(self, error: str) -> None:
        if error != self._refusal:  # a client that keeps trying is logged once
            self._refusal = error
            log.warning("client refused", extra={"protocol": "iec61850", "error": error})
