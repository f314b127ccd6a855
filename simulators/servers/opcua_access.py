"""Who may open a session on an encrypted simulator."""

import hmac
import logging
from collections.abc import Sequence

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.crypto.permission_rules import User, UserRole
from asyncua.server.user_managers import UserManager
from asyncua.ua.status_codes import StatusCodes

from metropace.adapters.security import certificates
from metropace.adapters.security.certificates import CredentialError
from metropace.adapters.security.credentials import read_password, simulator_keys
from metropace.config.links import Credentials

log = logging.getLogger(__name__)


class Access(UserManager):
    """Making it blocks on files, and raises CredentialError."""

    def __init__(self, admitted: Sequence[Credentials]) -> None:
        self._keys = simulator_keys(admitted[0])
        identity = certificates.read_identity(self._keys.certificate_file, self._keys.key_file)
        self.certificate = identity.certificate
        self.key = identity.key
        self._logins = [(each.user, read_password(each).encode()) for each in admitted if each.user]
        self.tokens: list[type] = list(
            {ua.UserNameIdentityToken if each.user else ua.AnonymousIdentityToken for each in admitted}
        )
        self._last_cause = ""

    def get_user(
        self,
        iserver: object,
        username: str | None = None,
        password: str | None = None,
        certificate: bytes | None = None,
    ) -> User:
        """`certificate` is the channel's, whose key the client has proved to hold.

        Everything is judged here. asyncua opens a plain channel even where no endpoint offers one, and
        its own validator sees only the certificate that a client claims.
        """
        if not certificate:
            raise self._refusal(StatusCodes.BadSecurityModeInsufficient, "the client does not encrypt")
        try:
            self._keys.check(certificate)
        except CredentialError as failure:
            raise self._refusal(StatusCodes.BadSecurityChecksFailed, str(failure)) from None
        anonymous = not username and ua.AnonymousIdentityToken in self.tokens
        given = (password or "").encode()
        if not anonymous and not any(
            user == username and hmac.compare_digest(secret, given) for user, secret in self._logins
        ):
            # Not the name: it may be a password in the wrong field.
            raise self._refusal(StatusCodes.BadUserAccessDenied, "wrong user or password")
        return User(UserRole.User, username)

    def _refusal(self, status: int, cause: str) -> ServiceError:
        if cause != self._last_cause:  # a client that retries is logged once
            log.warning("client refused", extra={"error": cause})
        self._last_cause = cause
        return ServiceError(status)
