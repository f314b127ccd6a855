"""The rules and dashboards, judged by Prometheus itself."""

import asyncio
import contextlib
import json
import re
import subprocess
from pathlib import Path

import aiohttp
import yaml

from metropace.studies.bench.loopback import free_port
from metropace.studies.bench.programs import launch

ROOT = Path(__file__).parents[2]
PROMETHEUS, GRAFANA = ROOT / "deploy/prometheus", ROOT / "deploy/grafana"


def read(path):
    return yaml.safe_load(path.read_text(encoding="utf-8"))


RULES = [rule for group in read(PROMETHEUS / "rules.yml")["groups"] for rule in group["rules"]]
DASHBOARDS = [json.loads(path.read_bytes()) for path in sorted(GRAFANA.glob("dashboards/*.json"))]
PANELS = [panel for dashboard in DASHBOARDS for panel in dashboard["panels"]]


def test_promtool_accepts_the_configuration_and_passes_the_rules_tests(program):
    for arguments in (["check", "config", "prometheus.yml"], ["test", "rules", "rules.test.yml"]):
        subprocess.run([program("promtool"), *arguments], cwd=PROMETHEUS, check=True)


def test_every_alert_has_a_test_and_a_runbook_line_in_the_manual():
    tested = re.findall(r'alertname="(\w+)"', (PROMETHEUS / "rules.test.yml").read_text(encoding="utf-8"))
    manual = (ROOT / "docs/reference/alarms.md").read_text(encoding="utf-8")
    severities = {rule["alert"]: rule["labels"]["severity"] for rule in RULES}
    assert set(tested) == set(severities)
    assert dict(re.findall(r"^\| `(Metropace\w+)` \| (\w+)", manual, re.M)) == severities
    assert all(rule["annotations"]["runbook"] for rule in RULES)


def test_every_panel_uses_the_provisioned_datasource():
    (source,) = read(GRAFANA / "provisioning/datasources/metropace.yml")["datasources"]
    assert len({dashboard["uid"] for dashboard in DASHBOARDS}) == 3
    assert {panel["datasource"]["uid"] for panel in PANELS} == {source["uid"]}


@contextlib.asynccontextmanager
async def prometheus(executable, folder, target):
    """With the shipped configuration, hurried and pointed at `target`."""
    config, address = read(PROMETHEUS / "prometheus.yml"), f"127.0.0.1:{free_port()}"
    config["global"] = {"scrape_interval": "1s", "evaluation_interval": "1s"}
    config["rule_files"] = [str(PROMETHEUS / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"] = [{"targets": [target]}]
    (folder / "prometheus.yml").write_text(yaml.safe_dump(config))
    process = await asyncio.create_subprocess_exec(
        executable,
        f"--config.file={folder / 'prometheus.yml'}",
        f"--storage.tsdb.path={folder / 'data'}",
        f"--web.listen-address={address}",
    )
    try:
        yield f"http://{address}/api/v1"
    finally:
        process.kill()
        await process.wait()


async def ask(session, url, **parameters):
    """None while Prometheus starts."""
    with contextlib.suppress(aiohttp.ClientConnectionError):
        async with session.get(url, params=parameters) as answer:
            assert answer.status in (200, 503), (parameters, await answer.text())
            return (await answer.json())["data"] if answer.ok else None
    return None


async def test_every_panel_and_rule_gets_data_from_the_demo(program, tmp_path):
    executable, promtool, port = program("prometheus"), program("promtool"), free_port()
    target = f"127.0.0.1:{port}"
    # With `bool`, a comparison keeps the series that it would drop, so a quiet alert shows its own.
    queries = {re.sub(r" (==|>) ", r" \1 bool ", rule["expr"]) for rule in RULES}
    for query in (each["expr"] for panel in PANELS for each in panel["targets"]):
        queries.add(re.sub(r"\$__(rate_interval|range)", "1m", query.replace("$instance", target)))

    async with (
        launch("demo", "--speed", 20, "--controller", "rt", "--port", port, "--json") as demo,
        prometheus(executable, tmp_path, target) as api,
        aiohttp.ClientSession() as session,
    ):
        await demo.logged("commanding trains")
        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout(120):
                while queries:
                    await asyncio.sleep(0.5)
                    for query in sorted(queries):
                        data = await ask(session, f"{api}/query", query=query)
                        if data and any(each["value"][1] != "NaN" for each in data["result"]):
                            queries.remove(query)
        assert not queries

        (group,) = (await ask(session, f"{api}/rules"))["groups"]
        assert [rule["health"] for rule in group["rules"]] == ["ok"] * len(RULES)
        for (variable,) in (dashboard["templating"]["list"] for dashboard in DASHBOARDS):
            series, label = re.fullmatch(r"label_values\((\w+), (\w+)\)", variable["query"]).groups()
            assert await ask(session, f"{api}/label/{label}/values", **{"match[]": series}) == [target]
        async with session.get(f"http://{target}/metrics", raise_for_status=True) as answer:
            page = await answer.read()

    lint = await asyncio.to_thread(
        subprocess.run, [promtool, "check", "metrics"], input=page, capture_output=True
    )
    assert (lint.returncode, lint.stdout + lint.stderr) == (0, b"")
