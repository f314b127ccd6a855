"""Whether libiec61850 is installed. Its package has wheels for some platforms only."""

from importlib.metadata import PackageNotFoundError, files
from pathlib import Path

MISSING = (
    "IEC 61850 needs the Python package pyiec61850-ng, which is not installed; "
    "it has wheels for Python 3.11 to 3.14 on Linux with glibc"
)


def library_path() -> Path | None:
    """Find the library without loading it."""
    try:
        listed = files("pyiec61850-ng") or []
    except PackageNotFoundError:
        return None
    paths = (Path(file.locate()) for file in listed if file.name.startswith("libiec61850"))
    return next((path for path in paths if path.exists()), None)
