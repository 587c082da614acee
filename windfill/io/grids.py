"""Gridded wind files to one standard, lazy Dataset."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError, notice
from windfill.io.containers import PathLike, expand_paths, naming, open_datasets, unpacked
from windfill.io.datasets import is_grid, space_dims, standardise
from windfill.io.positions import find_positions, grid_mapping
from windfill.io.units import parse_unit
from windfill.io.winds import WindOptions, choose_pair, wind_pairs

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
    paths = expand_paths(source)
    parts = []
    for path in paths:
        with naming(path):
            parts += [_tidied(data) for member in unpacked(path) for data in open_datasets(member)]
    with naming(paths[0] if len(paths) == 1 else f"{paths[0]} and {len(paths) - 1} more"):
        options = WindOptions(columns or {}, units, None, height, relative_to)
        data = _merged(_joined_by_time(parts), options)
        grid = standardise(data, options)
        if not is_grid(grid):
            raise InputError("it holds stations, not a grid. Use windfill infer (open_stations).")
    if len(pairs := wind_pairs(data)) > 1 and height is None and not columns:
        chosen = choose_pair(data, options)
        notice(f"Using {chosen.first} and {chosen.second}, of {len(pairs)} winds. Choose another with --height.")
    return grid.transpose(..., *space_dims(grid))


def open_target(path: Path) -> xr.Dataset:
    """A file whose grid is wanted. It need hold no winds."""
    (path, *_) = expand_paths(path)
    with naming(path):
        data = next(data for member in unpacked(path) for data in open_datasets(member))
        find_positions(data)
    return data


def _tidied(data: xr.Dataset) -> xr.Dataset:
    """Lazy, with the time that the values are valid for called `time`, and ERA5's two streams as one."""
    if "valid_time" in data.variables and data.valid_time.ndim < 2:
        data = data.rename({"time": "reference_time"}) if "time" in data.variables else data
        if data.valid_time.dims not in ((), ("valid_time",)):
            data = data.swap_dims({data.valid_time.dims[0]: "valid_time"})
        data = data.rename(valid_time="time")
    elif "date" in data.dims and "time" not in data.variables and data.date.dtype.kind == "i":
        data = data.assign_coords(date=pd.to_datetime(data.date.values.astype(str), format="%Y%m%d")).rename(
            date="time"
        )
    data = data.set_coords([mapping]) if (mapping := grid_mapping(data)) else data
    if "Time" in data.dims and "XLAT" in data.variables:  # WRF repeats its fixed grid at each time
        data = data.assign_coords(
            {name: data[name].isel(Time=0, drop=True, missing_dims="ignore") for name in ("XLAT", "XLONG")}
        )
    data = data.chunk(_chunks(data))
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


def _joined_by_time(parts: list[xr.Dataset]) -> list[xr.Dataset]:
    """Parts with the same variables become one."""
    groups: dict[object, list[xr.Dataset]] = {}
    for part in parts:
        level = frozenset((name, float(c)) for name, c in part.coords.items() if c.ndim == 0 and "positive" in c.attrs)
        groups.setdefault((frozenset(part.data_vars), frozenset(part.dims) - {"time"}, level), []).append(part)
    return [group[0] if len(group) == 1 else _concatenated(group) for group in groups.values()]


def _concatenated(group: list[xr.Dataset]) -> xr.Dataset:
    if any("time" not in part.variables for part in group):
        raise InputError("the files have no times, so they cannot be joined. Give one at a time.")
    first = group[0]
    for part in group[1:]:
        fixed = [name for name, c in first.coords.items() if c.ndim and "time" not in c.dims]
        if any(name not in part.coords or not _same(first[name].values, part[name].values) for name in fixed):
            raise InputError("the files are on different grids or levels. Give one at a time.")
        for key in ("units", "GRIB_uvRelativeToGrid"):
            if differing := [
                name for name in first.data_vars if _spelt(first[name].attrs, key) != _spelt(part[name].attrs, key)
            ]:
                raise InputError(f"{differing[0]} has different {key} in different files. Give one at a time.")
    shared = set.intersection(*(set(part.coords) for part in group))
    labels = [name for name in ("step", "reference_time") if name in shared]
    group = [part.drop_vars(set(part.coords) - shared) for part in group]
    group = [part if "time" in part.dims else part.expand_dims("time") for part in group]
    joined = xr.concat(
        group, "time", data_vars="minimal", coords=labels or "minimal", compat="override", join="override"
    )
    _, order = np.unique(joined.time.values, return_index=True)
    if repeats := joined.sizes["time"] - len(order):
        notice(f"{repeats} times are in more than one file; the first file given wins.")
    return joined if np.array_equal(order, np.arange(joined.sizes["time"])) else joined.isel(time=order)


def _merged(parts: list[xr.Dataset], options: WindOptions) -> xr.Dataset:
    """The part that has the wind, with the variables of the others that fit its coordinates."""

    def preference(part: xr.Dataset) -> tuple[bool, ...]:
        heights = [pair.height_m for pair in wind_pairs(part)]
        levels = part.heightAboveGround.values if "heightAboveGround" in part.dims else []
        named = any(name in part for name in options.columns.values())
        return named, (options.height or 10) in (*heights, *levels), bool(heights)

    if not parts:
        raise InputError("it holds no data.")
    main, *others = sorted(parts, key=preference, reverse=True)
    for other in others:
        for name, variable in other.data_vars.items():
            fits = all(dim in main.dims and _same(main[dim].values, other[dim].values) for dim in variable.dims)
            if "time" in main.coords and "time" in other.coords:
                fits = fits and _same(main.time.values, other.time.values)
            if fits and name not in main.variables:
                main = main.assign({name: variable.variable})
            elif not fits and variable.ndim > 1 and name not in main.variables:
                notice(f"Left out {name}, which is on other levels, times or points than the wind.")
    return main


def _same(a: np.ndarray, b: np.ndarray) -> bool:
    return a.shape == b.shape and bool(np.allclose(a, b, rtol=0, atol=1e-4) if a.dtype.kind == "f" else (a == b).all())


def _spelt(attrs: Mapping[str, object], key: str) -> object:
    return parse_unit(attrs.get(key), "speed") or attrs.get(key)
