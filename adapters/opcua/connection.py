"""One OPC UA session, opened and closed within deadlines."""

import asyncio
import contextlib
import logging
from collections.abc import AsyncIterator
from typing import Any

from asyncua import ua
from asyncua.client.client import Client
from asyncua.client.ua_client import UaClient, UASocketProtocol
from asyncua.common.shortcuts import Shortcuts
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256
from asyncua.ua.uaerrors import UaError, UaStatusCodeError
from cryptography.exceptions import InvalidSignature

from metropace.adapters.opcua.size_limit import LARGEST_MESSAGE, Refusal, SizeLimit
from metropace.adapters.security import certificates
from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import Keys, daemon_keys, read_password
from metropace.config.links import Credentials

SESSION_TIMEOUT_MS = 30_000  # a small server has few sessions, and keeps a lost one for this long
FAREWELL_S = 0.25  # enough to hand the session back, and all that a frozen server may delay a shutdown

_POLICY = SecurityPolicyBasic256Sha256
_MODE = ua.MessageSecurityMode.SignAndEncrypt

# What to do when a server refuses our certificate. Many say BadSecurityChecksFailed, whatever the cause.
_TRUST_IT = "add {file} to its trust list"
_REMEDIES = {
    "BadCertificateRevocationUnknown": "give it the revocation list of the authority that issued {file}",
    "BadCertificateIssuerRevocationUnknown": "give it the revocation list of each authority above {file}",
    "BadCertificateRevoked": "replace {file}, which has been revoked",
    "BadCertificateIssuerRevoked": "replace {file}, whose authority has been revoked",
    "BadCertificateTimeInvalid": "check both clocks, and renew {file} if it is out of date",
    "BadCertificateIssuerTimeInvalid": "check both clocks, and the dates of each authority above {file}",
    "BadCertificateChainIncomplete": "add the issuing authorities to {file}, or to the server's issuers",
    "BadCertificateUseNotAllowed": "have {file} issued for client authentication, signing and encryption",
    "BadCertificateIssuerUseNotAllowed": "have {file} issued by an authority that may sign certificates",
    "BadCertificatePolicyCheckFailed": "have {file} issued with SHA-256 and an RSA key of 2048 to 4096 bits",
    "BadCertificateUriInvalid": "have {file} issued with the application URI that the server expects",
}

# The library logs a traceback at every retry, and passwords when debugging. A link's status gives the cause.
logging.getLogger("asyncua").setLevel(logging.CRITICAL + 1)


def endpoint_url(host: str, port: int) -> str:
    return f"opc.tcp://[{host}]:{port}" if ":" in host else f"opc.tcp://{host}:{port}"


class _Protocol(UASocketProtocol):
    def _process_received_message(self, msg: Any) -> None:
        # A server may refuse a channel with a fault, whose status the library would lose.
        if hasattr(msg, "SecurityHeader") and isinstance(msg.SecurityHeader(), ua.AsymmetricAlgorithmHeader):
            self.check_answer(msg.body(), "")
        super()._process_received_message(msg)


class _Transport(UaClient):
    refusal: Refusal | None = None

    def _make_protocol(self) -> Any:
        self.protocol = _Protocol(self._timeout, self.security_policy)
        self.protocol.pre_request_hook = self._pre_request_hook
        self.protocol.on_connection_lost = self._on_transport_lost
        return SizeLimit(self.protocol, self._refused)

    def _refused(self, refusal: Refusal) -> None:
        self.refusal = refusal

    async def send_hello(self, url: str, max_messagesize: int = 0, max_chunkcount: int = 0) -> ua.Acknowledge:
        answer = await super().send_hello(url, LARGEST_MESSAGE)
        assert self.protocol
        # These are the server's limits on requests, and the library would hold the answers to them.
        limits = self.protocol._connection._limits
        limits.max_message_size = limits.max_chunk_count = 0
        return answer

    async def create_session(self, parameters: ua.CreateSessionParameters) -> ua.CreateSessionResult:
        """Send our whole chain for the session too. The library sends it only for the channel."""
        policy: Any = self.security_policy
        if not policy.host_certificate or not policy.host_certificate_chain:
            return await super().create_session(parameters)
        chain = parameters.ClientCertificate = b"".join(
            [policy.host_certificate, *policy.host_certificate_chain]
        )
        result = await super().create_session(parameters)
        # A server should sign our own certificate alone, which the library goes on to verify. The standard
        # also admits a signature of the whole chain.
        with contextlib.suppress(InvalidSignature):
            policy.asymmetric_cryptography.verify(
                chain + (parameters.ClientNonce or b""), result.ServerSignature.Signature
            )
            policy.host_certificate = chain
            policy.host_certificate_chain = []
        return result


