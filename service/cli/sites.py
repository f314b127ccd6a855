"""The commands that check and make sites."""

import shutil
import sys
from pathlib import Path
from typing import Annotated

import typer

from metropace.config.problems import BadInput
from metropace.service.cli.common import Json, SiteName, controller_named, print_json

Out = Annotated[Path, typer.Option(metavar="DIR", help="A new or empty folder.")]


def check(site_name: SiteName, as_json: Json = False) -> None:
    """Validate a site and its scenarios, reporting all problems at once."""
    from metropace.config.scenario import check_site
    from metropace.railway.line import StopKind

    site = check_site(site_name)
    controller_named(None, site)
    line, network = site.railway.line, site.railway.network
    trips = site.timetable.trips if site.service or site.listed_timetable else ()
    counts = {
        "stations": len(line.stations),
        "substations": len(network.substations) if network else 0,
        "trips": sum(
            sum(line.stops[call.stop].kind is StopKind.PLATFORM for call in trip.calls) > 1 for trip in trips
        ),
    }
    if as_json:
        print_json({**counts, "warnings": site.warnings, "assumed": site.assumed})
        return
    print(f"{site.name}: {', '.join(f'{count} {name}' for name, count in counts.items())}")
    by_file: dict[str, list[str]] = {}
    for entry in site.assumed:
        file, _, key = entry.partition(": ")
        by_file.setdefault(file, []).append(key)
    for file, keys in by_file.items():
        print(f"assumed in {file}: {', '.join(keys)}")
    for warning in site.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def init(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    like: Annotated[str, typer.Option(metavar="SITE", help="The site to copy.")] = "sao-paulo-line4",
) -> None:
    """Start a site of your own from a copy of another."""
    from metropace.config.site import load_site
    from metropace.config.writing import new_folder

    source = load_site(like).path
    if out.resolve().is_relative_to(source.resolve()):
        raise BadInput(f"{out}: the copy cannot lie inside the site itself")
    with new_folder(out) as folder:
        shutil.copytree(source, folder, dirs_exist_ok=True, copy_function=shutil.copyfile)
    print(f"Wrote {out}")


def ttobench(
    track: Annotated[Path, typer.Argument(help="A TTOBench track, in JSON.")],
    train: Annotated[Path, typer.Argument(help="A TTOBench train, in JSON.")],
    out: Out,
    as_json: Json = False,
) -> None:
    """Make a two-track site from a TTOBench track and train."""
    from metropace.config.ttobench import import_ttobench

    notes = import_ttobench(track, train, out)
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    check(str(out), as_json)
