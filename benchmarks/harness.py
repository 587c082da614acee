"""Timing and memory, for ratios between things measured in one run."""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path

WINDFILL = (sys.executable, "-m", "windfill")


def seconds(work: Callable[[], object], repeats: int = 3) -> float:
    """The best of several runs; with more than one, the first warms up."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def run(*words: object) -> tuple[float, float]:
    """A command's seconds, and its peak memory in GB."""
    # A fresh go-between, because a child's peak starts at its parent's.
    script = (
        "import resource, subprocess, sys; subprocess.run(sys.argv[1:], check=True, "
        "stdout=subprocess.DEVNULL); print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)"
    )
    start = time.perf_counter()
    done = subprocess.run([sys.executable, "-S", "-c", script, *map(str, words)], capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - start, int(done.stdout) / (1e9 if sys.platform == "darwin" else 1e9 / 1024)


def main(description: str | None, cases: dict[str, Callable[[Path], None]]) -> None:
    """Run the cases named on the command line, or all. Each gets the folder of real data."""
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=", ".join(cases))
    parser.add_argument("--data", type=Path, default=os.environ.get("WINDFILL_DATA", "data"), help="see docs/data.md")
    args = parser.parse_args()
    warnings.simplefilter("ignore")
    for name in args.cases or cases:
        print(f"## {name}", flush=True)
        cases[name](args.data)
