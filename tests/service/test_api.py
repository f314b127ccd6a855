"""Who gets into the HTTP server, and what its description promises."""

import asyncio
import contextlib
import json
import socket
import sqlite3
import ssl
from dataclasses import replace

import aiohttp
import jsonschema
import pytest
from openapi_spec_validator import validate

from metropace.config.links import LOOPBACK
from metropace.config.site import load_site
from metropace.service.console.views import Views
from metropace.service.http import health, web
from metropace.service.http.access import access_for
from metropace.service.http.tokens import token_of
from metropace.studies.bench.programs import launch
from metropace.studies.bench.rig import rig
from metropace.studies.bench.site_copies import copy_site, drop_table
from metropace.studies.bench.waiting import until
from support.sites import SAMPLE

SHADOW = {"operator": "someone", "do": {"action": "mode", "mode": "shadow"}}


@contextlib.asynccontextmanager
async def served(line, folder, **settings):
    """As a site with these settings would be served, but on loopback. Gives a function that asks."""
    site = replace(line.site, state_folder=folder, daemon=line.site.daemon.model_copy(update=settings))
    access = access_for(site)
    tls = ssl.create_default_context(cafile=folder / "pki/certificate.pem") if access.tls else True
    named = {"server_hostname": socket.gethostname()} if access.tls else {}
    async with web.serving(line.daemon, LOOPBACK, 0, access) as url, aiohttp.ClientSession() as session:

        async def ask(path, token=None, body=None, **headers):
            token = token_of(token, folder) if token in ("viewer", "operator") else token
            headers |= {"Authorization": f"Bearer {token}"} if token else {}
            method, address = "POST" if body else "GET", url.replace("/metrics", path)
            async with session.request(
                method, address, json=body, headers=headers, ssl=tls, **named
            ) as answer:
                return answer.status, await answer.text(errors="replace")

        ask.url = url
        yield ask


@pytest.fixture
async def line(tmp_path):
    async with rig(load_site(SAMPLE), "rt", substations=False, journal=tmp_path / "journal.sqlite") as line:
        await line.step(2)
        yield line


@pytest.mark.parametrize(
    ("settings", "scheme", "strangers_get"),
    [
        ({}, "http", 200),
        ({"host": "0.0.0.0"}, "https", 401),
        ({"host": "0.0.0.0", "security": "none"}, "http", 200),
    ],
)
async def test_who_may_view_and_who_may_act(line, tmp_path, settings, scheme, strangers_get):
    async with served(line, tmp_path, **settings) as ask:
        assert ask.url.startswith(f"{scheme}:")
        for path in ("/api/v1/live", "/metrics"):
            statuses = [(await ask(path, token))[0] for token in (None, "wrong", "viewer", "operator")]
            assert statuses == [strangers_get, 401, 200, 200]
        is_refused = (await ask("/gtfs-realtime/trip-updates"))[0] == 401
        assert is_refused == (strangers_get == 401)
        assert [(await ask(path))[0] for path in ("/", "/healthz", "/readyz")] == [200] * 3
        assert (await ask("/api/v1/actions", None, SHADOW))[0] in (401, 403)
        assert (await ask("/api/v1/actions", "viewer", SHADOW))[0] == 403
        assert (await ask("/api/v1/demo/events", "operator", SHADOW))[0] == 404
        assert line.daemon.live
        assert (await ask("/api/v1/actions", "operator", SHADOW))[0] == 200
        assert not line.daemon.live


async def test_another_page_can_neither_read_nor_act(line, tmp_path):
    async with served(line, tmp_path) as ask:
        assert (await ask("/api/v1/live", Host="rebound.example"))[0] == 401
        assert (await ask("/api/v1/actions", "operator", SHADOW, **{"Sec-Fetch-Site": "cross-site"}))[
            0
        ] == 403
    assert line.daemon.live


