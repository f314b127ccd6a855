"""Users' packages, put where Python finds their modules and entry points as if they were installed."""

import contextlib
import os
import shutil
import subprocess
import sys

import pytest


@contextlib.contextmanager
def installed(source, folder):
    """Build the package's wheel, and put it on the path of this process and of those that it starts."""
    copy = shutil.copytree(source, folder / "source")
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=copy, check=True, capture_output=True)
    (wheel,) = copy.glob("dist/*.whl")
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(wheel)
        patch.setenv("PYTHONPATH", str(wheel), prepend=os.pathsep)
        yield
