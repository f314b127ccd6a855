"""Without libiec61850, the IEC 61850 links say so, and all else works."""

import json

import pytest

from metropace.studies.bench.programs import launch
from metropace.studies.bench.site_copies import copy_on_free_ports
from support.sites import SAMPLE

# Every process of the command starts with this, the workers too.
HIDE = """
import importlib.metadata
import sys

installed = importlib.metadata.distribution


def distribution(name):
    if name.startswith("pyiec61850"):
        raise importlib.metadata.PackageNotFoundError(name)
    return installed(name)


importlib.metadata.distribution = distribution
sys.modules["pyiec61850"] = None
"""
CAUSE = "needs the Python package pyiec61850-ng"


@pytest.fixture
def site(tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text(HIDE)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    return copy_on_free_ports(SAMPLE, tmp_path / "site")


@pytest.mark.slow
async def test_the_simulators_the_probe_and_the_daemon_lose_only_those_links(site):
    async with launch("simulators", site) as simulators:
        await simulators.logged("simulators serving")
        assert CAUSE in (await simulators.logged("substation not simulated"))["error"]

        async with launch("probe", site, "--json") as probe:
            status, output = await probe.ended()
        survey = json.loads(output)
        assert (status, survey["ats"]["error"]) == (1, None)
        told = {(point["protocol"], CAUSE in (point["error"] or "")) for point in survey["points"]}
        assert told == {("iec61850", True), ("modbus", False), ("opcua", False)}

        async with launch("run", site, "--port", 0) as daemon:
            assert CAUSE in (await daemon.logged("link down", protocol="iec61850"))["error"]
            await daemon.logged("link up", protocol="modbus")
            await daemon.logged("link up", link="ats")


@pytest.mark.slow
async def test_the_demo_goes_on_over_the_other_protocols(site):
    async with launch("demo", site, "--port", 0, "--json") as demo:
        assert CAUSE in (await demo.logged("link down", protocol="iec61850"))["error"]
        await demo.logged("link up", protocol="modbus")
        await demo.logged("link up", link="ats")
        demo.process.terminate()
        status, output = await demo.ended()
    values_read = json.loads(output)["values_read"]
    assert (status, values_read["iec61850"]) == (0, 0)
    assert values_read["modbus"] > 0
