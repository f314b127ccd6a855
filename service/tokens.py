"""The secret that admits an operator to the HTTP API."""

import os
import secrets
from pathlib import Path

from metropace.adapters.credentials import create_once
from metropace.config.problems import BadInput, Problems
from metropace.config.text import read_bytes

VARIABLE = "METROPACE_OPERATOR_TOKEN"
SHORTEST, LONGEST = 16, 1024


def new_token() -> str:
    return secrets.token_urlsafe(32)


def operator_token(state_folder: Path, make: bool = False) -> str:
    """From the environment, or else from its file."""
    source, token = VARIABLE, os.environ.get(VARIABLE, "")
    if not token:
        file, problems = state_folder / "operator.token", Problems()
        if not file.exists():
            if not make:
                raise BadInput(f"{file}: there is no token here; start the daemon, or set {VARIABLE}")
            create_once(file, new_token().encode(), 0o600)
        content = read_bytes(file, problems, 1 << 20)
        problems.raise_errors()
        source, token = str(file), (content or b"").decode("utf-8-sig", errors="replace").strip()
    if not (SHORTEST <= len(token) <= LONGEST and token.isascii() and token.isprintable()):
        raise BadInput(f"{source}: a token must be one line of {SHORTEST} to {LONGEST} ASCII characters")
    return token
