"""How soon `full` finds that Line 4's trains disobey, and how soon it trusts them again once they obey."""

import itertools
from dataclasses import replace
from typing import Any

from metropace.config.scenario import Disobedience, load_scenario
from metropace.config.site import Site, load_site
from metropace.studies.simulation.loop import Case, ClosedLoop

SEED = 300
FLEETS = (12, 19)
BEGINS_S = 600
PATIENCE_S = 2400
FEEDS: dict[str, dict[str, Any]] = {
    "exact": {},
    "300 m blocks every 5 s, and nothing else": {"period_s": 5, "block_m": 300, "gives": []},
}
FAULTS: dict[str, dict[str, Any]] = {
    "levels ignored": {"ignores": ["level"]},
    "holds ignored": {"ignores": ["departure"]},
    "released 10 s late": {"late_release_s": 10},
    "one train ignores both": {"ignores": ["departure", "level"], "train": "07"},
}


def seconds_until(
    site: Site, trains: int, event: Disobedience, *, from_s: float, alarmed: bool
) -> int | None:
    """Return how long after `from_s` an alarm comes or goes, or None if that takes too long."""
    scenario = replace(load_scenario("everyday", site), events=(event,))
    loop = ClosedLoop(Case(site, "full", scenario, trains=trains, seed=SEED))
    for second in range(-round(from_s), PATIENCE_S):
        loop.step()
        if second >= 0 and bool(loop.controller.obedience.alarms) == alarmed:
            return second
    return None


def main() -> None:
    line4 = load_site("sao-paulo-line4")
    print("Feed | Trains | Fault | Alarm after | Cleared after its end")
    for feed, terms in FEEDS.items():
        site = line4.with_settings(ats=terms)
        for trains, (fault, keys) in itertools.product(FLEETS, FAULTS.items()):
            event = Disobedience(kind="disobedience", at_s=BEGINS_S, **keys)
            found_s = seconds_until(site, trains, event, from_s=BEGINS_S, alarmed=True)
            cells = [f"not in {PATIENCE_S} s", ""]
            if found_s is not None:
                ending = event.model_copy(update={"duration_s": found_s + 1})
                cleared_s = seconds_until(site, trains, ending, from_s=BEGINS_S + found_s + 1, alarmed=False)
                cells = [f"{found_s} s", f"not in {PATIENCE_S} s" if cleared_s is None else f"{cleared_s} s"]
            print(feed, trains, fault, *cells, sep=" | ", flush=True)


if __name__ == "__main__":
    main()
