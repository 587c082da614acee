"""Cuts circular regions out of grids."""

from __future__ import annotations

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.geo.discs import PAPER_RADIUS_KM, Disc
from windfill.geo.sphere import wrap_longitude
from windfill.io.grids import with_valid_time
from windfill.schema.cf import described_coordinates, global_attributes
from windfill.schema.datasets import (
    covariates_of,
    is_grid,
    is_standard,
    mesh_of,
    require_dataset,
    space_dims,
    standardise,
)
from windfill.schema.positions import check_cells, grid_mapping
from windfill.schema.regions import BLOCK_DAYS, disc_attributes, split_by_time
from windfill.schema.winds import WindOptions


def cut_region(
    grid: xr.Dataset,
    centre: str | tuple[float, float],
    radius_km: float = PAPER_RADIUS_KM,
    *,
    block_days: float = BLOCK_DAYS,
    split: str | None = None,
) -> xr.Dataset:
    """The cells of `grid` within a great-circle disc. Lazy data stay lazy.

    The result is the smallest window around the disc, with NaN outside it. It has `u`, `v` and, where
    the grid has them, `temperature` and `pressure`. Its coordinate `split` marks each time as for
    training (0), validation (1) or test (2).

    Args:
        grid: gridded winds, such as from `open_grid`.
        centre: "memphis", "hubei" or (lat, lon).
        radius_km: of the disc.
        block_days: the length of the blocks of time that are dealt to the splits.
        split: "train", "validation" or "test", to put every time in one split.
    """
    disc = Disc.of(centre, radius_km)
    require_dataset(grid)
    grid = with_valid_time(grid if is_standard(grid) else standardise(grid, WindOptions(in_memory=True)))
    if not is_grid(grid):
        raise InputError("Regions are cut from grids, and these data are stations.")
    space = space_dims(grid)
    check_cells(grid.sizes[space[0]] * grid.sizes[space[1]])
    mesh = mesh_of(grid)
    inside = disc.contains(mesh.lat, mesh.lon)
    if np.isnan(mesh.locate(*disc.rim())[0]).any() or inside.sum() < 4:
        raise InputError(
            f"The disc of {disc.radius_km:g} km around {disc.lat:g}, {disc.lon:g} leaves the data or holds under "
            "4 cells. The data span "
            f"latitudes {mesh.lat.min():g} to {mesh.lat.max():g} and longitudes {mesh.lon.min():g} to "
            f"{mesh.lon.max():g}. "
            "Change the centre or the radius, or get a larger area."
        )
    rows, columns = (np.flatnonzero(inside.any(axis)) for axis in (1, 0))
    if mesh.regular:  # keep the window in one piece where the longitudes wrap
        lon = wrap_longitude(mesh.lon[0, columns], disc.lon - 180)
        lon, first = np.unique(lon, return_index=True)
        columns = columns[first]
    window = dict(zip(space, (slice(rows[0], rows[-1] + 1), columns), strict=True))
    region = grid[["u", "v"]].assign(covariates_of(grid)).isel(window)
    region = region.where(xr.DataArray(inside, dims=space).isel(window)).astype(np.float32)
    if mesh.regular and region.lon.ndim == 1:
        region = region.assign_coords(lon=region.lon.copy(data=lon))
    if (mapping := grid_mapping(grid)) is not None:
        region = region.assign_coords({mapping: grid[mapping].variable.compute()})
        for variable in region.data_vars.values():
            variable.attrs["grid_mapping"] = mapping
    region = region if "time" in region.dims else region.expand_dims("time")
    region = region.assign_coords(split=split_by_time(region.time.values, block_days, split))
    region.attrs = global_attributes("Circular region") | disc_attributes(disc)
    return described_coordinates(region.drop_encoding())
