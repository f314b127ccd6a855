"""What is wrong with a user's files, gathered so that all of it is reported at once."""

import difflib
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple


class Where(NamedTuple):
    file: Path
    line: int | None = None


class Problem(NamedTuple):
    where: Where
    field: str
    cause: str

    def __str__(self) -> str:
        file, line = self.where
        return ": ".join(filter(None, (f"{file}:{line}" if line else str(file), self.field, self.cause)))


class BadInput(Exception):
    def __init__(self, *problems: Problem | str) -> None:
        super().__init__(*problems)
        self.problems = problems

    def __str__(self) -> str:
        return "\n".join(map(str, self.problems))


class Problems:
    def __init__(self) -> None:
        self.errors: list[Problem] = []
        self.warnings: list[Problem] = []

    def error(self, where: Where, field: str, cause: str) -> None:
        self.errors.append(Problem(where, field, cause))

    def warn(self, where: Where, field: str, cause: str) -> None:
        self.warnings.append(Problem(where, field, cause))

    def raise_errors(self) -> None:
        if self.errors:
            in_order = sorted(
                dict.fromkeys(self.errors), key=lambda each: (each.where.file, each.where.line or 0)
            )
            raise BadInput(*in_order)


def closest(word: str, known: Iterable[str]) -> str | None:
    folded = {name.casefold(): name for name in known}
    matches = difflib.get_close_matches(word.casefold(), folded, n=1, cutoff=0.7)
    return folded[matches[0]] if matches else None


def unknown(kind: str, word: str, known: Iterable[str]) -> str:
    """The cause for a name that is not among the known ones."""
    names = list(known)
    if match := closest(word, names):
        return f"unknown {kind} {word!r}; did you mean {match!r}?"
    choices = f"; choose from {', '.join(names)}" if 0 < len(names) <= 15 else ""
    return f"unknown {kind} {word!r}{choices}"
