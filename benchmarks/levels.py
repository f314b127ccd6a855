"""The level tables of Line 4's 24 legs, five levels each."""

from dataclasses import replace
from functools import partial

from timing import best_seconds, print_machine

from metropace.config.site import load_site
from metropace.railway.model import LevelTable, Railway
from metropace.railway.settings.regulation import Driving


def afresh(railway: Railway) -> LevelTable:
    """A copy has none of the tables that the original keeps."""
    return replace(railway).levels


def main() -> None:
    railway = load_site("sao-paulo-line4").railway
    works = {f"{driving} levels": partial(afresh, railway.driven(driving)) for driving in Driving}
    print_machine()
    for name, time_s in best_seconds(works, rounds=5).items():
        print(f"{name:18}{time_s:6.3f} s")


if __name__ == "__main__":
    main()
