"""Says why etcd refused a call and what to change, since its own words seldom do."""

import json
import ssl
from http import HTTPStatus
from typing import NamedTuple

import aiohttp

from metropace.adapters.security import certificates

NO_ACCESS_CONTROL = "authentication is not enabled"
_NO_USER = "user name is empty"
_DENIED = "permission denied"
_BAD_TOKEN = ("invalid auth token", "revision of auth store is old")
_LONGEST_QUOTE = 200


class Answer(NamedTuple):
    """This is what one member of etcd sent back."""

    status: int
    body: bytes
    certificate: bytes | None  # the member's own, in DER, on an encrypted link

    @property
    def message(self) -> str:
        """Return the words of a refusal. etcd wraps most of them in JSON."""
        try:
            text = str(json.loads(self.body)["message"])
        except (ValueError, LookupError, TypeError, RecursionError):
            text = self.body.decode(errors="replace")
        return " ".join(text.split())[:_LONGEST_QUOTE]

    @property
    def calls_for_login(self) -> bool:
        """Whether a new login may help: a token lapses, and access control may be turned on at any time."""
        if self.status == HTTPStatus.OK:
            return False
        return any(words in self.message for words in (_NO_USER, _DENIED, *_BAD_TOKEN))


def cause_of_refusal(answer: Answer, user: str, prefix: str) -> str:
    """Explain an answer that is not OK. `user` is empty with no login, and our keys begin with `prefix`."""
    message = answer.message
    if answer.status == HTTPStatus.NOT_FOUND and not message.startswith("etcdserver:"):
        return (
            "it has no JSON gateway, which etcd 3.4 leaves off when it starts from a configuration file: "
            "add `enable-grpc-gateway: true` there. Or else it is not etcd 3.4 or later"
        )
    if message.startswith("CommonName of client"):
        return (
            "with access control, etcd's gateway refuses a client certificate that has a common name (CN): "
            "give standby.certificate_file one without, and log in with standby.user"
        )
    if not user and (_NO_USER in message or _DENIED in message):
        return "etcd has access control: set standby.user, and password_file or password_env"
    if _DENIED in message:
        return f"the user {user!r} needs a role with readwrite permission on the prefix {prefix}"
    if "invalid user ID or password" in message:
        return f"etcd refused the user {user!r} or the password"
    if answer.status == HTTPStatus.SERVICE_UNAVAILABLE and not message.startswith("etcdserver:"):
        return _gateway_fault(answer)
    return message or f"HTTP status {answer.status}"


def _gateway_fault(answer: Answer) -> str:
    """The gateway calls its own server as a client, and shows the server's certificate for that."""
    if answer.certificate is None:
        return answer.message
    if not certificates.allows_client(certificates.parse_presented(answer.certificate)):
        return (
            "etcd's own certificate lacks the extended key usage clientAuth, which its JSON gateway needs "
            "to reach it: issue it again with both serverAuth and clientAuth"
        )
    return (
        "etcd's JSON gateway cannot reach etcd: unless that is stopping, its trusted-ca-file lacks the "
        "authority of its own certificate"
    )


def cause_of_failure(failure: Exception, encrypted: bool) -> str:
    """Explain a call that got no answer at all."""
    if isinstance(failure, aiohttp.ClientConnectorCertificateError):
        why = getattr(failure.certificate_error, "verify_message", failure.certificate_error)
        return f"its certificate is not trusted ({why}): check standby.ca_file and the host"
    if isinstance(failure, TimeoutError):
        return "no answer in time"
    if _is_hang_up(failure):
        if encrypted:
            return "it hung up: it may not offer TLS, or not trust standby.certificate_file, or be stopping"
        return 'it hung up: it may need security = "encrypted", or be stopping'
    return str(failure) or type(failure).__name__


def _is_hang_up(failure: Exception) -> bool:
    """A refusal in TLS shows as an alert, a reset or a plain end, whichever reaches us first."""
    if isinstance(failure, aiohttp.ClientConnectorError):
        return isinstance(failure.os_error, ssl.SSLError | ConnectionResetError)
    return isinstance(failure, aiohttp.ClientConnectionError)
