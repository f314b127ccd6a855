"""Reads the manual as GitHub shows it, and finds what is broken in it. Nothing here uses the network."""

import os
import re
import shlex
import unicodedata
from collections import Counter
from functools import cached_property
from html.parser import HTMLParser
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import typer.main
from markdown_it import MarkdownIt
from typer.core import TyperGroup, TyperOption

ROOT = Path(__file__).parents[2]
MARKDOWN = MarkdownIt("commonmark").enable(["table", "strikethrough"])
NOT_OURS = {".git", ".venv", "build", "dist", "node_modules", "__pycache__"}
SOURCE_SUFFIXES = {".py", ".toml", ".yml", ".yaml", ".sh", ".service", ".conf", ".json", ".js", ".html"}
SOURCE_SUFFIXES |= {".j2", ".jinja", ".css", ".csv", ""}
PAGE_IN_SOURCE = re.compile(r"(?<![\w/.-])docs/[\w/.-]+\.(?:md|png|svg|xml)(?:#[\w-]+)?")
# The program starts a command line: after a prompt, a pipe or `&&`, or at the end of a path to its script.
PROGRAM = re.compile(r"(?:^\s*(?:\$ )?(?:\w+=\S* )*|[|;&] +|\bbin/)metropace(?= |$)")


class Found(NamedTuple):
    """A piece of a page, with the line on which its paragraph, row or block of code has it."""

    line: int
    text: str


class Page:
    """One Markdown file."""

    def __init__(self, path):
        self.path = path
        self.tokens = MARKDOWN.parse(path.read_text(encoding="utf-8"))

    @cached_property
    def anchors(self):
        anchors, seen = set(), Counter()
        for before, token in zip(self.tokens, self.tokens[1:], strict=False):
            if before.type == "heading_open":
                shown = (child.content for child in token.children if child.type in ("text", "code_inline"))
                anchor = anchor_of("".join(shown))
                anchors.add(f"{anchor}-{seen[anchor]}" if seen[anchor] else anchor)
                seen[anchor] += 1
        return anchors | {found.text for found in self._html_attributes("id", "name")}

    @cached_property
    def links(self):
        """The targets of its links and pictures."""
        links = list(self._html_attributes("href", "src"))
        for line, token in self._all_tokens():
            if token.type == "link_open":
                links.append(Found(line, token.attrs["href"]))
            elif token.type == "image":
                links.append(Found(line, token.attrs["src"]))
        return links

    def code_lines(self):
        """Yield each line of its blocks of code, joined to the next where it ends in a backslash."""
        for token in self.tokens:
            if token.type not in ("fence", "code_block"):
                continue
            first = token.map[0] + (2 if token.type == "fence" else 1)
            for match in re.finditer(r"(?:.*\\\n)*.+", token.content):
                line = first + token.content.count("\n", 0, match.start())
                yield Found(line, match.group().replace("\\\n", " "))

    def _all_tokens(self):
        line = 1
        for token in self.tokens:
            if token.map:
                line = token.map[0] + 1
            yield line, token
            for child in token.children or ():
                yield line, child
                if child.type in ("softbreak", "hardbreak"):
                    line += 1

    def _html_attributes(self, *names):
        for line, token in self._all_tokens():
            if token.type in ("html_block", "html_inline"):
                tags = _Tags()
                tags.feed(token.content)
                yield from (Found(line, value) for name, value in tags.attributes if name in names and value)


class _Tags(HTMLParser):
    def __init__(self):
        super().__init__()
        self.attributes = []

    def handle_starttag(self, tag, attrs):
        self.attributes += attrs


def anchor_of(heading):
    """Apply GitHub's rule: lower case, no punctuation but `-` and `_`, and a hyphen for each space."""
    kept = (sign for sign in heading.lower() if sign in " -_" or unicodedata.category(sign)[0] in "LMN")
    return "".join(kept).replace(" ", "-")


