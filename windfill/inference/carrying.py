"""A grid's other variables at the target, each resampled as the kind of thing that it is."""

from __future__ import annotations

import re
from collections.abc import Hashable
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windfill.inference.blocks import map_blocks
from windfill.inference.resampling import Resampler
from windfill.schema.cf import VARIABLES
from windfill.schema.datasets import space_dims
from windfill.schema.directions import stated_senses
from windfill.schema.units import is_bearing
from windfill.schema.values import valid_values
from windfill.schema.winds import wind_pairs

_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "units_metadata", "flag_meanings")
_FLAGS = ("flag_values", "flag_masks")
_CLASSES = re.compile(r"code table|categor|\b(flags?|type|class(es)?)\b", re.I)
_EPOCH, _MICROSECOND = np.datetime64(0, "us"), np.timedelta64(1, "us")


def carried_fields(grid: xr.Dataset, resampler: Resampler) -> dict[Hashable, xr.Variable]:
    """The numeric fields beside the wind."""
    space, target = space_dims(grid), resampler.target
    others = {
        name: valid_values(variable)
        for name, variable in grid.data_vars.items()
        if set(space) <= set(variable.dims)
        and variable.dtype.kind in "fiu"
        and name not in (*VARIABLES, *target.coords)
    }
    carried: dict[Hashable, xr.Variable] = {}
    for pair in wind_pairs(grid):
        names = pair.first, pair.second
        if pair.components and all(name in others for name in names):
            parts = map_blocks(partial(vectors, resampler), [others[name] for name in names], space, target, 2)
            carried |= dict(zip(names, parts, strict=True))
    for name, variable in others.items():
        if name not in carried and _is_classes(variable):
            carried[name] = _from_nearest(variable, space, resampler)
        elif name not in carried:
            function = _bearings if is_bearing(name, variable.attrs) else _scalars
            (carried[name],) = map_blocks(partial(function, resampler), [variable], space, target, 1)
        carried[name].attrs = _attributes(grid, name) | target.mapping_attrs
    return carried


def carried_times(grid: xr.Dataset, resampler: Resampler) -> dict[Hashable, xr.Variable]:
    """The times that differ from cell to cell, as a satellite's do."""
    space, times = space_dims(grid), {}
    for name, part in grid.variables.items():
        if part.dtype.kind == "M" and set(part.dims) & set(space) and set(part.dims) <= set(grid.u.dims):
            elapsed = ((part - _EPOCH) / _MICROSECOND).set_dims({dim: grid.sizes[dim] for dim in (*part.dims, *space)})
            there = _from_nearest(xr.DataArray(elapsed), space, resampler)
            times[name] = xr.apply_ufunc(_dates, there, dask="parallelized", output_dtypes=["M8[ns]"])
    return times


def vectors(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.vectors(values.astype(np.float32, copy=False), rows)


def _scalars(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.scalars(values[:, 0].astype(np.float32, copy=False), rows)[:, None]


def _bearings(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    angle = np.radians(values)
    east, north = resampler.vectors(np.concatenate([np.sin(angle), np.cos(angle)], 1), rows).swapaxes(0, 1)
    return (np.degrees(np.arctan2(east, north)) % 360).astype(np.float32)[:, None] % 360


def _nearest(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.nearest(values[:, 0].astype(float), rows)[:, None]


def _from_nearest(variable: xr.DataArray, space: tuple[Hashable, ...], resampler: Resampler) -> xr.Variable:
    """In double precision, which holds any 32 flags."""
    return map_blocks(partial(_nearest, resampler), [variable], space, resampler.target, 1)[0].astype(float)


def _dates(microseconds: np.ndarray) -> np.ndarray:
    return np.asarray(_EPOCH + microseconds * _MICROSECOND, "M8[ns]")


def _is_classes(variable: xr.DataArray) -> bool:
    words = " ".join(str(variable.attrs.get(key)) for key in ("standard_name", "long_name", "description", "units"))
    return any(key in variable.attrs for key in (*_FLAGS, "flag_meanings")) or bool(
        _CLASSES.search(words.replace("_", " "))
    )


def _attributes(grid: xr.Dataset, name: Hashable) -> dict[str, Any]:
    source = grid[name].attrs
    attrs = {"long_name": str(name)} | {
        key: source[key] for key in _KEPT_ATTRIBUTES if source.get(key, "unknown") != "unknown"
    }
    attrs |= {key: np.array(source[key], float) for key in _FLAGS if not isinstance(source.get(key, ""), str)}
    if is_bearing(name, source):
        attrs["units"] = "degree"  # GRIB's "Degree true" is not CF
        if list(stated_senses(grid, name)) == [True]:  # what says so may not be carried
            attrs["comment"] = "the direction towards which it moves"
    return attrs
