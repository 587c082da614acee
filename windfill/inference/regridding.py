"""Gridded winds to another grid, or to points."""

from __future__ import annotations

import warnings
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.inference.blocks import map_blocks
from windfill.inference.carrying import carried_fields, carried_times, vectors
from windfill.inference.resampling import Resampler
from windfill.schema.cf import described_coordinates, wind_dataset
from windfill.schema.datasets import MAX_SOURCE_CELLS, is_grid, mesh_of, moving_dims, space_dims
from windfill.schema.positions import check_cells
from windfill.schema.targets import BBOX_ORDER, TargetRequest

METHODS = ("steercnp", "bilinear")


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
    check_cells(grid.sizes[space[0]] * grid.sizes[space[1]], MAX_SOURCE_CELLS)
    stays = _stays(grid)
    meshes = [mesh_of(stay) for stay in stays]
    lat, lon = ([getattr(mesh, name) for mesh in meshes] for name in ("lat", "lon"))
    target = request.over(np.hstack(lat), np.hstack(lon)) if meshes[1:] else request.over(lat[0], lon[0])
    if request.bbox is not None and all(np.isnan(mesh.locate(*target.sample())[0]).all() for mesh in meshes):
        warnings.warn(f"The bbox lies outside the source. {BBOX_ORDER}", WindfillWarning, stacklevel=2)
    settings = None if method == "bilinear" else (model, obs_error, max_distance, device)
    first, *rest = (
        _regridded(stay, Resampler(mesh, target), settings) for stay, mesh in zip(stays, meshes, strict=True)
    )
    if not rest:
        return first
    return xr.concat([first, *rest], moving_dims(grid)[0], "minimal", "minimal", "override", join="override")


def _stays(grid: xr.Dataset) -> list[xr.Dataset]:
    """The runs of times for which the grid stays in one place."""
    if len(moving := moving_dims(grid)) != 1:
        return [grid]
    (time,) = moving
    places = np.stack([part.transpose(time, ...).values for part in xr.broadcast(grid.lat, grid.lon)], 1)
    starts = [0, *np.flatnonzero((places[1:] != places[:-1]).any((1, 2, 3))) + 1]
    stays = []
    for start, stop in zip(starts, [*starts[1:], None], strict=True):
        fixed = {name: grid[name].variable.isel({time: start}, missing_dims="ignore") for name in ("lat", "lon")}
        stays.append(grid.isel({time: slice(start, stop)}).assign_coords(fixed))
    return stays


def _regridded(grid: xr.Dataset, resampler: Resampler, settings: tuple[Any, ...] | None) -> xr.Dataset:
    """By a model with these settings, or bilinearly."""
    if settings is None:
        u, v = map_blocks(partial(vectors, resampler), [grid.u, grid.v], space_dims(grid), resampler.target, 2)
        result = wind_dataset({"u": u, "v": v}, grid, resampler.target, "bilinear", None)
    else:
        # Imported here, so that bilinear regridding does not load the engine.
        from windfill.inference.downscaling import downscale

        result = downscale(grid, resampler, *settings)
    if times := {name: part for name, part in carried_times(grid, resampler).items() if name not in result.variables}:
        result = described_coordinates(result.assign_coords(times))
    return result.assign(carried_fields(grid, resampler))