async def test_a_personal_token_names_its_owner_in_the_journal(line, tmp_path):
    (tmp_path / "operators").mkdir()
    (tmp_path / "operators/Ana.token").write_text("sixteen characters or more\r\n", encoding="utf-16")
    async with served(line, tmp_path) as ask:
        assert (await ask("/api/v1/actions", "sixteen characters or more", SHADOW))[0] == 200
    with contextlib.closing(sqlite3.connect(tmp_path / "journal.sqlite")) as database:
        assert database.execute("SELECT operator FROM actions").fetchall() == [("Ana",)]


@pytest.mark.slow
async def test_operate_reaches_an_encrypted_daemon(line, tmp_path):
    site = copy_site(SAMPLE, tmp_path / "site")
    drop_table(site, "daemon")
    with (site / "site.toml").open("a") as file:
        file.write('\n[daemon]\nsecurity = "encrypted"\nstate_folder = ".."\n')
    async with served(line, tmp_path, security="encrypted") as ask:
        port = ask.url.split(":")[-1].removesuffix("/metrics")
        async with launch("operate", "mode", site, "shadow", "--port", port) as program:
            assert (await program.ended())[0] == 0, program.lines
    assert not line.daemon.live


async def test_the_answers_fit_the_description(line4, tmp_path):
    async with rig(line4, "rt") as line, served(line, tmp_path) as ask:
        await line.all_links_up()
        await line.act(action="power-limit", limit_kw=19_000)
        await line.step(30)
        described = json.loads((await ask("/api/v1/openapi.json"))[1])
        validate(described)
        schemas = described["components"]["schemas"]
        assert [schemas[name]["title"] for name in ("LineView", "TrainView")] == ["LineView", "TrainView"]
        assert {name for name in schemas if name.endswith("RestrictionView")} == {
            "metropace__service__console__shapes__RestrictionView",
            "metropace__service__status__RestrictionView",
        }
        paths = [path for path in described["paths"] if path.startswith("/api/")]
        assert len(paths) == 6
        for path in paths:
            ((method, operation),) = described["paths"][path].items()
            status, text = await ask(path, "operator", SHADOW if method == "post" else None)
            schema = operation["responses"]["200"]["content"]["application/json"]["schema"]
            assert status == 200
            jsonschema.validate(json.loads(text), {**schema, "components": described["components"]})


async def test_health_follows_the_cycle_and_readiness_the_critical_alarms(line, tmp_path, monkeypatch):
    async with served(line, tmp_path) as ask:
        line.daemon.ats.status.down("cut")
        line.daemon.timed_cycle()
        assert (await ask("/healthz"), await ask("/readyz")) == ((200, "ok\n"), (503, "link-down\n"))
        monkeypatch.setattr(health, "STALLED_S", 0)
        monkeypatch.setattr(health, "STALLED_CYCLES", 0)
        assert (await ask("/healthz"))[0] == 503


async def test_fifty_viewers_share_one_view_and_the_stalled_hold_up_nobody(line4, tmp_path, monkeypatch):
    built, live = [], Views.live
    monkeypatch.setattr(Views, "live", lambda views: built.append(1) or live(views))
    async with rig(line4, "rt", substations=False) as line, served(line, tmp_path) as ask:
        await line.step()
        port = int(ask.url.split(":")[-1].removesuffix("/metrics"))
        with contextlib.ExitStack() as stack:
            for number in range(20):  # they never read, and half stop in mid-request
                stalled = stack.enter_context(socket.create_connection((LOOPBACK, port)))
                stalled.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
                request = b"GET /api/v1/live HTTP/1.1\r\nHost: localhost\r\n"
                stalled.sendall(request if number % 2 else (request + b"\r\n") * 500)
            await until(lambda: built)
            for _ in range(5):
                answers = await asyncio.gather(*(ask("/api/v1/live") for _ in range(30)))
                assert {status for status, _ in answers} == {200}
                await line.step()
    assert len(built) <= 6
