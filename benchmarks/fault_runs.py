"""Seeded random fault runs, without sockets. Exits with 1 if any breaks an invariant."""

import argparse
import sys
import time
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial

from metropace.studies.bench.daemon_runs import daemon_run
from metropace.studies.bench.fault_runs import fault_run

REPEATED_EVERY = 10


def attempt(seed: int, of_daemon: bool) -> tuple[Counter[str], str]:
    try:
        if of_daemon:
            return daemon_run(seed).counts, ""
        return fault_run(seed, repeat=seed % REPEATED_EVERY == 0).counts, ""
    except Exception as failure:
        return Counter(), f"seed {seed}: {type(failure).__name__}: {failure}"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=10_000, help="seeds 0 to one less than this")
    parser.add_argument("--seed", type=int, help="repeat this one run, with a traceback if it fails")
    parser.add_argument("--daemon", action="store_true", help="run the whole daemon, not only its controller")
    parser.add_argument("--processes", type=int, choices=(1, 2), default=2)
    arguments = parser.parse_args()
    if arguments.seed is not None:
        result = daemon_run(arguments.seed) if arguments.daemon else fault_run(arguments.seed, repeat=True)
        print(f"seed {arguments.seed} breaks no invariant: {dict(result.counts)}")
        return 0

    began = time.perf_counter()
    totals = Counter[str]()
    failures = 0
    with ProcessPoolExecutor(arguments.processes) as pool:
        run = partial(attempt, of_daemon=arguments.daemon)
        for counts, failure in pool.map(run, range(arguments.runs), chunksize=20):
            totals += counts
            if failure:
                failures += 1
                print(failure, flush=True)
    for name, count in sorted(totals.items()):
        print(f"{count:10} {name}")
    print(f"{failures} of {arguments.runs} runs broke an invariant, in {time.perf_counter() - began:.0f} s")
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
