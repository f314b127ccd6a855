"""A site from a GTFS feed."""

import sys
from datetime import datetime
from pathlib import Path
from typing import Annotated

import typer

from metropace.cli.common import Json, print_json
from metropace.cli.sites import Out, counts_of
from metropace.config.problems import BadInput


def gtfs(
    feed: Annotated[Path, typer.Argument(help="A zip file or a folder.")],
    out: Out,
    route: Annotated[
        str, typer.Option(metavar="R[,R]", help="The routes' ids or names. Leave it out to list them.")
    ] = "",
    date: Annotated[
        datetime | None,
        typer.Option(
            formats=["%Y-%m-%d", "%Y%m%d"], metavar="YYYY-MM-DD", help="The service day; today by default."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Make a site from one day of some routes of a GTFS feed."""
    from metropace.config.exchange.gtfs.feed import read_feed
    from metropace.config.exchange.gtfs.importer import write_site
    from metropace.config.files.writing import new_folder
    from metropace.config.site import load_site

    routes = [name.strip() for name in route.split(",") if name.strip()]
    day = read_feed(feed, routes, (date or datetime.now()).date())
    with new_folder(out) as draft:
        imported = write_site(day, draft)
        try:
            site = load_site(draft)
        except BadInput as failure:
            causes = str(failure).replace(f"{draft}/", "")
            raise BadInput(
                f"{feed}: its times or distances make no valid site, so none is written\n{causes}"
            ) from None
    counts = counts_of(site)
    warnings = [*imported.warnings, *(warning.replace(str(draft), str(out)) for warning in site.warnings)]
    if as_json:
        print_json({**counts, **imported._asdict(), "warnings": warnings, "assumed": site.assumed})
        return
    print(f"Wrote {out}: {site.name}, {', '.join(f'{count} {name}' for name, count in counts.items())}")
    for note in imported.notes:
        print(f"- {note}")
    for warning in warnings:
        print(f"warning: {warning}", file=sys.stderr)
