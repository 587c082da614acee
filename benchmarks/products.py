"""What speeds and power, and 50 sampled fields, cost beside one `infer` of the reference job. In CPU time.

    python benchmarks/products.py [CASE...] --data DATA

The reference job takes 2,405 US stations to 24,885 cells.
"""

from __future__ import annotations

import time
import timeit
import tracemalloc
from collections.abc import Callable
from pathlib import Path

import xarray as xr
from harness import main

import windfill  # noqa: F401
from windfill.products.speeds import EXPECTED, with_speeds

_JOB = {"resolution": 0.25, "bbox": (-125, 24, -66, 50)}
_MEMBERS = 50


def _stations(data: Path) -> xr.Dataset:
    return xr.load_dataset(data / "test/stations/us_2025.nc")[["u", "v"]]


def _cpu_seconds(work: Callable[[], object], repeats: int = 3) -> float:
    return min(timeit.repeat(work, number=1, repeat=repeats, timer=time.process_time))


def costs(data: Path) -> None:
    stations = _stations(data)
    plain = stations.steercnp.infer(**_JOB).drop_vars(EXPECTED)
    infer, speeds = _cpu_seconds(lambda: stations.steercnp.infer(**_JOB)), _cpu_seconds(lambda: with_speeds(plain))
    members = _cpu_seconds(lambda: stations.steercnp.sample(_MEMBERS, **_JOB))
    print(f"infer: {infer:.2f} s")
    print(f"speed_mean and power_density: {1000 * speeds:.1f} ms, which adds {speeds / (infer - speeds):.1%}")
    print(f"{_MEMBERS} members, with their own infer: {members:.2f} s  ratio {members / infer:.1f}")


def scaling(data: Path) -> None:
    """The memory is that of NumPy's arrays."""
    stations, figures = _stations(data), []
    stations.steercnp.infer(**_JOB)
    for resolution in (0.25, 0.125):
        job = _JOB | {"resolution": resolution}
        tracemalloc.start()
        seconds = _cpu_seconds(lambda job=job: stations.steercnp.sample(_MEMBERS, **job), 1)
        figures.append((seconds, tracemalloc.get_traced_memory()[1]))
        tracemalloc.stop()
    time_ratio, memory_ratio = (large / small for small, large in zip(*figures, strict=True))
    print(f"{_MEMBERS} members of 4 times the cells: {time_ratio:.1f} times the time, {memory_ratio:.1f} the memory")


if __name__ == "__main__":
    main(__doc__, {case.__name__: case for case in (costs, scaling)})
