"""Checks and joins the files that the Climate Data Store sends."""

from __future__ import annotations

import threading
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from zipfile import BadZipFile

import numpy as np
import pandas as pd
import xarray as xr

from windfill.era5.requests import VARIABLES
from windfill.errors import InputError
from windfill.geo.sphere import wrap_longitude
from windfill.io.containers import unpacked
from windfill.io.decoding import open_datasets

# HDF5 crashes when two threads are in it, and xarray's own lock leaves out some of its calls.
# NETCDF_LOCK cannot serve here: a write takes xarray's lock itself, and would wait for ever.
_HDF5 = threading.Lock()


def fault_of(path: Path, hours: pd.DatetimeIndex) -> str | None:
    """What is wrong with an answer that should hold `hours`, if anything."""
    try:
        with _HDF5, _opened(path) as data:
            if absent := [name for name in VARIABLES if name not in data]:
                return f"a file without {', '.join(absent)}"
            times = data["valid_time" if "valid_time" in data.variables else "time"].values
    except (InputError, OSError, KeyError, ValueError, RuntimeError, BadZipFile, zlib.error):
        return "a file that cannot be read"
    lacking = np.setdiff1d(hours.to_numpy("M8[s]"), times.astype("M8[s]"))
    return f"no data for {len(lacking)} hours, from {lacking[0]}; they may be too recent" if len(lacking) else None


def join(west: Path, east: Path, target: Path) -> None:
    """Write the two sides of the antimeridian as one file, whose longitudes run on past 180."""
    try:
        with _HDF5, _opened(west) as left, _opened(east) as right:
            right = right.assign_coords(
                longitude=right.longitude.copy(data=wrap_longitude(right.longitude.values, 180))
            )
            xr.concat([left, right], "longitude", data_vars="all").drop_encoding().to_netcdf(target, engine="netcdf4")
    except RuntimeError as error:  # as the netCDF library reports a full disk
        raise OSError(f"Cannot join the two sides of the antimeridian: {error}. Is the disk full?") from error


@contextmanager
def _opened(path: Path) -> Iterator[xr.Dataset]:
    """Closed on leaving: the garbage collector would close it outside the lock, and Windows keeps open files."""
    with ExitStack() as stack:
        members = unpacked(path)
        for copy in set(members) - {path}:  # years of them would fill the temporary folder
            stack.callback(copy.unlink)
        parts = [stack.enter_context(data) for member in members for data in open_datasets(member)]
        yield parts[0] if len(parts) == 1 else xr.merge(parts, compat="override", join="exact")
