"""Certificates as an operator's own authority would issue them, made by the openssl program."""

import subprocess
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import NamedTuple

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

AUTHORITY = "basicConstraints=critical,CA:true"
LOOPBACK_NAMES = "subjectAltName=IP:127.0.0.1,DNS:localhost,URI:urn:example:regulator"


def issuer(openssl, folder):
    """Return a function that makes NAME.pem and NAME.key in the folder, and gives the first."""

    def issue(name, *extensions, by=None, subject=None):
        file = folder / f"{name}.pem"
        command = [openssl, "req", "-x509", "-config", "/dev/null", "-newkey", "rsa:2048", "-nodes"]
        command += ["-subj", subject or f"/CN={name}", "-out", file, "-keyout", key_of(file)]
        command += [word for extension in extensions for word in ("-addext", extension)]
        command += ["-CA", by, "-CAkey", key_of(by)] if by else []
        subprocess.run(command, check=True, capture_output=True)
        return file

    return issue


def key_of(certificate_file):
    return certificate_file.with_suffix(".key")


class Chain(NamedTuple):
    root: Path
    middle: Path
    own: Path
    whole: Path  # our own certificate, and then the middle authority's
    key: Path


def chain(issue):
    """Make a certificate that is two steps from its root."""
    signing = "keyUsage=critical,keyCertSign,cRLSign"
    root = issue("root", AUTHORITY, signing)
    middle = issue("middle", AUTHORITY, signing, by=root)
    uses = "keyUsage=critical,digitalSignature,nonRepudiation,keyEncipherment,dataEncipherment"
    own = issue("own", LOOPBACK_NAMES, uses, "extendedKeyUsage=serverAuth,clientAuth", by=middle)
    whole = own.with_name("whole.pem")
    whole.write_text(own.read_text() + middle.read_text())
    return Chain(root=root, middle=middle, own=own, whole=whole, key=key_of(own))


def empty_revocation_list(authority):
    """Return, in PEM, the authority's statement that it has revoked nothing."""
    name = x509.load_pem_x509_certificate(authority.read_bytes()).subject
    key = serialization.load_pem_private_key(key_of(authority).read_bytes(), None)
    now = datetime.now(UTC)
    listed = x509.CertificateRevocationListBuilder(name, now - timedelta(days=1), now + timedelta(days=1))
    return listed.sign(key, hashes.SHA256()).public_bytes(serialization.Encoding.PEM)