class _Client(Client):
    uaclient: _Transport

    def __init__(self, url: str, timeout_s: float) -> None:
        super().__init__(url, timeout=timeout_s, watchdog_intervall=timeout_s)
        self.uaclient = _Transport(timeout_s)
        self.uaclient.pre_request_hook = self._wait_until_ready
        self.nodes = Shortcuts(self.uaclient.session)
        self.name = self.description = "metropace"
        self.application_uri = "urn:metropace:client"
        self.session_timeout = SESSION_TIMEOUT_MS

    async def connect_encrypted(self, host: str, credentials: Credentials) -> None:
        keys = await asyncio.to_thread(daemon_keys, credentials)
        offered = [
            endpoint.ServerCertificate
            for endpoint in await self.connect_and_get_server_endpoints()
            if (endpoint.SecurityPolicyUri, endpoint.SecurityMode) == (_POLICY.URI, _MODE)
        ]
        if not offered:
            raise ConnectionError(f"{host} does not offer Basic256Sha256 with SignAndEncrypt")
        await asyncio.to_thread(self._secure, keys, offered[0] or b"", host, credentials)
        try:
            await self.connect()
        except UaStatusCodeError as failure:
            status = ua.StatusCode(failure.code).name
            if status.startswith(("BadUser", "BadIdentityToken")):
                who = (
                    f"the user {credentials.user!r} or the password"
                    if credentials.user
                    else "a login without a user"
                )
                raise PermissionError(f"{host} refused {who}: {status}") from None
            if status.startswith(("BadCertificate", "BadSecurityChecksFailed")):
                remedy = _REMEDIES.get(status, _TRUST_IT).format(file=keys.certificate_file)
                raise PermissionError(f"{host} refused our certificate ({status}): {remedy}") from None
            raise

    async def connect_open(self, host: str) -> None:
        try:
            await self.connect()
        except UaError as failure:
            if str(failure).startswith("No matching endpoints"):  # the library has no class for it
                raise PermissionError(f"{host} takes no open link: set security to 'encrypted'") from None
            raise

    def _secure(self, keys: Keys, presented: bytes, host: str, credentials: Credentials) -> None:
        """The handshake then proves that the server holds the key of the certificate checked here."""
        keys.check(presented, host)
        own = certificates.read_identity(keys.certificate_file, keys.key_file)
        if not (uri := certificates.application_uri(own.certificate)):
            raise CredentialError(f"{keys.certificate_file}: OPC UA needs a URI among the alternative names")
        self.application_uri = uri
        server = certificates.parse_presented(presented)
        policy: Any = _POLICY(server, own.certificate, own.key, _MODE, host_cert_chain=own.issuers)  # type: ignore[no-untyped-call]
        self.security_policy = self.uaclient.security_policy = policy
        if credentials.user:
            self.set_user(credentials.user)
            self.set_password(read_password(credentials))


@contextlib.asynccontextmanager
async def connect(
    host: str, port: int, credentials: Credentials | None, timeout_s: float
) -> AsyncIterator[Client]:
    """With credentials the link is encrypted, or it is not made at all."""
    # A new client each time: the library's own reconnection would hold commands back until it succeeds.
    client = _Client(endpoint_url(host, port), timeout_s)
    try:
        await (client.connect_encrypted(host, credentials) if credentials else client.connect_open(host))
        yield client
    except Exception as failure:
        if client.uaclient.refusal:
            raise ConnectionError(f"{host}:{port} sent {client.uaclient.refusal}") from None
        if isinstance(failure, TimeoutError):
            raise TimeoutError(f"no answer from {host}:{port} within {timeout_s:g} s") from None
        raise
    finally:
        try:
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(FAREWELL_S):
                    await client.disconnect()
        finally:
            client.disconnect_socket()


def require_running(state: ua.DataValue) -> None:
    """Judge a server's `State`. One that is in test, suspended or failed may not be showing the real line."""
    number = state.Value.Value if state.Value else None
    if isinstance(number, int) and number != ua.ServerState.Running:
        name = next((each.name for each in ua.ServerState if each == number), number)
        raise ConnectionError(f"the server's state is {name}, not Running")


def namespace_index(namespaces: list[str], uri: str) -> int:
    """An index holds for one session only: a server may renumber its namespaces when it restarts."""
    if uri not in namespaces:
        raise LookupError(f"the server has no namespace {uri}, only {', '.join(namespaces)}")
    return namespaces.index(uri)


def node_id(identifier: Any, namespace: int = 0) -> ua.NodeId:
    """The library's annotations admit only its own subclasses of int, str, bytes and UUID."""
    return ua.NodeId(identifier, ua.Int16(namespace))
