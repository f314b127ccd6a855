"""Ranking 200 random restrictions, with both cases and the repair order. The target is 10 s."""

import random
from functools import partial

from timing import best_seconds, print_machine

from metropace.config.readers.restrictions import RestrictionRow
from metropace.config.site import Site, load_site
from metropace.studies.plans.restrictions import Study

COUNT = 200


def random_rows(site: Site, speeds_km_h: tuple[int, ...]) -> list[RestrictionRow]:
    draw, rows = random.Random(0), []
    for number in range(COUNT):
        track, length_m = draw.choice(list(site.railway.line.tracks.values())), draw.uniform(30, 400)
        start_m = draw.uniform(track.start_m, track.end_m - length_m)
        rows.append(
            RestrictionRow(
                restriction=str(number),
                track=track.id,
                start_m=start_m,
                end_m=start_m + length_m,
                speed_km_h=draw.choice(speeds_km_h),
            )
        )
    return rows


def rank(site: Site, rows: list[RestrictionRow], case: str, by: str) -> object:
    return Study(site, rows, case, by).result


def main() -> None:
    works = {}
    for name, speeds_km_h in (("sao-paulo-line4", (20, 30, 40, 60, 70)), ("cp-regional", (30, 60, 80, 100))):
        site = load_site(name)
        for case in ("delay_accepted", "timetable_kept", "closed_form"):
            for by in ("minutes", "kwh"):
                works[f"{name}, {case}, {by}"] = partial(rank, site, random_rows(site, speeds_km_h), case, by)
    print_machine()
    for name, time_s in best_seconds(works, rounds=1).items():
        print(f"{name:44}{time_s:6.2f} s")


if __name__ == "__main__":
    main()
