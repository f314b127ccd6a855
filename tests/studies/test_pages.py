"""Every kind of page, made by its command from names that hold markup."""

import re
from html.parser import HTMLParser

import jinja2
import pytest

from metropace.config.problems import BadInput
from metropace.railway.settings.regulation import Trial
from metropace.studies.bench.site_copies import copy_site, edit, rename
from metropace.studies.reports import pages, saving
from metropace.studies.saving.estimate import estimate
from metropace.studies.saving.periods import Period
from support.cli import metropace

MARKUP = "<i x='>&lt;"  # it would open a tag, and be read as an entity
OWN_TAGS = {"html", "meta", "title", "style", "h1", "h2", "p", "dl", "dt", "dd", "table", "tr", "th", "td"}
OWN_TAGS |= {"figure", "figcaption", "span", "svg", "text", "path", "polyline", "rect"}


class Page(HTMLParser):
    """A page as a browser reads it."""

    def __init__(self, path):
        super().__init__()
        self.tags = []
        self.texts = []  # each with the last tag that opened before it
        self.descriptions = []
        self.feed(path.read_text("utf-8"))
        assert set(self.tags) <= OWN_TAGS

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.descriptions += [value for name, value in attrs if name == "aria-label"]

    def handle_data(self, data):
        if self.tags:
            self.texts.append((self.tags[-1], data))

    def tags_that_show(self, wanted):
        return {tag for tag, text in self.texts if wanted in text}


def marked_site(tmp_path, site, *names):
    """Copy a site, and put the markup before its own name and before each of these."""
    folder = copy_site(site, tmp_path / "site")
    edit(folder / "site.toml", '\nname = "', f'\nname = "{MARKUP}')
    for name in names:
        rename(folder, name, MARKUP + name)
        settings = folder / "site.toml"
        settings.write_text(settings.read_text("utf-8").replace(name, MARKUP + name), "utf-8")
    return folder


def page_of(tmp_path, *arguments):
    result = metropace(*arguments, "--report", tmp_path / "page.html")
    assert result.status == 0, result.err
    return Page(tmp_path / "page.html")


def test_a_simulation(tmp_path):
    site = marked_site(tmp_path, "sao-paulo-line4", "Luz", "Paulista")
    options = ("--controller", "conventional", "--trains", 4, "--duration", 120, "--warm-up", 0, "--jobs", 1)
    page = page_of(tmp_path, "simulate", site, *options)
    assert page.tags_that_show(MARKUP) >= {"title", "h1", "figcaption", "text"}
    assert any(MARKUP in description for description in page.descriptions)


def test_the_levels(tmp_path):
    page = page_of(tmp_path, "study", "runs", marked_site(tmp_path, "sao-paulo-line4", "Luz"))
    assert page.tags_that_show(MARKUP) >= {"title", "h1", "h2"}


def test_a_timetable(tmp_path):
    site = marked_site(tmp_path, "rio-line1", "Botafogo")
    options = ("--method", "constant", "--no-energy", "--from", "08:00", "--until", "09:00")
    page = page_of(tmp_path, "plan", "timetable", site, *options)
    assert page.tags_that_show(MARKUP) >= {"title", "h1", "span", "text", "td"}


def test_an_injection(tmp_path):
    page = page_of(
        tmp_path, "plan", "injection", marked_site(tmp_path, "brasilia", "PAC"), "--method", "exact"
    )
    assert page.tags_that_show(MARKUP) >= {"title", "h1", "span", "td"}


def test_restrictions(tmp_path):
    (tmp_path / "list.csv").write_text(
        f"restriction,track,start_m,end_m,speed_km_h\n{MARKUP},A,88000,89000,60\n"
    )
    page = page_of(
        tmp_path, "study", "restrictions", marked_site(tmp_path, "cp-regional"), tmp_path / "list.csv"
    )
    assert page.tags_that_show(MARKUP) >= {"title", "h1", "text", "td"}


def test_a_saving(tmp_path):
    trial = Trial(energy_aim="alternate")
    periods = [
        Period(trial=trial, number=number, at=0.0, energy_j=7e9 + 1e7 * number, metres=1e5, delays_s=[0.0])
        for number in range(8)
    ]
    saving.write_report(tmp_path / "page.html", tmp_path / MARKUP, estimate(periods))
    page = Page(tmp_path / "page.html")
    assert page.tags_that_show(MARKUP) == {"title", "h1"}
    assert page.tags.count("polyline") == 2


def saving_page(path, title, cell=""):
    table = pages.Table(["Change"], [[cell]])
    pages.write_page(path, "saving.html", title=title, findings=[], rates=None, periods=table)


def test_a_figure_stays_with_its_interval_and_its_cell_is_still_escaped(tmp_path):
    saving_page(tmp_path / "page.html", "", f"{MARKUP} ±0.4")
    assert ("td", f"{MARKUP}\N{NO-BREAK SPACE}±0.4") in Page(tmp_path / "page.html").texts


def test_a_value_that_a_report_forgets_is_an_error_and_not_a_blank(tmp_path):
    with pytest.raises(jinja2.UndefinedError, match=re.escape("'assumed' is undefined")):
        pages.write_page(tmp_path / "page.html", "levels.html", title="", legs=[])
    assert not list(tmp_path.iterdir())


def test_a_page_replaces_only_an_earlier_page(tmp_path):
    path = tmp_path / "new/page.html"
    saving_page(path, "First")
    saving_page(path, "Second")
    assert "Second" in path.read_text("utf-8")
    path.write_bytes(b"SQLite format 3\0")
    with pytest.raises(BadInput):
        saving_page(path, "Third")
    assert path.read_bytes() == b"SQLite format 3\0"
