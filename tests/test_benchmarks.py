"""The benchmarks stand on the installed product alone, and the product on its stated dependencies."""

import ast
import re
import subprocess
import sys
import tomllib
from importlib.metadata import packages_distributions
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
BENCHMARKS = sorted((ROOT / "benchmarks").glob("*.py"))


def imported_packages(path):
    """The top-level names that a file imports, at any depth of its code."""
    names = set()
    for node in ast.walk(ast.parse(path.read_bytes())):
        if isinstance(node, ast.Import):
            names.update(alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and node.module:
            names.add(node.module)
    return {name.partition(".")[0] for name in names}


@pytest.mark.parametrize("path", BENCHMARKS, ids=lambda path: path.stem)
def test_a_benchmark_takes_nothing_from_the_tests(path):
    assert not imported_packages(path) & {"tests", "support", "conftest", "pytest"}
    assert not re.search(r"""sys\.path\b|["'/]tests["'/]""", path.read_text(encoding="utf-8"))


def test_every_benchmark_imports():
    """In a process of its own, which cannot see the tests' helpers."""
    assert BENCHMARKS
    program = "\n".join(f"import {path.stem}" for path in BENCHMARKS)
    result = subprocess.run(
        [sys.executable, "-E", "-B", "-c", program], cwd=ROOT / "benchmarks", capture_output=True, text=True
    )
    assert (result.returncode, result.stdout) == (0, ""), result.stderr


def test_the_product_imports_no_package_that_only_developers_have():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    extras = project["optional-dependencies"]

    def names(lines):
        return {canonicalize_name(Requirement(line).name) for line in lines}

    for_developers = names(extras.pop("dev")) - names(project["dependencies"])
    for lines in extras.values():
        for_developers -= names(lines)
    forbidden = {
        package
        for package, distributions in packages_distributions().items()
        if set(map(canonicalize_name, distributions)) <= for_developers
    }
    assert {"psutil", "pytest"} <= forbidden
    sources = [path for marker in ROOT.glob("*/py.typed") for path in marker.parent.rglob("*.py")]
    assert sources
    assert not {path: found for path in sources if (found := imported_packages(path) & forbidden)}
