"""Writes Datasets to netCDF or Zarr."""

from __future__ import annotations

import os
import warnings
from contextlib import nullcontext
from pathlib import Path

import xarray as xr
from tqdm.dask import TqdmCallback

from windfill.errors import OutputError
from windfill.io.positions import grid_mapping

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")


def check_output_name(path: str | os.PathLike[str]) -> None:
    if Path(path).suffix.lower() not in _SUFFIXES:
        raise OutputError(f"Cannot write {path}: the name must end in .nc for netCDF, or .zarr for Zarr.")


def write_dataset(data: xr.Dataset, path: Path, progress: bool = True) -> None:
    """Stream `data` to `path`, which should come from `atomic_path`."""
    if (mapping := grid_mapping(data)) in data.coords:
        data = data.reset_coords([mapping])  # CF does not count it among the coordinates
    for dim in [dim for dim in data.indexes if data[dim].dtype.kind in "OUT" and isinstance(data[dim].values[0], str)]:
        # CF wants text as a label beside its dimension, not as the dimension's own coordinate.
        data = data.drop_indexes(dim).rename_vars({dim: f"{dim}_id"})
    if "time" in data.dims and "lat" in data.coords and len(places := {*data.lat.dims, *data.lon.dims}) == 1:
        data = data.transpose(*places, ...)  # CF's order for time series
    bar = TqdmCallback(desc=f"writing {path.name}", disable=None, delay=1) if progress else nullcontext()
    with bar, warnings.catch_warnings():
        if path.suffix != ".zarr":
            try:
                data.to_netcdf(path, engine="netcdf4")
            except RuntimeError as error:
                if "NetCDF" not in str(error):
                    raise
                raise OSError(f"{error} (is the disk full?)") from error
            return
        warnings.filterwarnings("ignore", message=".*(Consolidated metadata|Zarr V3 specification|Zarr format 3).*")
        if data.chunks:  # Zarr needs equal chunks
            data = data.chunk({dim: max(sizes) for dim, sizes in data.unify_chunks().chunks.items()})
        data.to_zarr(path, mode="w")
