import os
import shutil
import signal
from pathlib import Path

import pytest
from hypothesis import settings

from metropace.config.site import load_site

PUBLIC_DATA = Path(os.environ.get("METROPACE_PUBLIC_DATA", Path(__file__).parents[2] / "shared/data/public"))

# Each takes a minute or more, so it must not be what the other processes wait for at the end.
STARTED_FIRST = (
    *("cli/test_public_feeds.py", "hil/test_faults.py", "control/test_full.py"),
    *("service/test_console_browser.py", "studies/test_saving.py", "planning/test_whole_way.py"),
    *("hil/test_standby.py", "hil/test_processes.py", "control/test_fault_runs.py"),
    *("control/test_degradation.py", "studies/test_study_reports.py"),
)

settings.register_profile("repeatable", derandomize=True, deadline=None, database=None, max_examples=100)
settings.load_profile("repeatable")


@pytest.fixture(scope="session", autouse=True)
def _state_home(tmp_path_factory):
    """Journals and keys stay out of the user's own folders."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("XDG_STATE_HOME", str(tmp_path_factory.mktemp("state")))
        yield


def pytest_configure():
    """A shell starts a background job with Ctrl-C ignored, and the programs under test would inherit that."""
    if signal.getsignal(signal.SIGINT) is signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def pytest_addoption(parser):
    parser.addoption("--require-system-packages", action="store_true", help="fail where a test would skip")
    parser.addoption("--thorough", action="store_true", help="run further seeds and variants too")


def pytest_collection_modifyitems(config, items):
    if not config.getoption("--thorough"):
        config.hook.pytest_deselected(items=[item for item in items if item.get_closest_marker("thorough")])
        items[:] = [item for item in items if not item.get_closest_marker("thorough")]
    places = {Path(__file__).parent / name: place for place, name in enumerate(STARTED_FIRST)}
    items.sort(key=lambda item: places.get(item.path, len(places)))


@pytest.fixture(scope="session")
def program(request):
    """Find a system package's program, or skip."""

    def find(name):
        if path := shutil.which(name):
            return path
        stop = pytest.fail if request.config.getoption("--require-system-packages") else pytest.skip
        return stop(f"needs the system package {name}")

    return find


@pytest.fixture(scope="session")
def public_data():
    """Find a file published by others, or skip. They keep their own licences, so they are not in here."""

    def find(relative):
        if not (PUBLIC_DATA / relative).exists():
            pytest.skip(f"needs {relative} in the folder that METROPACE_PUBLIC_DATA names")
        return PUBLIC_DATA / relative

    return find


@pytest.fixture(scope="session")
def line4(_state_home):
    return load_site("sao-paulo-line4")
