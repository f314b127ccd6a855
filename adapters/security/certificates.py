"""X.509 certificates and their keys: making, reading and judging them."""

import contextlib
import ipaddress
import stat
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.asymmetric.types import PrivateKeyTypes
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

LARGEST_FILE = 2**20  # bytes
KEY_BITS = 2048
LIFETIME = timedelta(days=3650)
CLOCK_ALLOWANCE = timedelta(days=1)  # a peer's clock may be behind


class CredentialError(Exception):
    """Its text names the file or the peer, and holds no secret."""


@dataclass(frozen=True)
class Identity:
    """What one end shows of itself, and the key that proves it."""

    certificate: x509.Certificate
    issuers: list[x509.Certificate]  # A peer that trusts only the root needs those between.
    key: PrivateKeyTypes = field(repr=False)


def new_key() -> bytes:
    return key_pem(rsa.generate_private_key(65537, KEY_BITS))


def self_signed(key: PrivateKeyTypes, name: str, uri: str, hosts: list[str]) -> x509.Certificate:
    """One certificate for both OPC UA and TLS."""
    if not isinstance(key, rsa.RSAPrivateKey):
        raise CredentialError(f"the key of {name} is not an RSA key")
    subject = x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "metropace"),
            x509.NameAttribute(NameOID.COMMON_NAME, name),
        ]
    )
    now = datetime.now(UTC)
    public = key.public_key()
    names = [x509.UniformResourceIdentifier(uri), *map(_host_name, hosts)]
    usage = x509.KeyUsage(
        digital_signature=True,
        content_commitment=True,
        key_encipherment=True,
        data_encipherment=True,
        key_agreement=False,
        key_cert_sign=True,  # OPC UA asks it of a self-signed certificate
        crl_sign=False,
        encipher_only=False,
        decipher_only=False,
    )
    roles = x509.ExtendedKeyUsage([ExtendedKeyUsageOID.CLIENT_AUTH, ExtendedKeyUsageOID.SERVER_AUTH])
    return (
        x509.CertificateBuilder(subject, subject, public, x509.random_serial_number())
        .not_valid_before(now - CLOCK_ALLOWANCE)
        .not_valid_after(now + LIFETIME)
        .add_extension(x509.SubjectAlternativeName(names), critical=False)
        .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
        .add_extension(usage, critical=True)
        .add_extension(roles, critical=False)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(public), critical=False)
        .add_extension(x509.AuthorityKeyIdentifier.from_issuer_public_key(public), critical=False)
        .sign(key, hashes.SHA256())
    )


def read(file: Path) -> list[x509.Certificate]:
    """One in DER, or one or more in PEM."""
    content = content_of(file)
    try:
        if b"-----BEGIN" in content:
            return x509.load_pem_x509_certificates(content)
        return [x509.load_der_x509_certificate(content)]
    except (ValueError, x509.InvalidVersion):
        raise CredentialError(f"{file}: this is not a certificate in PEM or DER") from None


def read_key(file: Path) -> PrivateKeyTypes:
    content = content_of(file)
    load = (
        serialization.load_pem_private_key if b"-----BEGIN" in content else serialization.load_der_private_key
    )
    try:
        # The key is our own, and validating it would slow every connection.
        return load(content, None, unsafe_skip_rsa_key_validation=True)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        raise CredentialError(
            f"{file}: this is not a private key in PEM or DER without a passphrase"
        ) from None


def read_identity(certificate_file: Path, key_file: Path) -> Identity:
    """Read a key, and the certificate of that key with its chain. The file may hold them in any order."""
    listed = read(certificate_file)
    key = read_key(key_file)
    own = [each for each in listed if each.public_key() == key.public_key()]
    if not own:
        raise CredentialError(f"{key_file}: this is not the key of {certificate_file}")
    certificate = next(filter(in_date, own), own[0])
    if not in_date(certificate):
        raise CredentialError(f"{certificate_file}: this certificate has expired, or is not valid yet")
    others = [each for each in listed if each not in own]
    return Identity(certificate=certificate, issuers=_in_order_of_issue(certificate, others), key=key)


