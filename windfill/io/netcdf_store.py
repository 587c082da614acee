"""Opens netCDF as it is on disk now, from any thread."""

from __future__ import annotations

import os
import threading
from collections.abc import Iterator
from pathlib import Path
from weakref import WeakKeyDictionary

import netCDF4
import xarray as xr
from xarray.backends import CachingFileManager
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK

_PARTS = NETCDF4_PYTHON_LOCK.locks  # type: ignore[attr-defined]


class _ReentrantLock(threading.local):
    """xarray's own lock on the netCDF library, which a thread that holds it may take again.

    The library crashes when two threads are in it. xarray locks its reads of values but not of headers, so a whole
    opening is locked here, and the reads within it must not wait.
    """

    depth = 0

    def acquire(self, blocking: bool = True) -> bool:
        # Part by part, since an older xarray keeps one if it fails to get the next.
        for k, part in enumerate(() if self.depth else _PARTS):
            if not part.acquire(blocking):
                for held in _PARTS[:k]:
                    held.release()
                return False
        self.depth += 1
        return True

    def release(self) -> None:
        self.depth -= 1
        if not self.depth:
            NETCDF4_PYTHON_LOCK.release()

    def __enter__(self) -> None:
        self.acquire()

    def __exit__(self, *_: object) -> None:
        self.release()

    def __reduce__(self) -> str:
        return "NETCDF_LOCK"  # each process has its own


NETCDF_LOCK = _ReentrantLock()
_opened: WeakKeyDictionary[NetcdfStore, os.stat_result] = WeakKeyDictionary()


class NetcdfStore(xr.backends.NetCDF4DataStore):
    """Unlike xarray's own, it can be listed without being kept open. Hold NETCDF_LOCK to make or to open one."""

    @classmethod
    def of(cls, path: Path) -> NetcdfStore:
        now = path.stat()
        for earlier, then in list(_opened.items()):
            if os.path.samestat(then, now) and _version(then) != _version(now):
                earlier.close()  # or HDF5 would answer from its caches of the overwritten file; it reopens when read
        manager = CachingFileManager(netCDF4.Dataset, str(path), mode="r", lock=NETCDF_LOCK)  # type: ignore[type-var]
        store = cls(manager, mode="r", lock=NETCDF_LOCK)
        _opened[store] = now
        return store

    def groups(self) -> Iterator[tuple[str, NetcdfStore]]:
        """This group and all those below it, by path."""
        yield self.ds.path, self
        for group in list(self.ds.groups.values()):
            child = NetcdfStore(self._manager, group=group.path, mode="r", lock=self.lock)
            _opened[child] = _opened[self]
            yield from child.groups()


def _version(stat: os.stat_result) -> tuple[int, int, int]:
    return stat.st_size, stat.st_mtime_ns, stat.st_ctime_ns  # a copy may keep its source's mtime
