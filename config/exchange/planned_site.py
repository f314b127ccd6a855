"""A copy of a site that runs a planned timetable."""

from pathlib import Path

from metropace.config.files.text import as_saved, read_text
from metropace.config.files.writing import copy_folder, without_table, write_table
from metropace.config.problems import Problems
from metropace.config.site import Site
from metropace.railway.timetable import Timetable, clock_text


def write_planned_site(site: Site, timetable: Timetable, folder: Path) -> None:
    """Copy the site, with a `timetable.csv` in whole seconds for its `[service]` or its old timetable."""
    folder.mkdir(parents=True, exist_ok=True)
    copy_folder(site.path, folder, but=folder.resolve().parent)
    for old in [path for path in folder.iterdir() if path.stem.casefold() == "timetable" and path.is_file()]:
        old.unlink()
    settings = as_saved(folder / "site.toml")
    text = read_text(settings, Problems()) or ""
    settings.write_text(without_table(text, "service"), encoding="utf-8")
    write_table(
        folder / "timetable.csv",
        ("trip", "train", "route", "stop", "arrival", "departure"),
        (
            (
                trip.id,
                trip.train,
                trip.route,
                call.stop,
                clock_text(max(0, call.arrival_s)),
                clock_text(call.departure_s),
            )
            for trip in timetable.trips
            for call in trip.calls
        ),
    )