def _in_order_of_issue(
    certificate: x509.Certificate, others: list[x509.Certificate]
) -> list[x509.Certificate]:
    """Put each issuer after what it issued, as peers expect. What is outside that line goes last."""
    left = list(dict.fromkeys(others))
    ordered = []
    while issuer := next((each for each in left if each.subject == certificate.issuer), None):
        left.remove(issuer)
        ordered.append(issuer)
        certificate = issuer
    return ordered + left


def parse_presented(chain: bytes) -> x509.Certificate:
    """A peer may append its issuers. They count only if they are in the trust folder."""
    length = 4 + int.from_bytes(chain[2:4]) if chain[1:2] == b"\x82" else len(chain)
    try:
        return x509.load_der_x509_certificate(chain[:length])
    except (ValueError, x509.InvalidVersion):
        raise CredentialError("the peer presented no readable certificate") from None


def pem(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.PEM)


def der(certificate: x509.Certificate) -> bytes:
    return certificate.public_bytes(serialization.Encoding.DER)


def key_pem(key: PrivateKeyTypes) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def fingerprint(certificate: x509.Certificate) -> str:
    return certificate.fingerprint(hashes.SHA256()).hex()


def in_date(certificate: x509.Certificate) -> bool:
    return certificate.not_valid_before_utc <= datetime.now(UTC) <= certificate.not_valid_after_utc


def application_uri(certificate: x509.Certificate) -> str | None:
    uris = (name.value for name in _names(certificate) if isinstance(name, x509.UniformResourceIdentifier))
    return next(uris, None)


def names_host(certificate: x509.Certificate, host: str) -> bool:
    wanted = str(_host_name(host).value).casefold()
    names = (name for name in _names(certificate) if isinstance(name, x509.DNSName | x509.IPAddress))
    return any(str(name.value).casefold() == wanted for name in names)


def allows_client(certificate: x509.Certificate) -> bool:
    """Whether a TLS client may show it. One that lists no uses allows all."""
    with contextlib.suppress(x509.ExtensionNotFound):
        uses = certificate.extensions.get_extension_for_class(x509.ExtendedKeyUsage).value
        return ExtendedKeyUsageOID.CLIENT_AUTH in uses or ExtendedKeyUsageOID.ANY_EXTENDED_KEY_USAGE in uses
    return True


def is_authority(certificate: x509.Certificate) -> bool:
    """Many OPC UA stacks flag their own certificate as a CA. Trusting such a peer must trust it alone."""
    with contextlib.suppress(x509.ExtensionNotFound):
        constraints = certificate.extensions.get_extension_for_class(x509.BasicConstraints).value
        return constraints.ca and application_uri(certificate) is None
    return False


def issued(authority: x509.Certificate, certificate: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (ValueError, TypeError, InvalidSignature, UnsupportedAlgorithm):
        return False
    return is_authority(authority) and in_date(authority)


def _names(certificate: x509.Certificate) -> list[x509.GeneralName]:
    with contextlib.suppress(x509.ExtensionNotFound):
        return list(certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName).value)
    return []


def _host_name(host: str) -> x509.DNSName | x509.IPAddress:
    try:
        return x509.IPAddress(ipaddress.ip_address(host))
    except ValueError:
        return x509.DNSName(host.rstrip(".").encode("idna").decode())


def content_of(file: Path) -> bytes:
    try:
        if not stat.S_ISREG(file.stat().st_mode):  # opening a pipe would wait for ever
            raise CredentialError(f"{file}: this is not a file")
        with file.open("rb") as stream:
            content = stream.read(LARGEST_FILE + 1)
    except OSError as failure:
        raise CredentialError(f"{file}: {failure.strerror}") from None
    if len(content) > LARGEST_FILE:
        raise CredentialError(f"{file}: the file is larger than {LARGEST_FILE // 2**20} MiB")
    return content
