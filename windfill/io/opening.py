"""Opens files that may hold either grids or stations."""

from __future__ import annotations

import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

from windfill.errors import InputError
from windfill.io.containers import BINARY_KINDS, PathLike, expand_paths, kind_of, naming, open_datasets, unpacked
from windfill.io.grids import open_grid, with_valid_time
from windfill.io.stations import StationReader, from_dataset
from windfill.schema.datasets import position_dims
from windfill.schema.positions import find_positions, without_repeats


def open_any(source: Sequence[PathLike], reader: StationReader) -> xr.Dataset:
    """One grid or one set of stations."""
    paths = expand_paths(source)
    return open_grids(paths, reader) if _holds_grid(paths[0]) else reader.dataset(paths)


def open_each(source: Sequence[PathLike], reader: StationReader) -> list[xr.Dataset]:
    """A Dataset for each grid file, and one for all the station files."""
    paths = expand_paths(source)
    grids = [path for path in paths if _holds_grid(path)]
    stations = [path for path in paths if path not in grids]
    return [open_grids([path], reader) for path in grids] + ([reader.dataset(stations)] if stations else [])


def open_grids(source: Sequence[PathLike], reader: StationReader) -> xr.Dataset:
    """A grid, read with those of the reader's options that apply to one."""
    wind = reader.wind
    grid = open_grid(source, height=wind.height, units=wind.units, columns=wind.columns, relative_to=wind.relative_to)
    return reader.within_period(grid)


def open_background(source: xr.Dataset | PathLike | Iterable[PathLike] | None) -> xr.Dataset | None:
    """A standard grid, from a user's own or from what `open_grid` reads. The stations' options do not apply to it."""
    if source is None or isinstance(source, xr.Dataset):
        return None if source is None else from_dataset(with_valid_time(source))
    if isinstance(source, xr.DataArray) or not isinstance(source, os.PathLike | Iterable):
        raise InputError(f"The background must be a Dataset or a path, not {type(source).__name__}.")
    paths = expand_paths(source)
    grid = open_grid(paths)
    grid.encoding["source"] = paths[0].name + (f" and {len(paths) - 1} more" if paths[1:] else "")
    return grid


def _holds_grid(path: Path) -> bool:
    with naming(path):
        if kind_of(path) == "gzip" and not path.stem.endswith((".nc", ".grb", ".grib", ".grib2")):
            return False  # spare a large table from being unpacked twice
        member = next(iter(unpacked(path)), path)
        if kind_of(member) not in BINARY_KINDS:
            return False
        data = open_datasets(member)[0]
    try:
        return len(position_dims(data, *without_repeats(*find_positions(data)))) > 1
    except InputError:
        return False  # the reader of stations says what is wrong
