"""Injection plans, each from a loaded site and with the making of its day's timetable."""

from functools import partial

from timing import best_seconds, print_machine

from metropace.config.site import load_site
from metropace.studies.plans.injection import plan_injection

CASES = (
    ("brasilia", "berardinelli", False),
    ("brasilia", "exact", True),
    ("brasilia", "timetable", False),
    ("brasilia", "timetable", True),
    ("sao-paulo-line1", "timetable", False),
)


def main() -> None:
    works = {
        f"{site}, {method}{', free stabling' * free}": partial(
            plan_injection, load_site(site), None, method, free
        )
        for site, method, free in CASES
    }
    print_machine()
    for name, time_s in best_seconds(works, rounds=3).items():
        print(f"{name:40}{time_s:6.3f} s")


if __name__ == "__main__":
    main()
