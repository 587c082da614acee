"""Station netCDF in any of the CF layouts, to reports."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError
from windfill.io.reports import Reports
from windfill.io.tables.reading import frame_table, table_reports
from windfill.io.tables.times import TimeOptions
from windfill.schema.datasets import covariates_of, is_grid, require_dataset, space_dims, standardise
from windfill.schema.positions import find_variable, loaded
from windfill.schema.vocabulary import meaning_of
from windfill.schema.winds import WindOptions, choose_pair, is_height

_UNITS = {"u": "m/s", "v": "m/s", "elevation": "m", "temperature": "K", "pressure": "Pa"}


def standard_stations(data: xr.Dataset, options: WindOptions, placed_later: bool = False) -> xr.Dataset:
    """The standard form of a station file. With `placed_later`, it need hold no positions."""
    require_dataset(data)
    data = _unragged(data)
    if find_variable(data, "lat") is None:
        stated = {meaning.role: value for name, value in data.attrs.items() if (meaning := meaning_of(name))}
        if {"lat", "lon"} <= set(stated):
            data = data.assign_coords(lat=stated["lat"], lon=stated["lon"])
        elif placed_later:
            label = _label_name(data)
            unknown = xr.full_like(data[label], np.nan, float).drop_attrs().variable if label else np.nan
            data = data.assign_coords(lat=unknown, lon=unknown)
    return standardise(data, options)


def is_one_row_a_report(standard: xr.Dataset) -> bool:
    """Whether the reports along the stations' dimension are from different times."""
    name = _time_name(standard)
    return (
        name is not None
        and space_dims(standard)[0] in standard[name].dims
        and len(np.unique(loaded(standard[name]))) > 1
    )


def is_tidy(standard: xr.Dataset) -> bool:
    """Whether the data are already by time and station, or have dimensions that reports cannot hold."""
    name = _time_name(standard)
    return not is_one_row_a_report(standard) and (name is None or standard[name].dtype.kind not in "SU")


def labelled(standard: xr.Dataset) -> xr.Dataset:
    """With the stations' dimension last, called `station`, and labelled with their names where there are any."""
    (dim,), label = space_dims(standard), _label_name(standard)
    if label is not None and standard[label].dims in ((dim,), ()):
        names = np.array(
            [
                name.decode(errors="replace").strip() if isinstance(name, bytes) else name
                for name in standard[label].values.ravel()
            ]
        )
        standard = standard.drop_vars([label]).assign_coords({dim: np.resize(names, standard.sizes[dim])})
    if dim != "station":
        standard = standard.drop_vars("station", errors="ignore").rename({dim: "station"})
    return standard.transpose(..., "station")


def dataset_reports(standard: xr.Dataset, options: TimeOptions, words: list[str]) -> Reports:
    """One row for each station and time."""
    time, label = _time_name(standard), _label_name(standard)
    names = {"time": time, "station": label} | {name: name for name in ("lat", "lon", "u", "v", "elevation")}
    variables = {role: standard[name].variable for role, name in names.items() if name in standard.variables}
    variables |= covariates_of(standard)
    if heights := [c.variable for c in standard.coords.values() if c.ndim == 0 and is_height(c)]:
        variables["level"] = heights[0]
    spanned = {dim for role in ("time", "station", "lat") if role in variables for dim in variables[role].dims}
    if extra := [dim for dim, size in standard.u.sizes.items() if dim not in spanned and size > 1]:
        raise InputError(
            f"the winds also vary along {extra[0]!r}. "
            "Choose a level with --height, or give this file alone and with no --interval."
        )
    if "time" in variables and hasattr(variables["time"].values.flat[0], "calendar"):
        raise InputError("its times are in a model calendar. Give this file alone, to windfill infer.")
    flat = {role: part.set_dims(standard.u.sizes).values.ravel() for role, part in variables.items()}
    table = frame_table(pd.DataFrame(flat), WindOptions(), [_UNITS.get(role, "") for role in flat])
    reports = table_reports(table, options)
    reports.understood[:2] = words
    return reports


def wind_words(data: xr.Dataset, options: WindOptions) -> list[str]:
    """Which variables gave the wind, and in what units."""
    pair = choose_pair(data, options)
    units = options.units or data[pair.first].attrs.get("units", "unit from the name")
    return [f"wind from {pair.first} ({units}) and {pair.second}"]


def refuse_grid(standard: xr.Dataset) -> None:
    if is_grid(standard):
        raise InputError("it holds a grid, not stations. Use windfill regrid (open_grid).")


def _time_name(data: xr.Dataset) -> Hashable | None:
    dims = set(data.u.dims)
    dates = [name for name, part in data.variables.items() if part.dtype.kind == "M" and set(part.dims) <= dims]
    named = find_variable(data, "time", dims)
    return named if named in dates or (named and data[named].dtype.kind in "SUO") else next(iter(dates), None)


def _label_name(data: xr.Dataset) -> Hashable | None:
    marked = [
        name for name, part in data.variables.items() if part.attrs.get("cf_role") in ("timeseries_id", "trajectory_id")
    ]
    return next(iter(marked), None) or find_variable(data, "station") or find_variable(data, "name")


def _unragged(data: xr.Dataset) -> xr.Dataset:
    """Ragged arrays, with each station's own variables repeated for its reports."""
    for name, part in data.variables.items():
        if (sample_dim := part.attrs.get("sample_dimension")) in data.dims:
            index = xr.DataArray(np.repeat(np.arange(part.size), part.values.astype(int)), dims=sample_dim)
            return data.drop_vars([name]).isel({part.dims[0]: index})
        if (station_dim := part.attrs.get("instance_dimension")) in data.dims:
            return data.drop_vars([name]).isel({station_dim: xr.DataArray(part.values.astype(int), dims=part.dims)})
    return data
