"""The commands that read a journal."""

import sys
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from rich.console import Console
from rich.progress import track

from metropace.cli.common import Json, print_json
from metropace.config.problems import BadInput
from metropace.railway.commands import Command
from metropace.railway.timetable import clock_text

if TYPE_CHECKING:
    from metropace.service.journal.reader import Reader
    from metropace.service.journal.replay import Replayed

JournalFile = Annotated[
    Path, typer.Argument(metavar="JOURNAL", help="A journal, which a daemon may be writing.")
]
COLUMNS = ("time_s", "source", *Command._fields)


@dataclass
class _Comparison:
    """What a replay has found so far."""

    cycles: int = 0
    mismatches: int = 0
    commands_recorded: int = 0
    commands_replayed: int = 0
    first_mismatch_s: float | None = None
    failure: str | None = None  # the first of the replaying controller
    versions: set[str] = field(default_factory=set)  # of the metropace that made the recording

    def add(self, cycle: "Replayed") -> None:
        self.cycles += 1
        self.commands_recorded += len(cycle.recorded.commands)
        self.commands_replayed += len(cycle.commands)
        if cycle.failure and self.failure is None:
            self.failure = f"at {clock_text(cycle.recorded.snapshot.time_s)}, {cycle.failure}"
        if not cycle.matches:
            self.mismatches += 1
            if self.first_mismatch_s is None:
                self.first_mismatch_s = cycle.recorded.snapshot.time_s

    def as_json(self) -> dict[str, int]:
        return {
            "cycles": self.cycles,
            "mismatches": self.mismatches,
            "commands_recorded": self.commands_recorded,
            "commands_replayed": self.commands_replayed,
        }

    def as_text(self) -> str:
        commands = f"{self.commands_recorded} commands recorded, {self.commands_replayed} replayed"
        first = "" if self.first_mismatch_s is None else f", the first at {clock_text(self.first_mismatch_s)}"
        return f"{self.cycles} cycles, {commands}\n{self.mismatches} cycles differ{first}"


def refuse_the_journal(flag: str, out: Path, journal: Path) -> None:
    """Raise BadInput if a command's output would overwrite the journal that it reads."""
    if out.exists() and journal.exists() and out.samefile(journal):
        raise BadInput(f"{flag}: {out} is the journal itself")


def replay(
    journal: JournalFile,
    controller: Annotated[str | None, typer.Option(help="Try this one instead of the recorded one.")] = None,
    out: Annotated[Path | None, typer.Option(help="Write recorded and replayed commands as CSV.")] = None,
    as_json: Json = False,
) -> None:
    """Run a recording through the controller, and compare its commands with the recorded ones."""
    from metropace.config.files.writing import Kind, check_output, replace_file, table_text
    from metropace.service.journal.database import open_to_read
    from metropace.service.journal.reader import Reader

    if out:
        refuse_the_journal("--out", out, journal)
        check_output(out, Kind.TABLE)
    comparison = _Comparison()
    rows: list[tuple[object, ...]] = []
    console = Console(stderr=True)
    with open_to_read(journal) as database:
        reader = Reader(database, journal)
        for cycle in track(
            _replayed_cycles(reader, controller, comparison),
            description="Replaying",
            total=reader.count_cycles(),
            console=console,
            transient=True,
            disable=not console.is_terminal,
        ):
            comparison.add(cycle)
            if out:
                rows += _command_rows(cycle)
    if out:
        replace_file(out, table_text(COLUMNS, rows).encode())
    if as_json:
        print_json(comparison.as_json())
    else:
        print(comparison.as_text())
    if comparison.failure:
        print(f"Warning: {comparison.failure}", file=sys.stderr)
    if comparison.mismatches and not controller:  # another controller is expected to differ
        others = ", ".join(sorted(comparison.versions - {version("metropace")}))
        sys.exit(f"the replay differs; metropace {others} made the recording" if others else 1)


def _replayed_cycles(
    reader: "Reader", controller: str | None, comparison: _Comparison
) -> Iterator["Replayed"]:
    """Replay one segment after another, and note which release recorded each."""
    from metropace.service.journal.replay import replay as replay_segment

    for segment in reader.segments():
        comparison.versions.add(segment.version)
        yield from replay_segment(reader, segment, controller)


def _command_rows(cycle: "Replayed") -> Iterator[tuple[object, ...]]:
    """Yield a row of `COLUMNS` for each recorded command, and then for each replayed one."""
    time_s = cycle.recorded.snapshot.time_s
    for source, commands in (("recorded", cycle.recorded.commands), ("replayed", cycle.commands)):
        for command in commands:
            cells = {"time_s": time_s, "source": source, **command._asdict()}
            yield tuple(cells[column] for column in COLUMNS)
