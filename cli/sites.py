"""The commands that check and make sites."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from metropace.cli.common import Json, SiteName, print_json
from metropace.config.problems import BadInput, Problem, Problems, unknown

if TYPE_CHECKING:
    from metropace.config.site import Site


def _new_or_empty(out: Path) -> Path:
    """Refuse it while the flags are read, and not after a long import."""
    from metropace.config.files.writing import check_new_folder

    check_new_folder(out)
    return out


Out = Annotated[Path, typer.Option(metavar="DIR", callback=_new_or_empty, help="A new or empty folder.")]


def check(site_name: SiteName, as_json: Json = False) -> None:
    """Validate a site and its scenarios, reporting all problems at once."""
    from metropace.studies.reports.ats_terms import limits_of_ats

    site = _checked(site_name)
    counts = counts_of(site)
    names = site.railway.level_names
    if as_json:
        listed = {"level_names": names} if site.railway.own_levels else {}
        print_json({**counts, "warnings": site.warnings, "assumed": site.assumed, **listed})
        return
    print(f"{site.name}: {', '.join(f'{count} {name}' for name, count in counts.items())}")
    if site.railway.own_levels:
        numbered = ", ".join(f"{number} is {name!r}" for number, name in enumerate(names))
        print(f"levels, fastest first, by the number that commands give: {numbered}")
    if limits := list(limits_of_ats(site.railway.ats)):
        print(f"the ATS {'; '.join(limits)}")
    by_file: dict[str, list[str]] = {}
    for entry in site.assumed:
        file, _, key = entry.partition(": ")
        by_file.setdefault(file, []).append(key)
    for file, keys in by_file.items():
        print(f"assumed in {file}: {', '.join(keys)}")
    for warning in site.warnings:
        print(f"warning: {warning}", file=sys.stderr)


def counts_of(site: "Site") -> dict[str, int]:
    from metropace.railway.line import StopKind
    from metropace.railway.stabling import EMPTY_ROUTE

    line, network = site.railway.line, site.railway.network
    trips = site.timetable.trips if site.service or site.listed_timetable else ()
    return {
        "stations": len(line.stations),
        "substations": len(network.substations) if network else 0,
        "trips": sum(
            sum(line.stops[call.stop].kind is StopKind.PLATFORM for call in trip.calls) > 1
            for trip in trips
            if trip.route != EMPTY_ROUTE
        ),
    }


def _checked(site_name: str) -> "Site":
    """Load a site, and also judge the two names in site.toml that depend on what is installed."""
    from metropace.adapters.ats import installed_adapters
    from metropace.config.files.documents import Document
    from metropace.config.files.text import as_saved
    from metropace.config.scenario import check_site
    from metropace.config.site import find_site
    from metropace.control.errors import ControllerError
    from metropace.control.registry import METHODS

    problems = Problems()
    document = Document(as_saved(find_site(site_name) / "site.toml"), problems)
    for table, key, known in (
        ("daemon", "controller", list(METHODS)),
        ("ats", "adapter", installed_adapters()),
    ):
        section = (document.data or {}).get(table)
        if isinstance(section, dict) and isinstance(name := section.get(key), str) and name not in known:
            document.error((table, key), unknown(key, name, known))
        elif isinstance(section, dict) and key == "controller" and section.get(key) in known:
            try:
                METHODS[section[key]]  # this imports a user's package
            except ControllerError as failure:
                document.error((table, key), str(failure))
    try:
        site = check_site(site_name)
    except BadInput as failure:
        problems.errors += [each for each in failure.problems if isinstance(each, Problem)]
        problems.raise_errors()
        raise
    problems.raise_errors()
    return site


def init(
    out: Annotated[Path, typer.Argument(metavar="DIR", help="A new or empty folder.")],
    like: Annotated[str, typer.Option(metavar="SITE", help="The site to copy.")] = "sao-paulo-line4",
) -> None:
    """Start a site of your own from a copy of another."""
    from metropace.config.files.writing import copy_folder, new_folder
    from metropace.config.schema import Mode
    from metropace.config.site import load_site

    site = load_site(like)
    source = site.path
    if out.resolve().is_relative_to(source.resolve()):
        raise BadInput(f"{out}: the copy cannot lie inside the site itself")
    with new_folder(out) as folder:
        copy_folder(source, folder)
    print(f"Wrote {out}")
    if site.daemon.mode is Mode.LIVE:
        print('It sends commands: set mode = "shadow" in site.toml before you give it a real ATS.')


def ttobench(
    track: Annotated[Path, typer.Argument(help="A TTOBench track, in JSON.")],
    train: Annotated[Path, typer.Argument(help="A TTOBench train, in JSON.")],
    out: Out,
    as_json: Json = False,
) -> None:
    """Make a two-track site from a TTOBench track and train."""
    from metropace.config.exchange.ttobench import import_ttobench

    notes = import_ttobench(track, train, out)
    for note in notes:
        print(f"warning: {note}", file=sys.stderr)
    check(str(out), as_json)
