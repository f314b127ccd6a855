"""A copy of a site that runs a planned timetable."""

import re
from pathlib import Path

from metropace.config.files.text import as_saved, read_text
from metropace.config.files.writing import copy_folder, write_table
from metropace.config.problems import Problems
from metropace.config.site import Site
from metropace.railway.timetable import Timetable, clock_text

SERVICE_TABLE = re.compile(r"^[ \t]*\[[ \t]*service[ \t]*\].*\n?(?:(?![ \t]*\[).*\n?)*", re.MULTILINE)


def write_planned_site(site: Site, timetable: Timetable, folder: Path) -> None:
    """`timetable.csv` takes the place of `[service]` or of the old timetable. Times are whole seconds."""
    folder.mkdir(parents=True, exist_ok=True)
    copy_folder(site.path, folder, but=folder.resolve().parent)
    for old in [path for path in folder.iterdir() if path.stem.casefold() == "timetable" and path.is_file()]:
        old.unlink()
    settings = as_saved(folder / "site.toml")
    text = read_text(settings, Problems()) or ""
    settings.write_text(SERVICE_TABLE.sub("", text), encoding="utf-8")
    write_table(
        folder / "timetable.csv",
        ("trip", "train", "route", "stop", "arrival", "departure"),
        (
            (trip.id, trip.train, trip.route, stop, clock_text(max(0, arrival_s)), clock_text(departure_s))
            for trip in timetable.trips
            for stop, arrival_s, departure_s in trip.calls
        ),
    )
