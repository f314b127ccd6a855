"""Copies of site folders, for a rig to change and to hand to a command."""

import re
import shutil
from pathlib import Path

from metropace.config.links import LOOPBACK
from metropace.config.site import find_site, load_site
from metropace.studies.bench.loopback import free_port, on_loopback


def copy_site(site: str | Path, folder: Path) -> Path:
    """Copy a site, given by its folder or its shipped name, to a new `folder`."""
    return Path(shutil.copytree(find_site(site), folder))


def edit(path: Path, old: str, new: str) -> None:
    """Replace the first `old`, which must be there."""
    text = path.read_text(encoding="utf-8")
    if old not in text:
        raise ValueError(f"{path.name} has no {old!r}")
    path.write_text(text.replace(old, new, 1), encoding="utf-8")


def rename(folder: Path, old: str, new: str) -> None:
    """Replace a text everywhere in the site's CSV tables."""
    for path in folder.glob("*.csv"):
        path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")


def drop_table(folder: Path, name: str) -> None:
    """Take a table, which must be there, out of site.toml."""
    path = folder / "site.toml"
    text, count = re.subn(rf"^\[{name}\]\n(?:(?!\[).*\n)*", "", path.read_text(encoding="utf-8"), flags=re.M)
    if count != 1:
        raise ValueError(f"{path} has no table [{name}]")
    path.write_text(text, encoding="utf-8")


def add_settings(folder: Path, toml: str) -> None:
    """Add tables to the end of site.toml."""
    with (folder / "site.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n{toml}\n")


def copy_on_free_ports(site: str | Path, folder: Path) -> Path:
    """Make a live site that `run` and `simulators` can be given: its links lead to free loopback ports."""
    copy_site(site, folder)
    copy = load_site(folder)
    for link, moved in zip(copy.links, on_loopback(copy).links, strict=True):
        edit(folder / "links.csv", f",{link.host},{link.port},", f",{LOOPBACK},{moved.port},")
    drop_table(folder, "ats")
    drop_table(folder, "daemon")
    add_settings(folder, f'[ats]\nport = {free_port()}\nsecurity = "none"\n\n[daemon]\nmode = "live"')
    return folder
