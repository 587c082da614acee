"""Gridded wind files to one standard, lazy Dataset."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import reduce
from pathlib import Path

import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.io.choices import Choice
from windfill.io.containers import PathLike, expand_paths, kind_of, naming, unpacked
from windfill.io.decoding import open_datasets
from windfill.io.grid_account import grid_choices, grid_summary
from windfill.io.joining import joined
from windfill.schema.calendars import are_dates, with_wrf_dates
from windfill.schema.datasets import is_grid, space_dims, standardise
from windfill.schema.positions import (
    check_cells,
    find_positions,
    find_variable,
    grid_mapping,
    spanned_dims,
    with_fixed_positions,
    with_roles,
)
from windfill.schema.values import valid_values, within_range
from windfill.schema.winds import WindOptions, other_names, stacked_heights, wind_variables

_ROLES = ("lat", "lon", "temperature", "pressure")  # that --column may name, besides the wind's
_VALUES_PER_CHUNK = 2_000_000


def open_grid(
    source: PathLike | Iterable[PathLike],
    *,
    height: float | None = None,
    units: str | None = None,
    columns: Mapping[str, str] | None = None,
    relative_to: str | None = None,
) -> xr.Dataset:
    """Open gridded winds lazily: netCDF, Zarr, GRIB or a zip from the Climate Data Store.

    The result has earth-relative `u` and `v` in m/s, the coordinates `lat` and `lon`, and the files'
    other variables. Several files on one grid are joined by time, or merged if they hold different
    variables.

    Args:
        source: a path, a glob pattern, or several.
        height: metres above the ground, where there are winds at several. The default is 10.
        units: of the wind, where the file gives none or wrong ones.
        columns: variable names by role, such as `{"u": "U", "v": "V"}`.
        relative_to: `"grid"` or `"earth"`, where a projected file does not say what its winds follow.
    """
    return told_grid(expand_paths(source), WindOptions(columns or {}, units, None, height, relative_to))


def told_grid(paths: list[Path], options: WindOptions) -> xr.Dataset:
    """The standard grid, with a notice of what was understood."""
    grid, choices = read_grid(paths, options)
    notice(grid_summary(label_of([path.name for path in paths]), choices))
    return grid


def read_grid(paths: list[Path], options: WindOptions) -> tuple[xr.Dataset, list[Choice]]:
    """The standard grid, and what was understood on the way to it."""
    parts, names = [], other_names(options, _ROLES, "a grid")
    for path in paths:
        with naming(path):
            parts += [_tidied(data) for member in unpacked(path) for data in open_datasets(member)]
    with naming(label_of(paths)):
        data = with_roles(joined(parts, options), names)
        grid = standardise(data, options)
        if not is_grid(grid):
            raise InputError("it holds stations, not a grid. Use windfill infer (open_stations).")
    return grid.transpose(..., *space_dims(grid)), grid_choices(data, grid, options)


def label_of(paths: Sequence[object]) -> str:
    return f"{paths[0]}" + (f" and {len(paths) - 1} more" if paths[1:] else "")


def open_target(path: Path) -> xr.Dataset:
    """A file whose grid is wanted. It need hold no winds."""
    (path, *_) = expand_paths(path)
    with naming(path):
        if kind_of(path) in ("text", "workbook"):
            raise InputError("it is not netCDF, Zarr or GRIB. For a table of points, use --at.")
        data = with_valid_time(next(data for member in unpacked(path) for data in open_datasets(member)))
        dims, lat = spanned_dims(data), find_variable(data, "lat")
        check_cells(math.prod(data.sizes[dim] for dim in dims))
        if not dims:
            find_positions(data)  # which says what is missing
        if lat is not None and data[lat].ndim > len(dims) == 2:
            raise InputError("its positions change with time, as a moving nest's do. Give a file with a fixed grid.")
    return data


def with_valid_time(data: xr.Dataset) -> xr.Dataset:
    """With the time that the values are valid for called `time`, where that has one dimension at most."""
    data = with_fixed_positions(with_wrf_dates(data))
    if "XLAT" in data.variables and "Time" in data.coords and "time" not in data.variables:
        return data.rename(Time="time")
    if numbered := _numbered_time(data):
        return data.drop_dims("time", errors="ignore").drop_vars("time", errors="ignore").rename({numbered: "time"})
    name = next((name for name in ("valid_time", "XTIME") if name in data.variables and data[name].ndim < 2), None)
    if name:
        data = data.rename({"time": "reference_time"}) if "time" in data.variables else data
        if data[name].dims not in ((), (name,)):
            data = data.swap_dims({data[name].dims[0]: name})
        return data.rename({name: "time"})
    if "date" in data.dims and "time" not in data.variables and data.date.dtype.kind == "i":
        dates = pd.to_datetime(data.date.values.astype(str), format="%Y%m%d", errors="coerce")
        return data if dates.hasnans else data.assign_coords(date=dates).rename(date="time")
    return data


def _numbered_time(data: xr.Dataset) -> Hashable | None:
    """THREDDS gives each timetable a dimension, and the wind's may be `time1` or `time2`."""
    if not (numbered := [dim for dim in data.dims if re.fullmatch(r"time\d+", str(dim)) and are_dates(data[dim])]):
        return None
    winds = sorted(wind_variables(data), key=lambda name: not stacked_heights(data[name]))
    return next((dim for dim in numbered if winds and dim in data[winds[0]].dims), None)


def _tidied(data: xr.Dataset) -> xr.Dataset:
    """Lazy, with its valid time, with NaN for its invalid values, and with ERA5's two streams as one."""
    data = with_valid_time(data)
    data = data.set_coords([mapping]) if (mapping := grid_mapping(data)) else data
    data = data.chunk(_chunks(data))
    winds = wind_variables(data)  # their own limit catches any fill, and spares them a pass
    data = data.assign(
        {
            name: (within_range(part) if name in winds or part.dtype.kind != "f" else valid_values(part)).variable
            for name, part in data.data_vars.items()
            if part.ndim > 1
        }
    )
    if "expver" in data.dims:
        streams = (data.isel(expver=k, drop=True) for k in range(data.sizes["expver"]))
        data = reduce(lambda final, preliminary: final.fillna(preliminary), streams)
    return data.drop_vars("expver", errors="ignore")


def _chunks(data: xr.Dataset) -> dict[object, int]:
    """Whole fields, a few at a time."""
    largest = max(data.variables.values(), key=lambda part: part.size, default=xr.Variable((), 0))
    chunks: dict[object, int] = dict.fromkeys(data.dims, -1)
    room = max(_VALUES_PER_CHUNK // max(math.prod(largest.shape[-2:]), 1), 1)
    for dim in reversed(largest.dims[:-2]):
        chunks[dim] = max(min(room, data.sizes[dim]), 1)
        room = max(room // chunks[dim], 1)
    return chunks
