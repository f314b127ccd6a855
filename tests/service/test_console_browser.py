"""The console in headless Chromium, against one running demo of Line 4 with some hostile names."""

import contextlib
import json
import os
import subprocess
import urllib.request
from typing import NamedTuple

import psutil
import pytest
from selenium import webdriver
from selenium.common.exceptions import StaleElementReferenceException
from selenium.webdriver.common.by import By
from selenium.webdriver.support.ui import Select, WebDriverWait

from metropace.control.reasons import HELD, RELEASED, TAKEN_OVER, lateness_text
from metropace.control.tracking.screening import Doubt
from metropace.service.daemon.failures import FAILURES
from metropace.simulators.servers import host
from metropace.studies.bench.programs import COMMAND, START_S
from metropace.studies.bench.site_copies import copy_site, edit, rename

OPERATOR, VIEWER = "operator-token-of-the-console-tests", "viewer-token-of-the-console-tests"
HOSTILE = "<img src=x onerror=alert(1)>"
FLAGS = (
    *("--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync", "--window-size=1920,1080", "--lang=en"),
)


def until(condition, within_s=60):
    wait = WebDriverWait(None, within_s, 0.1, [StaleElementReferenceException])
    return wait.until(lambda _: condition())


class Demo(NamedTuple):
    url: str
    process: psutil.Process

    def get(self, route):
        with urllib.request.urlopen(f"{self.url}api/v1/{route}", timeout=60) as answer:
            return json.load(answer)

    def train(self, name):
        live = self.get("live")
        return next({**each, "time_s": live["time_s"]} for each in live["trains"] if each["id"] == name)


class Page:
    def __init__(self, driver, url):
        self.driver, self.url = driver, url

    def open(self, token=None):
        self.driver.get(f"{self.url}healthz")
        self.driver.execute_script("sessionStorage.clear(); localStorage.setItem('language', 'en')")
        self.driver.get(self.url + (f"#token={token}" if token else ""))
        self.find("#schematic .train")
        return self

    def all(self, selector):
        return self.driver.find_elements(By.CSS_SELECTOR, selector)

    def find(self, selector):
        return until(lambda: self.all(selector))[0]

    def shows(self, selector, text):
        until(lambda: any(text in each.get_property("textContent") for each in self.all(selector)))

    def fill(self, selector, **fields):
        self.find(selector).click()
        for name, value in {**fields, "operator": "Ana"}.items():
            field = self.find(f"dialog[open] [name={name}]")
            if field.tag_name == "select":
                Select(field).select_by_visible_text(value)
            else:
                field.clear()
                field.send_keys(value)

    def confirm(self):
        self.find("dialog [name=confirm]").click()

    def act(self, selector, **fields):
        self.fill(selector, **fields)
        self.confirm()
        until(lambda: not self.all("dialog[open]"))

    def module(self, name, expression, *arguments):
        script = f"return import('/static/{name}').then((module) => {expression})"
        return self.driver.execute_script(script, *arguments)


@contextlib.contextmanager
def suspended(process):
    process.suspend()
    try:
        yield
    finally:
        process.resume()


