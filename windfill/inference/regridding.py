"""Gridded winds to another grid, or to points."""

from __future__ import annotations

import warnings
from collections.abc import Hashable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.inference.blocks import map_blocks
from windfill.inference.resampling import Resampler
from windfill.schema.cf import VARIABLES, wind_dataset
from windfill.schema.datasets import is_grid, mesh_of, space_dims
from windfill.schema.targets import BBOX_ORDER, TargetRequest
from windfill.schema.units import is_bearing
from windfill.schema.winds import wind_pairs

METHODS = ("steercnp", "bilinear")
MAX_SOURCE_CELLS = 30_000_000
_KEPT_ATTRIBUTES = ("standard_name", "long_name", "units", "units_metadata")


def regrid_grid(
    grid: xr.Dataset,
    request: TargetRequest,
    *,
    method: str = "steercnp",
    model: object = "default",
    obs_error: float | None = 0.0,
    max_distance: float | None = None,
    device: str = "auto",
) -> xr.Dataset:
    """The winds and other variables of a standard grid Dataset at the target. See the accessor's `regrid`."""
    if method not in METHODS:
        raise InputError(f"Unknown method {method!r}. Use {' or '.join(METHODS)}.")
    if not is_grid(grid):
        raise InputError("These data are stations, not a grid. Use infer.")
    space = space_dims(grid)
    if (cells := grid.sizes[space[0]] * grid.sizes[space[1]]) > MAX_SOURCE_CELLS:
        raise InputError(f"The source has {cells:,} cells, and the limit is {MAX_SOURCE_CELLS:,}. Crop it first.")
    mesh = mesh_of(grid)
    target = request.over(mesh.lat, mesh.lon)
    resampler = Resampler(mesh, target)
    if request.bbox is not None and np.isnan(mesh.locate(*target.sample())[0]).all():
        warnings.warn(f"The bbox lies outside the source. {BBOX_ORDER}", WindfillWarning, stacklevel=2)
    if method == "bilinear":
        u, v = map_blocks(partial(_vectors, resampler), [grid.u, grid.v], space, target, 2)
        result = wind_dataset({"u": u, "v": v}, grid, target, "bilinear", None)
    else:
        # Imported here, so that bilinear regridding does not wait for torch.
        from windfill.inference.downscaling import downscale

        result = downscale(grid, resampler, model, obs_error, max_distance, device)
    return result.assign(_carried(grid, space, resampler))


def _carried(grid: xr.Dataset, space: Sequence[Hashable], resampler: Resampler) -> dict[Hashable, xr.Variable]:
    """The grid's other numeric fields. Vectors and bearings are resampled as such."""
    target = resampler.target
    others = {
        name: variable
        for name, variable in grid.data_vars.items()
        if set(space) <= set(variable.dims)
        and variable.dtype.kind in "fiu"
        and name not in (*VARIABLES, *target.coords)
    }
    carried: dict[Hashable, xr.Variable] = {}
    for pair in wind_pairs(grid):
        names = pair.first, pair.second
        if pair.components and all(name in others for name in names):
            parts = map_blocks(partial(_vectors, resampler), [others[name] for name in names], space, target, 2)
            carried |= dict(zip(names, parts, strict=True))
    for name, variable in others.items():
        if name not in carried:
            function = _bearings if is_bearing(name, variable.attrs) else _scalars
            (carried[name],) = map_blocks(partial(function, resampler), [variable], space, target, 1)
        known = {key: value for key in _KEPT_ATTRIBUTES if (value := variable.attrs.get(key, "unknown")) != "unknown"}
        spelling = {"units": "degree"} if is_bearing(name, variable.attrs) else {}  # GRIB's "Degree true" is not CF
        carried[name].attrs = {"long_name": str(name)} | known | spelling | target.mapping_attrs
    return carried


def _scalars(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.scalars(values[:, 0].astype(np.float32, copy=False), rows)[:, None]


def _vectors(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    return resampler.vectors(values.astype(np.float32, copy=False), rows)


def _bearings(resampler: Resampler, values: np.ndarray, rows: slice) -> np.ndarray:
    angle = np.radians(values)
    east, north = resampler.vectors(np.concatenate([np.sin(angle), np.cos(angle)], 1), rows).swapaxes(0, 1)
    return (np.degrees(np.arctan2(east, north)) % 360).astype(np.float32)[:, None] % 360
