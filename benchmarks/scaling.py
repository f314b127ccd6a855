"""Time and memory on Line 4, and on a line ten times as large."""

import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path

from large_line import build
from levels import afresh
from loadflow import instants, places_of
from timing import best_seconds, print_machine

from metropace.config.scenario import load_scenario
from metropace.config.site import Site, load_site
from metropace.railway.physics.loadflow import LoadFlow
from metropace.railway.settings.regulation import Driving
from metropace.studies.simulation.loop import Case, run_case

Work = Callable[[], object]


def works(site: Site) -> dict[str, Work]:
    railway = site.railway
    assert railway.network and site.service
    track, position_m, power_w = instants(railway, site.service.trains)
    solver = LoadFlow(railway.network, railway.line.tracks)
    case = Case(site, "rt", load_scenario("everyday", site), warm_up_s=0)
    return {
        f"{len(power_w)} load flows": partial(
            solver.solve_series, places_of(railway, track, position_m), power_w
        ),
        "coasting levels": partial(afresh, railway.driven(Driving.COASTING)),
        "closed-loop hour": partial(run_case, case),
    }


def peak_bytes(work: Work) -> int:
    """What the work allocates, without the interpreter and libraries that would flatter the ratio."""
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = works(load_site("sao-paulo-line4")), works(load_site(build(Path(folder))))
    print_machine()
    for name in small:
        small_s, large_s = best_seconds({"small": small[name], "large": large[name]}, rounds=5).values()
        small_mb, large_mb = peak_bytes(small[name]) / 1e6, peak_bytes(large[name]) / 1e6
        print(
            f"{name:18}{small_s:7.3f} → {large_s:6.3f} s (× {large_s / small_s:4.1f})"
            f"{small_mb:7.1f} → {large_mb:5.1f} MB (× {large_mb / small_mb:4.1f})"
        )


if __name__ == "__main__":
    main()