@pytest.fixture(scope="module")
def driver(program):
    options = webdriver.ChromeOptions()
    options.binary_location = program("chromium")
    for flag in (*FLAGS, *(["--no-sandbox"] if os.geteuid() == 0 else [])):
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE"})
    with webdriver.Chrome(options, webdriver.ChromeService(program("chromedriver"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def demo(driver, tmp_path_factory):
    folder = tmp_path_factory.mktemp("console")
    site, log = copy_site("sao-paulo-line4", folder / "site"), folder / "log"
    rename(site, "Paulista", HOSTILE)
    edit(site / "site.toml", 'name = "São Paulo Line 4"', f'name = "{HOSTILE}"')
    edit(site / "site.toml", "[rates]", "[full]\nplanner_steps = 200\n\n[rates]")
    tokens = {"METROPACE_OPERATOR_TOKEN": OPERATOR, "METROPACE_VIEWER_TOKEN": VIEWER}
    command = [COMMAND, "demo", site, "--port", "0", "--json", "--speed", "10", "--scenario", "calm"]

    def address():
        assert process.poll() is None, log.read_text()
        entries = map(json.loads, log.read_text().split("\n")[:-1])
        return next((each["console"] for each in entries if each["event"] == "serving metrics"), None)

    with (
        log.open("w") as errors,
        subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=errors, env=os.environ | tokens
        ) as process,
    ):
        try:
            yield Demo(until(address, START_S), psutil.Process(process.pid))
        finally:
            process.terminate()


@pytest.fixture
def page(driver, demo):
    yield Page(driver, demo.url)
    assert [each for each in driver.get_log("browser") if each["source"] != "network"] == []


def test_trains_move_and_focus_stays_and_names_stay_text(page):
    page.open(OPERATOR)
    assert page.driver.current_url == page.url
    symbol, button = page.find("#schematic [data-train='07']"), page.find("#trains [data-train='07'] button")
    button.click()
    before = symbol.get_attribute("transform")
    until(lambda: symbol.get_attribute("transform") != before)
    assert page.driver.switch_to.active_element == button
    for kind in ("plan", "past", "forecast"):
        page.find(f"#diagram .{kind}[d*=L]")
    page.find("[data-action=hold]").click()
    for selector in ("h1", ".station title", "#power td", "dialog option"):
        page.shows(selector, HOSTILE)
    assert not page.all("img")


def test_the_plant_keeps_a_held_train_at_its_platform_until_it_is_released(page, demo):
    page.open(OPERATOR).find("#trains [data-train='07']").click()
    page.fill("#train [data-action=hold]")
    page.shows("dialog", "if metropace stops")
    assert demo.get("status")["held"]["trains"] == []  # not before it is confirmed
    page.confirm()
    page.shows("#why", HELD)

    def standing():
        train = demo.train("07")
        return train["at_stop"] and train["command"] and train["command"]["reason"] == HELD and train

    first = until(standing)
    until(lambda: demo.train("07")["time_s"] > first["time_s"] + 60)  # the timetable's dwell is 24 s
    assert (demo.train("07")["stop"], demo.train("07")["at_stop"]) == (first["stop"], True)
    page.find("#schematic .held.late[data-train='07']")
    page.act("#in-force [data-action=release]")
    until(lambda: demo.train("07")["stop"] != first["stop"])


def test_a_viewer_is_refused_and_an_unknown_token_is_asked_to_sign_in(page, demo):
    page.open(VIEWER).fill("nav [data-action=hold]", target="The whole line")
    page.confirm()
    page.shows(".refusal", "only an operator")
    assert not demo.get("status")["held"]["line"]

    page.find("dialog [name=cancel]").click()
    page.driver.get(f"{page.url}#token=unknown")
    page.find("dialog[open] [name=token]").send_keys(OPERATOR)
    page.confirm()
    page.shows("#role", "Operator")


def test_each_action_reaches_the_daemon_and_can_be_undone(page, demo):
    page.open(OPERATOR)
    before = demo.get("status")
    restriction = {"track": "1 (2050 – 15447 m)", "start_m": "4000", "end_m": "4200", "speed_km_h": "60"}
    page.act("nav [data-action=mode]", mode="SHADOW: nothing is sent")
    page.shows("#mode", "nothing is sent")
    page.act("nav [data-action=take-over]", target="Platform Luz 1")
    page.act("nav [data-action=aim]", aim="To even headways")
    page.act("nav [data-action=energy-priority]", energy_priority="0.8")
    page.act("nav [data-action=power-limit]", substation="Luz", limit_kw="4000")
    page.fill("nav [data-action=restriction]", **restriction | {"end_m": "99999"})
    page.shows("dialog", "metropace enforces no restriction")
    page.confirm()
    page.shows(".refusal", "within 2050 to 15447 m")
    page.find("dialog [name=cancel]").click()
    page.act("nav [data-action=restriction]", **restriction)
    page.shows("#schematic .restriction", "60 km/h")
    wanted = {
        "mode": "shadow",
        "taken_over": {"line": False, "stops": ["Luz 1"], "trains": []},
        "aim": "headway",
        "energy_priority": 0.8,
        "power_limits": [{"substation": "Luz", "limit_kw": 4000}],
        "restrictions": [{"track": "1", "start_m": 4000, "end_m": 4200, "speed_km_h": 60}],
    }
    assert {key: demo.get("status")[key] for key in wanted} == wanted

    for action in ("hand-back", "lift", "remove"):
        page.act(f"#in-force [data-action={action}]")
    page.act("nav [data-action=aim]", aim="The site's setting")
    page.act("nav [data-action=energy-priority]", energy_priority="")
    page.act("nav [data-action=mode]", mode="LIVE: commands are sent")
    assert {key: demo.get("status")[key] for key in wanted} == {key: before[key] for key in wanted}


def test_a_simulated_trip_opens_the_breaker(page):
    page.open(OPERATOR).shows("[data-substation=Caxingui] .breaker", "closed")
    page.act("nav [data-action=substation-trip]", substation="Caxingui", duration_s="600")
    page.shows("[data-substation=Caxingui] .breaker", "OPEN")


def test_a_row_names_its_open_parts_and_shows_its_worst_link(page):
    page.open(OPERATOR).driver.execute_script(
        """const real = fetch, name = arguments[0];
        window.fetch = async (url, ...rest) => {
          const answer = await real(url, ...rest);
          if (!String(url).endsWith("live")) return answer;
          const live = await answer.json();
          const luz = live.substations.find((each) => each.name === "Luz");
          Object.assign(luz, { open_rectifiers: ["R2"], open_feeders: [name], links: ["Luz", "Luz/relay"] });
          live.links.push({ name: "Luz/relay", protocol: "modbus", connected: false, age_s: null });
          return Response.json(live);
        };""",
        HOSTILE,
    )
    page.shows("[data-substation=Luz] .breaker", f"OPEN: R2, {HOSTILE}")
    page.shows("[data-substation=Luz]", "DOWN")


def test_an_action_that_was_not_stored_is_shown(page):
    page.open(OPERATOR).driver.execute_script(
        """const real = fetch;
        fetch = async (url, options) => {
          const answer = await real(url, options);
          return options.body ? Response.json({ ...(await answer.json()), stored: false }) : answer;
        };"""
    )
    page.act("nav [data-action=aim]", aim="The site's setting")
    page.shows("#not-stored", "NOT STORED")


def test_all_is_said_in_both_languages(page):
    Select(page.open().find("#language")).select_by_value("pt-BR")
    page.shows("#alarms h2", "Alarmes")
    english, portuguese = (page.module(name, "module.default") for name in ("en.js", "pt-BR.js"))
    blanks = [
        {key: sorted(part.split("}")[0] for part in text.split("{")[1:]) for key, text in words.items()}
        for words in (english, portuguese)
    ]
    assert blanks[0] == blanks[1]
    assert {*(f"alarm.{name}" for name in FAILURES), *(f"doubt.{each}" for each in Doubt)} <= english.keys()

    translations = {
        HELD: "retido pelo operador",
        RELEASED: "liberado pelo operador",
        TAKEN_OVER: "assumido pelo operador",
        f"{lateness_text(-3)}; a new clause": "3 s adiantado; a new clause",
        f"leaves when ready, {lateness_text(12)}": "parte quando pronto, 12 s atrasado",
        "detained at Luz 1; leaves when ready": "detido em Luz 1; parte quando pronto",
        "held 9 s to even out a gap caused by train 07": (
            "retido 9 s para equilibrar o intervalo causado pelo trem 07"
        ),
        "held 3 s to keep under the power limit at Luz": (
            "retido 3 s para respeitar o limite de potência em Luz"
        ),
        "held 4 s to meet train 07 braking into Luz": (
            "retido 4 s para aproveitar a frenagem do trem 07 em Luz"
        ),
    }
    translated = page.module("language.js", "arguments[0].map(module.reason)", list(translations))
    assert translated == list(translations.values())


def test_a_silent_plant_looks_stale_and_a_silent_daemon_lost(page, demo):
    page.open(OPERATOR)
    plant = next(child for child in demo.process.children(recursive=True) if host.__name__ in child.cmdline())
    with suspended(plant):
        page.shows("#stale", "STALE")
        page.find("body.stale #power tr.unsure")
        # Not `link-data`, which gives way to this one when the request times out.
        page.act("#alarms li[data-alarm=link-down]:has(.critical) [data-action=acknowledge]")
        page.shows("#alarms li.acknowledged", "CRITICAL")
    with suspended(demo.process):
        page.shows("body.lost #lost", "NO CONNECTION")
        page.shows("#mode", "unknown")
    page.find("body:not(.lost):not(.stale)")
