"""The commands that read a journal."""

import sys
from collections.abc import Iterator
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
    from metropace.service.journal.replay import Replayed

JournalFile = Annotated[Path, typer.Argument(metavar="JOURNAL", help="A daemon may be writing it.")]
COLUMNS = ("time_s", "source", *Command._fields)


def refuse_the_journal(flag: str, out: Path, journal: Path) -> None:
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
    from metropace.service.journal import replay as replays
    from metropace.service.journal.database import open_to_read
    from metropace.service.journal.reader import Reader

    counts = dict.fromkeys(("cycles", "mismatches", "commands_recorded", "commands_replayed"), 0)
    first_s: float | None = None
    rows: list[tuple[object, ...]] = []
    versions, progress = set(), Console(stderr=True)
    if out:
        refuse_the_journal("--out", out, journal)
        check_output(out, Kind.TABLE)
    with open_to_read(journal) as database:
        reader = Reader(database, journal)

        def cycles() -> Iterator["Replayed"]:
            for segment in reader.segments():
                versions.add(segment.version)
                yield from replays.replay(reader, segment, controller)

        shown = {"console": progress, "transient": True, "disable": not progress.is_terminal}
        for recorded, commands, matches in track(cycles(), "Replaying", reader.count_cycles(), **shown):  # type: ignore[arg-type]
            time_s = recorded.snapshot.time_s
            for key, count in zip(
                counts, (1, not matches, len(recorded.commands), len(commands)), strict=True
            ):
                counts[key] += count
            if not matches and first_s is None:
                first_s = time_s
            if out:
                rows += [(time_s, "recorded", *command) for command in recorded.commands]
                rows += [(time_s, "replayed", *command) for command in commands]
    if out:
        replace_file(out, table_text(COLUMNS, rows).encode())
    if as_json:
        print_json(counts)
    else:
        print(
            "{cycles} cycles, {commands_recorded} commands recorded, {commands_replayed} replayed".format(
                **counts
            )
        )
        first = f", the first at {clock_text(first_s)}" if first_s is not None else ""
        print(f"{counts['mismatches']} cycles differ{first}")
    if counts["mismatches"] and not controller:
        others = ", ".join(sorted(versions - {version("metropace")}))
        sys.exit(f"the replay differs; metropace {others} made the recording" if others else 1)
