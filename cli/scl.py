"""The command that lists what an IEC 61850 file offers."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metropace.cli.common import Json, print_json
from metropace.config.problems import CONTROL_CHARACTER, BadInput

if TYPE_CHECKING:
    from metropace.config.exchange.scl.ieds import Scl

POINT_COLUMNS = ("address", "side", "quantity", "unit", "multiplier", "scale", "description")
REPORT_COLUMNS = ("report", "buffered", "reserved", "triggers", "points", "partly")


def scl(
    file: Annotated[Path, typer.Argument(help="An ICD, IID, CID or SCD file.", readable=False)],
    ied: Annotated[str | None, typer.Option(metavar="NAME", help="Only this IED.")] = None,
    substation: Annotated[
        str | None, typer.Option(metavar="NAME", help="The site's name for the file's substation.")
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Write the tables to this new or empty folder.")
    ] = None,
    as_json: Json = False,
) -> None:
    """List the measurements, breakers and reports of an IEC 61850 file, with rows to paste into a site."""
    from metropace.config.exchange.scl.ieds import read_scl
    from metropace.config.exchange.scl.rows import propose
    from metropace.config.files.writing import new_folder, table_text

    if substation is not None and (not substation.strip() or CONTROL_CHARACTER.search(substation)):
        raise BadInput("--substation: must be a name, with no control character")
    found = read_scl(file, ied)
    proposal = propose(found.ieds, substation)
    warnings = [*found.warnings, *proposal.warnings]
    to_paste = proposal.tables()
    if out:
        lists = {
            "all-points.csv": table_text(POINT_COLUMNS, _point_rows(found)),
            "all-reports.csv": table_text(REPORT_COLUMNS, _report_rows(found)),
        }
        with new_folder(out) as folder:
            for name, text in (to_paste | lists).items():
                (folder / name).write_text(text, encoding="utf-8")
    if as_json:
        listed = {
            "points": [each._asdict() for each in found.points],
            "reports": [each._asdict() for device in found.ieds for each in device.reports],
            "link_rows": [each._asdict() for each in proposal.links],
            "point_rows": [each._asdict() for each in proposal.points],
            "rectifier_rows": [each._asdict() for each in proposal.rectifiers],
            "feeder_rows": [each._asdict() for each in proposal.feeders],
        }
        print_json({**found.counts, **listed, "warnings": warnings})
        return
    print(", ".join(f"{name.replace('_', ' ')}: {count}" for name, count in found.counts.items()))
    if out:
        print(f"Wrote {out}")
    else:
        _print_points(found)
        _print_reports(found)
        for name, text in to_paste.items():
            print(f"\nFor {name}:\n{text}", end="")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)


def _point_rows(found: "Scl") -> list[list[object]]:
    cells = ([getattr(point, column) for column in POINT_COLUMNS] for point in found.points)
    return [["" if cell is None else cell for cell in row] for row in cells]


def _report_rows(found: "Scl") -> list[list[object]]:
    """A row to a block. Lists have spaces between their members."""
    return [
        [
            " ".join(block.instances),
            "yes" if block.buffered else "no",
            block.reserved,
            *map(" ".join, (block.triggers, block.points, block.partly)),
        ]
        for ied in found.ieds
        for block in ied.reports
    ]


def _print_points(found: "Scl") -> None:
    """Padded by hand, since Rich is slow over the thousands of rows of a station."""
    rows = [POINT_COLUMNS, *([str(cell) for cell in row] for row in _point_rows(found))]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    print()
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_reports(found: "Scl") -> None:
    blocks = [block for ied in found.ieds for block in ied.reports]
    covering = [block for block in blocks if block.points or block.partly]
    print(f"\nReport blocks with a data set: {len(blocks)}, of which {len(covering)} hold these points")
    for block in covering:
        facts = [
            "buffered" if block.buffered else "unbuffered",
            f"triggers: {' '.join(block.triggers) or 'none'}",
        ]
        if block.reserved:
            facts.append(f"the first {block.reserved} reserved")
        print(f"{' '.join(block.instances)} ({'; '.join(facts)})")
        for address in block.points:
            print(f"  {address}")
        for address in block.partly:
            print(f"  {address} (single attributes only)")
