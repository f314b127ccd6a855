"""What is wrong with a user's files, gathered so that all of it is reported at once."""

import difflib
import re
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

CONTROL_CHARACTER = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029]")
LINES_LISTED = 10


class Where(NamedTuple):
    file: Path
    line: int | None = None

    def __str__(self) -> str:
        return f"{self.file}:{self.line}" if self.line else str(self.file)


class Problem(NamedTuple):
    where: Where
    field: str
    cause: str
    cell: str = ""  # such as B7, in a workbook

    def __str__(self) -> str:
        field = f"{self.field} (cell {self.cell})" if self.cell else self.field
        text = ": ".join(filter(None, (str(self.where), field, self.cause)))
        return CONTROL_CHARACTER.sub(lambda match: repr(match[0])[1:-1], text)  # it may quote a user's text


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
        self.letters: dict[Path, dict[str, str]] = {}  # of each workbook's columns

    def error(self, where: Where, field: str, cause: str) -> None:
        self.errors.append(self._problem(where, field, cause))

    def warn(self, where: Where, field: str, cause: str) -> None:
        self.warnings.append(self._problem(where, field, cause))

    def _problem(self, where: Where, field: str, cause: str) -> Problem:
        letter = self.letters.get(where.file, {}).get(field)
        return Problem(where, field, cause, f"{letter}{where.line}" if letter and where.line else "")

    def raise_errors(self) -> None:
        if self.errors:
            in_order = sorted(
                dict.fromkeys(self.errors), key=lambda each: (each.where.file, each.where.line or 0)
            )
            alike: dict[tuple[Path, str, str], list[Problem]] = {}
            for each in in_order:
                alike.setdefault((each.where.file, each.field, each.cause), []).append(each)
            raise BadInput(*(_as_one(*group) for group in alike.values()))


def _as_one(first: Problem, *repeats: Problem) -> Problem:
    """One renamed stop must not bury the other problems under a thousand rows of a timetable."""
    if not repeats:
        return first
    lines = ", ".join(str(each.where.line) for each in repeats[:LINES_LISTED])
    more = f" and {len(repeats) - LINES_LISTED} more" if len(repeats) > LINES_LISTED else ""
    word = "lines" if len(repeats) > 1 else "line"
    return first._replace(cause=f"{first.cause} (also on {word} {lines}{more})")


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