class Manual:
    """The README and the pages in docs/ and examples/. Each check returns its findings as lines of text."""

    def __init__(self, root=ROOT):
        self.root = root.resolve()
        paths = [self.root / "README.md", *_files(self.root / "docs"), *_files(self.root / "examples")]
        self.pages = {path: Page(path) for path in paths if path.suffix == ".md"}

    def broken_links(self):
        return [
            f"{self._name(page.path)}:{link.line}: {link.text}: {fault}"
            for page in self.pages.values()
            for link in page.links
            if (fault := self._fault_of_link(page.path, link.text))
        ]

    def unreachable_pages(self):
        reached, waiting = set(), [self.root / "README.md"]
        while waiting:
            path = waiting.pop()
            if path.is_dir():
                path /= "README.md"  # which GitHub shows with the folder
            if path in self.pages and path not in reached:
                reached.add(path)
                inside = (link for link in self.pages[path].links if not _is_outside(link.text))
                waiting += [self._target(path, link.text) for link in inside]
        return [self._name(path) for path in self.pages if path not in reached]

    def missing_pages_named_in_source(self):
        """Look through everything but the tests, which fail by themselves if a page of theirs is gone."""
        findings = []
        for path in _files(self.root):
            if path.suffix not in SOURCE_SUFFIXES or path.is_relative_to(self.root / "tests"):
                continue
            lines = path.read_text(encoding="utf-8", errors="replace").splitlines()
            for number, line in enumerate(lines, start=1):
                for name in PAGE_IN_SOURCE.findall(line):
                    if fault := self._fault_of_link(path, f"/{name}"):
                        findings.append(f"{self._name(path)}:{number}: {name}: {fault}")
        return findings

    def wrong_commands(self, app):
        program = typer.main.get_command(app)
        return [
            f"{self._name(page.path)}:{code.line}: {fault}"
            for page in self.pages.values()
            for code in page.code_lines()
            for start in PROGRAM.finditer(code.text)
            if (fault := _fault_of_command(program, code.text[start.end() :]))
        ]

    def _name(self, path):
        return path.relative_to(self.root).as_posix()

    def _target(self, source, link):
        name = unquote(urlsplit(link).path)
        if not name:
            return source
        folder = self.root if name.startswith("/") else source.parent
        return Path(os.path.normpath(folder / name.lstrip("/")))

    def _fault_of_link(self, source, link):
        if _is_outside(link):
            return None
        target = self._target(source, link)
        if not target.is_relative_to(self.root) or not target.exists():
            return "no such file"
        if target.is_dir():
            target /= "README.md"
        anchor = unquote(urlsplit(link).fragment)
        if anchor and target.suffix == ".md" and not (target.exists() and anchor in self._anchors(target)):
            return "no such heading"
        return None

    def _anchors(self, path):
        return (self.pages.get(path) or Page(path)).anchors


def _files(top):
    for folder, subfolders, names in os.walk(top):
        subfolders[:] = sorted(name for name in subfolders if _is_ours(name))
        yield from (Path(folder, name) for name in sorted(names))


def _is_ours(folder):
    return folder not in NOT_OURS and not folder.endswith((".egg-info", "_cache", ".hypothesis"))


def _is_outside(link):
    parts = urlsplit(link)
    return bool(parts.scheme or parts.netloc)


def _words(arguments):
    """Yield the shell's words up to the command's end, without the brackets around an optional one."""
    lexer = shlex.shlex(arguments, posix=True, punctuation_chars="|;&<>")
    lexer.whitespace_split = True
    for word in lexer:
        if word and word[0] in lexer.punctuation_chars:
            return
        yield word.strip("[]")


def _fault_of_command(command, arguments):
    called = "metropace"
    try:
        words = iter(list(_words(arguments)))
    except ValueError as failure:
        return f"`metropace{arguments}`: {failure}"
    for word in words:
        if word.startswith("-"):
            flag, equals, _ = word.partition("=")
            option = _option(command, flag)
            if option is None and flag != "--help":
                return f"`{called}` has no flag {flag}"
            if option and not option.is_flag and not equals:
                next(words, None)  # its value, which may be a negative number
        elif isinstance(command, TyperGroup):
            if word not in command.commands:
                return f"`{called}` has no command {word}"
            command = command.commands[word]
            called += f" {word}"
    return None


def _option(command, flag):
    options = (each for each in command.params if isinstance(each, TyperOption))
    return next((each for each in options if flag in (*each.opts, *each.secondary_opts)), None)
