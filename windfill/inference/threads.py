"""One pool of threads for all inference in a process.

Tiles are small, so a batch on each core is faster than each operation split across the cores. The
pool has as many threads as torch may use, or would if it were imported, so Dask's own threads wait on it and do not
compete. It lasts as long as the process, since setting a thread up briefly changes torch's default for all.
"""

from __future__ import annotations

import os
import sys
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")
_MOST_THREADS = 8  # past this the interpreter's lock is the limit
_STARTING = threading.Lock()


def parallel_map(function: Callable[[Item], Result], items: Iterable[Item]) -> Iterator[Result]:
    """Like `map`, in order, on this process's share of the cores."""
    with _STARTING:
        pool = _pool(threads, "torch" in sys.modules) if (threads := thread_count()) > 1 else None
    return pool.map(function, items) if pool else map(function, items)


def thread_count() -> int:
    if "torch" in sys.modules:
        import torch

        return torch.get_num_threads()
    if (wanted := os.environ.get("OMP_NUM_THREADS", "")).isdecimal() and int(wanted):
        return int(wanted)
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def one_ahead(items: Iterable[Item]) -> Iterator[Item]:
    """The items, each held back until the next is made, so that the pool has work while its feeder prepares more."""
    held: list[Item] = []
    for item in items:
        yield from held
        held = [item]
    yield from held


@cache
def _pool(threads: int, with_torch: bool) -> ThreadPoolExecutor:
    count = min(threads, _MOST_THREADS)
    pool, together = ThreadPoolExecutor(count, "windfill"), threading.Barrier(count)
    if not with_torch:
        return pool
    import torch

    def limit(_: int) -> None:
        torch.get_num_threads()  # torch sets a thread up on first use, which would undo the next line
        torch.set_num_threads(threads // count)
        together.wait()  # so that each thread takes one of these calls

    list(pool.map(limit, range(count)))
    torch.set_num_threads(threads)  # the calls above also changed the default for new threads
    return pool


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)  # threads do not survive a fork
