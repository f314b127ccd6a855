"""The energy that the daemon meters in a free-running demo, against what `simulate` gives."""

import asyncio

from metropace.cli.demo import Demo
from metropace.config.scenario import load_scenario
from metropace.config.site import load_site
from metropace.railway.observations import Quantity
from metropace.railway.units import J_PER_KWH
from metropace.service.daemon.daemon import Daemon
from metropace.simulators.servers.host import BenchSetup
from metropace.studies.measures.run import measure
from metropace.studies.simulation.loop import Case, run_case

SPEED, SEED = 20, 100


def main() -> None:
    site = load_site("sao-paulo-line4")
    case = Case(site, "full", load_scenario("everyday", site), seed=SEED)
    expected = measure(run_case(case))
    meters_kwh: list[float] = []

    async def read_meters(daemon: Daemon, _: str) -> None:
        for after_s in (case.warm_up_s, case.warm_up_s + case.duration_s):
            while not daemon.snapshot or daemon.snapshot.traffic.time_s < site.start_s + after_s:  # noqa: ASYNC110
                await asyncio.sleep(0.005)
            meters_kwh.append(
                sum(feed.readings()[Quantity.ENERGY].value for feed in daemon.feeds) / J_PER_KWH
            )

    demo = Demo(BenchSetup(site, case.scenario, SEED, SPEED), case.controller, port=0)
    asyncio.run(demo.run(until=read_meters))
    metered_kwh, auxiliary_kwh = meters_kwh[1] - meters_kwh[0], expected["auxiliary_kwh"]
    print(demo.summary())
    for label, less_kwh in (("rectifiers", 0), ("traction", auxiliary_kwh)):
        ours, theirs = metered_kwh - less_kwh, expected["rectifier_kwh"] - less_kwh
        change = 100 * (ours / theirs - 1)
        print(f"{label}: {ours:.0f} kWh through sockets, {theirs:.0f} simulated, {change:+.2f} %")


if __name__ == "__main__":
    main()
