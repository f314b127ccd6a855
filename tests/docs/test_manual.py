"""The manual holds together, and the checks that say so do catch each kind of fault."""

import socket

import pytest

from metropace.cli import app
from support.manual import Manual, anchor_of


@pytest.fixture(scope="module")
def manual():
    return Manual()


def none_of(findings):
    assert not findings, "\n" + "\n".join(findings)


def test_every_link_anchor_and_picture_leads_somewhere(manual):
    none_of(manual.broken_links())


def test_every_page_can_be_reached_from_the_readme(manual):
    none_of(manual.unreachable_pages())


def test_every_page_that_the_source_names_exists(manual):
    none_of(manual.missing_pages_named_in_source())


def test_every_command_and_flag_in_a_block_of_code_exists(manual):
    none_of(manual.wrong_commands(app))


@pytest.fixture
def project(tmp_path):
    """Make a project of these files, beside one sound page."""

    def make(files):
        for name, text in {"README.md": "", "docs/a.md": "# A\n## Twice\n## Twice\n", **files}.items():
            path = tmp_path / "project" / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, encoding="utf-8")
        return Manual(tmp_path / "project")

    return make


@pytest.mark.parametrize(
    ("heading", "anchor"),
    [
        ("Passengers' time", "passengers-time"),
        ("[ats], [security] and [rates]", "ats-security-and-rates"),
        ("demand.csv", "demandcsv"),
        ("São Paulo – Line 4", "são-paulo--line-4"),
        ("1. GTFS-Realtime & max_mb?", "1-gtfs-realtime--max_mb"),
    ],
)
def test_a_heading_gets_the_anchor_that_github_gives_it(heading, anchor):
    assert anchor_of(heading) == anchor


@pytest.mark.parametrize(
    ("text", "finding"),
    [
        ("[x](docs/b.md)", "1: docs/b.md: no such file"),
        ("one\ntwo [x](docs/a.md#thrice)", "2: docs/a.md#thrice: no such heading"),
        ("[x](docs/a.md#twice-2)", "1: docs/a.md#twice-2: no such heading"),
        ("```\n# Code\n```\n[x](#code)", "4: #code: no such heading"),
        ("![x](docs/gone.png)", "1: docs/gone.png: no such file"),
        ('<img src="docs/gone.svg">', "1: docs/gone.svg: no such file"),
        ("| a |\n|---|\n| [x](gone.md) |", "3: gone.md: no such file"),
        ("[x][y]\n\n[y]: gone.md", "1: gone.md: no such file"),
        ("[x](docs#a)", "1: docs#a: no such heading"),
        ("[x](..)", "1: ..: no such file"),
    ],
)
def test_a_broken_link_is_caught(project, text, finding):
    assert project({"README.md": text}).broken_links() == [f"README.md:{finding}"]


def test_links_are_checked_in_every_folder_of_the_manual(project):
    manual = project({"docs/guides/b.md": "[x](a.md)", "examples/one/README.md": "[x](../docs/a.md)"})
    assert manual.broken_links() == [
        "docs/guides/b.md:1: a.md: no such file",
        "examples/one/README.md:1: ../docs/a.md: no such file",
    ]


def test_sound_links_pass_and_an_outside_address_is_not_fetched(project, monkeypatch):
    monkeypatch.delattr(socket, "socket")
    monkeypatch.delattr(socket, "getaddrinfo")
    text = """\
# The `full` *São* [plan](docs/a.md)
<a id="mark"></a>

[1](#the-full-são-plan) [2](#mark) [3](docs/a.md#twice-1) [4](/docs/a.md#a) [5](<docs/a b.txt>) [6](docs)
[7](https://example.invalid/gone.md#x) `[8](gone.md)`
"""
    manual = project({"README.md": text, "docs/a b.txt": ""})
    assert len(manual.pages[manual.root / "README.md"].links) == 8
    assert manual.broken_links() == []


def test_pages_that_only_link_to_each_other_are_caught(project):
    files = {
        "README.md": "[x](examples/one)",
        "examples/one/README.md": "[x](../../docs/a.md#a)",
        "docs/b.md": "[x](c.md)",
        "docs/c.md": "[x](b.md) [y](../README.md)",
    }
    assert project(files).unreachable_pages() == ["docs/b.md", "docs/c.md"]


def test_a_missing_page_that_the_source_names_is_caught(project):
    files = {
        "cli/main.py": '"""See docs/a.md."""\nraise SystemExit("see `docs/guides/gone.md`")',
        "deploy/Dockerfile": "# docs/a.md#twice, docs/a.md#thrice and https://example.invalid/docs/theirs.md",
        "deploy/rules.yml": "runbook: Look it up in docs/gone.md.",
        ".venv/library.py": "# docs/theirs.md",
    }
    assert project(files).missing_pages_named_in_source() == [
        "cli/main.py:2: docs/guides/gone.md: no such file",
        "deploy/Dockerfile:1: docs/a.md#thrice: no such heading",
        "deploy/rules.yml:1: docs/gone.md: no such file",
    ]


@pytest.mark.parametrize(
    ("line", "finding"),
    [
        ("metropace fly SITE", "`metropace` has no command fly"),
        ("$ metropace study wings SITE", "`metropace study` has no command wings"),
        ("metropace check SITE --speed 2", "`metropace check` has no flag --speed"),
        ("metropace check SITE [--fast]", "`metropace check` has no flag --fast"),
        ("A=1 metropace demo --sped=2", "`metropace demo` has no flag --sped"),
        ("metropace demo --json \\\n    --sped 2", "`metropace demo` has no flag --sped"),
        ("sudo -u metropace /opt/bin/metropace operate halt", "`metropace operate` has no command halt"),
        ("metropace check a && metropace chek b", "`metropace` has no command chek"),
        ("metropace check 'a", "`metropace check 'a`: No closing quotation"),
    ],
)
def test_a_wrong_command_or_flag_is_caught(project, line, finding):
    manual = project(
        {"README.md": f"1. Run:\n\n   ```sh\n   ls\n   {line}\n   ```".replace("\\\n", "\\\n   ")}
    )
    assert manual.wrong_commands(app) == [f"README.md:5: {finding}"]


def test_sound_commands_and_other_mentions_of_the_name_pass(project):
    text = """\
metropace flies, in prose.

```
metropace --version
metropace plan timetable SITE --no-energy --help    # --not-a-flag, and it's a comment
metropace operate restriction SITE --track "Up line" --start-m -50 --end-m 10 --remove
metropace check SITE --json | jq --raw-output .warnings
systemctl enable --now metropace
docker run --hostname metropace --init metropace:0.1.0
from metropace import studies
```
"""
    assert project({"README.md": text}).wrong_commands(app) == []
