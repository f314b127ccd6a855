"""Writes docs/reference/commands.md from the command line's own definitions. `make docs` runs it.

The page is built from the parameters and not from `--help`, whose layout depends on the terminal.
"""

import inspect
import re
from collections.abc import Iterator
from datetime import datetime
from enum import Enum
from pathlib import Path
from typing import NamedTuple

import typer.main
from typer.core import TyperArgument, TyperCommand, TyperGroup, TyperOption

from metropace.cli import app

PAGE = Path(__file__).parents[1] / "reference/commands.md"
OPENING = """\
# Commands

<!-- `make docs` writes this page from the code in cli/. Edit the help texts there. -->

`SITE` is a [site's folder](site-format.md), or the name of a shipped site. Each command also takes `--help`.
The [exit statuses](files.md#exit-statuses) are listed with the files."""
PLACEHOLDERS: dict[object, str] = {int: "N", float: "X", Path: "PATH", datetime: "DATE"}

Parameter = TyperArgument | TyperOption


class Command(NamedTuple):
    """A command or a group of commands, with the words that call it, such as `metropace plan dwells`."""

    words: str
    definition: TyperCommand | TyperGroup

    @property
    def description(self) -> str:
        return " ".join(inspect.cleandoc(self.definition.help or "").split())

    @property
    def parameters(self) -> list[Parameter]:
        return [each for each in self.definition.params if isinstance(each, Parameter) and not each.hidden]


def commands(application: typer.Typer = app) -> list[Command]:
    """Return the program itself, then each of its commands and groups in the order of `--help`."""
    return list(_with_subcommands("metropace", typer.main.get_command(application)))


def page(application: typer.Typer = app) -> str:
    """Return the whole page in Markdown."""
    everything = commands(application)
    index = ["| Command | Does |", "|---|---|"]
    for command in everything:
        if isinstance(command.definition, TyperCommand):
            anchor = command.words.replace(" ", "-")
            name = command.words.removeprefix("metropace ")
            index.append(f"| [`{name}`](#{anchor}) | {_as_text(command.description)} |")
    sections = [_section(command) for command in everything]
    return "\n\n".join([OPENING, "\n".join(index), *sections]) + "\n"


def _with_subcommands(words: str, definition: object) -> Iterator[Command]:
    assert isinstance(definition, TyperCommand | TyperGroup)
    if definition.hidden:
        return
    yield Command(words, definition)
    if isinstance(definition, TyperGroup):
        for name, subcommand in definition.commands.items():
            yield from _with_subcommands(f"{words} {name}", subcommand)


def _section(command: Command) -> str:
    is_in_a_group = len(command.words.split()) > 2
    heading = "###" if is_in_a_group else "##"
    parts = [f"{heading} `{command.words}`", _as_text(command.description)]
    if isinstance(command.definition, TyperCommand):
        parts.append(f"```\n{_usage(command)}\n```")
    if command.parameters:
        rows = [_row(parameter) for parameter in command.parameters]
        parts.append("\n".join(["| Argument or flag | Default | Meaning |", "|---|---|---|", *rows]))
    return "\n\n".join(parts)


def _usage(command: Command) -> str:
    """Return the command with its arguments and the flags that it cannot do without."""
    words = [command.words]
    for parameter in command.parameters:
        if parameter.required:
            words.append(_as_typed(parameter))
        elif isinstance(parameter, TyperArgument):
            words.append(f"[{_as_typed(parameter)}]")
    return " ".join(words)


def _row(parameter: Parameter) -> str:
    meaning = " ".join(filter(None, [_as_text(parameter.help or ""), _allowed_values(parameter)]))
    typed = _as_typed(parameter).replace("|", r"\|")
    return f"| `{typed}` | {_default(parameter)} | {meaning} |"


def _as_typed(parameter: Parameter) -> str:
    """Return the parameter as a user types it, with a placeholder for its value."""
    if isinstance(parameter, TyperArgument):
        return parameter.metavar or parameter.name.upper()
    names = " / ".join([*parameter.opts, *parameter.secondary_opts])
    if parameter.is_flag:
        return names
    placeholder = parameter.metavar or PLACEHOLDERS.get(parameter.type_descriptor.annotation, "NAME")
    return f"{names} {placeholder}"


def _default(parameter: Parameter) -> str:
    default = parameter.default
    if parameter.required:
        return "required"
    if isinstance(parameter.show_default, str):
        return _as_text(parameter.show_default)
    if parameter.secondary_opts:
        return f"`{parameter.opts[0] if default else parameter.secondary_opts[0]}`"
    if default is None or default is False or default == "":
        return ""
    if callable(default) or (isinstance(default, Path) and default.is_absolute()):
        raise ValueError(f"the default of {parameter.opts[0]} depends on the machine; give it a show_default")
    return f"`{_value(default)}`"


def _allowed_values(parameter: Parameter) -> str:
    if choices := parameter.type_descriptor.choices:
        return f"One of {', '.join(f'`{_value(choice)}`' for choice in choices)}."
    if parameter.min is not None and parameter.max is not None:
        return f"From {parameter.min:,} to {parameter.max:,}."
    if parameter.min is not None:
        return f"At least {parameter.min:,}."
    if parameter.max is not None:
        return f"At most {parameter.max:,}."
    return ""


def _value(value: object) -> str:
    return str(value.value if isinstance(value, Enum) else value)


def _as_text(text: str) -> str:
    """Escape what Markdown would take for a cell's end, a tag, a link or emphasis."""
    return re.sub(r"([|<\[*\\])", r"\\\1", " ".join(text.split()))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8", newline="\n")
