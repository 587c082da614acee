"""Opens files that may hold either grids or stations."""

from __future__ import annotations

import math
import os
from collections.abc import Iterable, Sequence
from pathlib import Path

import xarray as xr

from windfill.errors import InputError
from windfill.io.containers import PathLike, expand_paths, kind_of, naming, open_datasets, packs_binary, unpacked
from windfill.io.findings import account
from windfill.io.grids import label_of, open_grid, read_grid, with_valid_time
from windfill.io.series import holds_tracks
from windfill.io.stations import StationReader, from_dataset
from windfill.schema.calendars import are_dates, within_model_period
from windfill.schema.datasets import MAX_SOURCE_CELLS, position_dims
from windfill.schema.positions import find_positions, spanned_dims, without_repeats


def open_any(source: Sequence[PathLike], reader: StationReader) -> xr.Dataset:
    """One grid or one set of stations."""
    paths = expand_paths(source)
    return open_grids(paths, reader) if _holds_grid(paths[0]) else reader.dataset(paths)


def explain_any(source: Sequence[PathLike], reader: StationReader) -> list[str]:
    """What `open_any` understands of the grids, and then of the station files, with the reasons."""
    paths = expand_paths(source)
    grids = [path for path in paths if _holds_grid(path)]
    stations = [path for path in paths if path not in grids]
    lines = account(label_of(grids), read_grid(grids, reader.wind)[1]) if grids else []
    return lines + (reader.explain(stations) if stations else [])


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
    if (reader.start or reader.end) and "time" in grid.coords and are_dates(grid.time):
        grid = grid if grid.time.ndim else grid.expand_dims("time")
        if grid.time.dtype.kind != "M":
            return within_model_period(grid, reader.start, reader.end)
    return reader.within_period(grid)


def open_background(source: xr.Dataset | PathLike | Iterable[PathLike] | None) -> xr.Dataset | None:
    """A standard grid, from a user's own or from what `open_grid` reads. The stations' options do not apply to it."""
    if source is None or isinstance(source, xr.Dataset):
        return None if source is None else from_dataset(with_valid_time(source))
    if isinstance(source, xr.DataArray) or not isinstance(source, os.PathLike | Iterable):
        raise InputError(f"The background must be a Dataset or a path, not {type(source).__name__}.")
    paths = expand_paths(source)
    grid = open_grid(paths)
    grid.encoding["source"] = label_of([path.name for path in paths])
    return grid


def _holds_grid(path: Path) -> bool:
    with naming(path):
        if kind_of(path) == "gzip" and not packs_binary(path):
            return False  # spare a large table from being unpacked twice
        member = next(iter(unpacked(path)), path)
        if (kind := kind_of(member)) not in ("netcdf", "zarr"):
            return kind == "grib"
        data = open_datasets(member)[0]
    if holds_tracks(data):
        return False
    if len(dims := spanned_dims(data)) > 1 and math.prod(data.sizes[dim] for dim in dims) > MAX_SOURCE_CELLS:
        return True  # and is refused as one, before any position is worked out
    try:
        return len(position_dims(data, *without_repeats(*find_positions(data)))) > 1
    except InputError:
        return False  # the reader of stations says what is wrong
