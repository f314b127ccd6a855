"""What gets installed, and where."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement

ROOT = Path(__file__).parents[2]
PACKAGES = [marker.parent.name for marker in ROOT.glob("*/py.typed")]
CACHES = shutil.ignore_patterns("__pycache__", ".*")


def copy_docker_context(target):
    """The file shuts everything out, and then lets in whole files and folders by name."""
    lines = (ROOT / ".dockerignore").read_text().splitlines()
    first, *let_in, last = [line for line in lines if not line.startswith("#")]
    assert (first, last) == ("*", "**/__pycache__"), "this test must learn the new rules"
    for rule in let_in:
        assert rule.startswith("!"), "this test must learn the new rules"
        name = rule.removeprefix("!")
        (target / name).parent.mkdir(parents=True, exist_ok=True)
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, target / name, ignore=CACHES)
        else:
            shutil.copy(ROOT / name, target / name)
    return target


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    # Built from a copy: files left by an earlier build would make up for missing ones.
    context = copy_docker_context(tmp_path_factory.mktemp("context"))
    assert (context / "requirements/runtime.txt").exists()
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    result = subprocess.run([sys.executable, "-P", "-c", build], cwd=context, capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    (built,) = context.glob("dist/*.whl")
    return built


def test_the_wheel_from_dockers_context_holds_every_module_site_and_scenario(wheel, tmp_path):
    for name in PACKAGES:
        shutil.copytree(ROOT / name, tmp_path / name, ignore=CACHES)
    wanted = {f"metropace/{path.relative_to(tmp_path)}" for path in tmp_path.rglob("*") if path.is_file()}
    with zipfile.ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted
    assert {
        "metropace/config/sites/sao-paulo-line4/site.toml",
        "metropace/config/scenarios/calm.toml",
    } < wanted


@pytest.mark.slow
def test_that_wheel_plans_with_no_checkout(wheel, tmp_path):
    with zipfile.ZipFile(wheel) as archive:
        archive.extractall(tmp_path)
    # Without `site`, the checkout's editable install is out of sight and cannot fill a gap.
    libraries = Path(pytest.__file__).parents[1]
    program = "from metropace.cli import main; main()"
    arguments = ["plan", "injection", "brasilia", "--method", "exact", "--json"]
    result = subprocess.run(
        [sys.executable, "-S", "-P", "-c", program, *arguments],
        env=os.environ | {"PYTHONPATH": f"{tmp_path}{os.pathsep}{libraries}"},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    assert json.loads(result.stdout)["injections"]


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_wheel"),
    [
        ("linux", "x86_64", "3.11", True),
        ("linux", "aarch64", "3.14", True),
        ("linux", "x86_64", "3.15", False),
        ("linux", "ppc64le", "3.12", False),
        ("darwin", "arm64", "3.12", False),
        ("darwin", "x86_64", "3.12", False),
    ],
)
def test_the_iec_61850_library_is_required_only_where_it_has_a_wheel(system, machine, python, has_wheel):
    lines = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    for pins in ("runtime.txt", "dev.txt"):
        lines += (ROOT / "requirements" / pins).read_text().splitlines()
    platform = {
        "sys_platform": system,
        "platform_machine": machine,
        "python_version": python,
        "python_full_version": f"{python}.0",
    }
    markers = [Requirement(line).marker for line in lines if line.startswith("pyiec61850")]
    assert [marker is None or marker.evaluate(platform) for marker in markers] == [has_wheel] * 3
