"""The command that exports a site's timetable as a GTFS feed."""

from datetime import datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from metropace.cli.common import Json, SiteName, print_json

ServiceDay = Annotated[
    datetime | None,
    typer.Option(
        formats=["%Y-%m-%d", "%Y%m%d"],
        metavar="YYYY-MM-DD",
        help="The service day. By default the one that was imported, or else today.",
    ),
]


def gtfs(
    site: SiteName,
    out: Annotated[Path, typer.Option(metavar="FILE.zip", help="The feed to write.")],
    date: ServiceDay = None,
    json: Json = False,
) -> None:
    """Write a site's timetable as a static GTFS feed of one day."""
    from metropace.config.exchange.gtfs.export import export_feed
    from metropace.config.files.writing import Kind, check_output, replace_file
    from metropace.config.site import load_site

    loaded = load_site(site)
    check_output(out, Kind.FEED, loaded.files)
    day = date.date() if date else loaded.gtfs.date or datetime.now(ZoneInfo(loaded.timezone)).date()
    feed = export_feed(loaded, day)
    replace_file(out, feed.content, make_folder=False)
    if json:
        print_json(
            {
                "out": str(out),
                "date": day.isoformat(),
                "trips": feed.trips,
                "stations": feed.stations,
                "left_out": feed.left_out,
                "made_up_coordinates": feed.made_up,
                "notes": feed.notes,
            }
        )
        return
    print(f"Wrote {out}: {feed.trips} trips and {feed.stations} stations on {day}")
    for note in feed.notes:
        print(f"Note: {note}")
