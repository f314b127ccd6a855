"""Copies of sites, for a test to change."""

import re
import shutil
from pathlib import Path

from metropace.config.links import LOOPBACK
from metropace.config.site import find_site, load_site
from metropace.studies.bench.loopback import on_loopback

SAMPLE = Path(__file__).parents[1] / "config/samples/format-1"


def copy_site(site, folder):
    return Path(shutil.copytree(find_site(site), folder))


def edit(path, old, new):
    """Replace the first `old`, which must be there."""
    text = path.read_text(encoding="utf-8")
    assert old in text, f"{path.name} has no {old!r}"
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def rename(folder, old, new):
    """Everywhere in the site's tables."""
    for path in folder.glob("*.csv"):
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def drop_table(folder, name):
    """Take a table out of site.toml."""
    path = folder / "site.toml"
    text, count = re.subn(rf"^\[{name}\]\n(?:(?!\[).*\n)*", "", path.read_text(encoding="utf-8"), flags=re.M)
    assert count == 1
    path.write_text(text, encoding="utf-8")


def copy_on_free_ports(name, folder):
    """A live site that `run` and `simulators` can be given: all its links lead to free loopback ports."""
    copy_site(name, folder)
    site = load_site(folder)
    moved = on_loopback(site)
    for link, free in zip(site.links, moved.links, strict=True):
        edit(folder / "links.csv", f",{link.host},{link.port},", f",{LOOPBACK},{free.port},")
    drop_table(folder, "ats")
    drop_table(folder, "daemon")
    with (folder / "site.toml").open("a", encoding="utf-8") as file:
        file.write(f'\n[ats]\nport = {moved.ats.port}\nsecurity = "none"\n\n[daemon]\nmode = "live"\n')
    return folder
