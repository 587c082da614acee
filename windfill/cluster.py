"""Where Dask runs."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

import dask
import dask.threaded

from windfill.errors import InputError

_THREADS = 4  # with fewer, all of them wait for the file at once


@contextmanager
def scheduler(address: str | None, local: str | Callable[..., Any] = "synchronous") -> Iterator[None]:
    """Compute on the `dask.distributed` cluster at `address`, or else with the `local` scheduler.

    The local default runs one task at a time, which leaves the cores to torch and bounds the memory.
    """
    if address is None:
        with dask.config.set(scheduler=local, num_workers=2):
            yield
        return
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "A cluster needs windfill's cluster extra. Install it with: pip install distributed"
        ) from error
    try:
        client = Client(address, timeout=15)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address}. Check the address, such as tcp://host:8786."
        ) from error
    with client:
        yield


def overlapping(graph: Any, keys: Any, **options: Any) -> Any:
    """A local scheduler that works on while a block is written. Unlike Dask's, it leaves no task behind a failure."""
    with ThreadPoolExecutor(_THREADS) as pool:
        return dask.threaded.get(graph, keys, pool=pool, **options)


def on_cluster() -> bool:
    """Whether a `dask.distributed` client does the computing."""
    return bool(dask.config.get("scheduler", None) == "dask.distributed")
