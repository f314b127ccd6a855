"""Check a study's output files before the work, and not after it."""

from collections.abc import Iterable
from pathlib import Path

from metropace.config.files.outputs import Kind, check_folder, check_output, real_path
from metropace.config.problems import BadInput
from metropace.config.site import Site


def check_outputs(site: Site, out: Path | None, table_names: Iterable[str], page: Path | None) -> None:
    """Raise BadInput unless the tables may be written in the folder `out`, and the page where it is."""
    tables = []
    if out:
        check_folder(out)
        tables = [out / name for name in table_names]
    if page:
        check_output(page, Kind.PAGE, site.files)
        target = real_path(page)
        if any(real_path(table).is_relative_to(target) for table in tables):
            raise BadInput(f"{page}: `out` writes there too, so `report` needs another place")
    for table in tables:
        if table.parent.exists():  # a folder that is still to be made holds nothing to lose
            check_output(table, Kind.TABLE, site.files)
