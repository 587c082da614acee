"""Opens netCDF as it is on disk now.

While any Dataset holds a file open, HDF5 answers each new opening from the old one's caches, even if the file has been
overwritten. So the old ones are closed first; they reopen when they are next read.
"""

from __future__ import annotations

import os
from collections.abc import Iterator
from pathlib import Path
from weakref import WeakKeyDictionary

import xarray as xr

_opened: WeakKeyDictionary[NetcdfStore, os.stat_result] = WeakKeyDictionary()


class NetcdfStore(xr.backends.NetCDF4DataStore):
    """Unlike xarray's own, it can be referred to weakly, and so be listed without being kept open."""

    @classmethod
    def of(cls, path: Path) -> NetcdfStore:
        now = path.stat()
        for earlier, then in list(_opened.items()):
            if os.path.samestat(then, now) and _version(then) != _version(now):
                earlier.close()
        store: NetcdfStore = cls.open(path)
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
