"""Kill the leader, and freeze and resume it, and time the standby's first command. Needs etcd."""

import argparse
import asyncio
import os
import random
import statistics
import sys
import tempfile
from pathlib import Path

from metropace.studies.bench.failover import LeaderFault, pair

LIMIT_S = 5


async def main(times: int, folder: Path) -> bool:
    pauses = random.Random(0)
    worst_s = 0.0
    async with pair("etcd", folder) as daemons:
        for how in LeaderFault:
            gaps_s = []
            for _ in range(times):
                await asyncio.sleep(pauses.random())  # so that the fault falls anywhere in the cycle
                gaps_s.append(await daemons.depose(how))
            print(f"{how} {times} times: median {statistics.median(gaps_s):.2f} s, worst {max(gaps_s):.2f} s")
            worst_s = max(worst_s, *gaps_s)
        await daemons.settled()
    daemons.check()
    print(
        f"{len(daemons.applied())} commands applied: none twice, none from a deposed leader, all journalled"
    )
    return worst_s <= LIMIT_S


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--times", type=int, default=20)
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["XDG_STATE_HOME"] = scratch
        sys.exit(0 if asyncio.run(main(parser.parse_args().times, Path(scratch))) else 1)
