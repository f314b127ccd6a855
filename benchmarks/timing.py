"""What the benchmarks share."""

import platform
import time
from collections.abc import Callable, Mapping
from pathlib import Path


def best_seconds(works: Mapping[str, Callable[[], object]], rounds: int = 7) -> dict[str, float]:
    """The least CPU time of each, after a warm-up. They take turns, so a busy spell slows them all."""
    times_s: dict[str, list[float]] = {name: [] for name in works}
    for _ in range(1 + rounds):
        for name, work in works.items():
            began = time.process_time()
            work()
            times_s[name].append(time.process_time() - began)
    return {name: min(each[1:]) for name, each in times_s.items()}


def print_machine() -> None:
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    models = [line.partition(": ")[2] for line in lines if line.startswith("model name")]
    print(f"{models[0] if models else platform.machine()}, Python {platform.python_version()}")
