"""The secrets that admit viewers and operators to the HTTP API."""

import os
import secrets
from pathlib import Path

from metropace.adapters.security.credentials import create_once
from metropace.config.files.text import read_bytes
from metropace.config.problems import BadInput, Problems

SHORTEST = 16
LONGEST = 1024


def new_token() -> str:
    return secrets.token_urlsafe(24)


def token_of(role: str, state_folder: Path, make: bool = False) -> str:
    """Return a role's token from the environment, or else from its file."""
    if token := os.environ.get(_variable(role)):
        return _checked(token, _variable(role))
    file = state_folder / f"{role}.token"
    if not file.exists():
        if not make:
            raise BadInput(f"{file}: there is no token here; start the daemon, or set {_variable(role)}")
        create_once(file, new_token().encode(), 0o600)
    return _read(file)


def personal_tokens(state_folder: Path) -> dict[str, str]:
    """Return the token of each operator who has one, by name."""
    return {file.stem: _read(file) for file in sorted(state_folder.glob("operators/*.token"))}


def _variable(role: str) -> str:
    return f"METROPACE_{role.upper()}_TOKEN"


def _read(file: Path) -> str:
    problems = Problems()
    content = read_bytes(file, problems, 1 << 20) or b""
    problems.raise_errors()
    encoding = "utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig"
    return _checked(content.decode(encoding, errors="replace").strip(), str(file))


def _checked(token: str, source: str) -> str:
    if not (SHORTEST <= len(token) <= LONGEST and token.isascii() and token.isprintable()):
        raise BadInput(f"{source}: a token must be one line of {SHORTEST} to {LONGEST} ASCII characters")
    return token
