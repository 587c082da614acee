"""Writes Datasets to netCDF, Zarr or GeoTIFF."""

from __future__ import annotations

import math
import os
import warnings
from pathlib import Path

import dask
import netCDF4
import xarray as xr
from tqdm.dask import TqdmCallback

from windfill.cluster import on_cluster
from windfill.errors import OutputError
from windfill.io import geotiff, geotiff_output
from windfill.schema.positions import grid_mapping

_SUFFIXES = (".nc", ".nc4", ".cdf", ".netcdf", ".zarr")
_VALUES_PER_CHUNK = 65_536


def check_output_name(path: str | os.PathLike[str], raster: bool = False) -> None:
    """With `raster`, a GeoTIFF will do too."""
    if raster and is_geotiff_name(path):
        geotiff.load_rasterio(OutputError)
    elif Path(path).suffix.lower() not in _SUFFIXES:
        others = ".zarr for Zarr, or .tif for GeoTIFF" if raster else "or .zarr for Zarr"
        raise OutputError(f"Cannot write {path}: the name must end in .nc for netCDF, {others}.")


def is_geotiff_name(path: str | os.PathLike[str]) -> bool:
    return Path(path).suffix.lower() in geotiff_output.SUFFIXES


def write_dataset(data: xr.Dataset, path: Path) -> Path:
    """Stream `data` to `path`, which should come from `atomic_path`.

    Returns where xarray can read the values back until that block ends.
    """
    if not is_geotiff_name(path):
        _write_cf(data, path)
        return path
    geotiff_output.check_geotiff(data, path.name)
    # A block of work gives all the variables at once, and a GeoTIFF is written band by band.
    _write_cf(data, staging := path.with_suffix(".nc"))
    with xr.open_dataset(staging, cache=False) as staged:
        geotiff_output.write_geotiff(staged, path)
    return staging


def _write_cf(data: xr.Dataset, path: Path) -> None:
    if (mapping := grid_mapping(data)) in data.coords:
        data = data.reset_coords([mapping])  # CF does not count it among the coordinates
    for dim in [dim for dim in data.indexes if data[dim].dtype.kind in "OUT" and isinstance(data[dim].values[0], str)]:
        # CF wants text as a label beside its dimension, not as the dimension's own coordinate.
        data = data.drop_indexes(dim).rename_vars({dim: f"{dim}_id"})
    if "time" in data.dims and "lat" in data.coords and len(places := {*data.lat.dims, *data.lon.dims}) == 1:
        data = data.transpose(*places, ...)  # CF's order for time series
    with TqdmCallback(desc=f"writing {path.name}", disable=None, delay=1):
        if path.suffix == ".zarr":
            _to_zarr(data, path)
        elif on_cluster() and any(part.chunks for part in data.data_vars.values()):
            # A worker that died in mid-write would spoil a netCDF file, but only its own chunk of a Zarr store.
            _to_zarr(data.drop_vars(data.coords).drop_attrs(), staging := path.with_name("staging.zarr"))
            staged = xr.open_zarr(staging)
            with dask.config.set(scheduler="synchronous"), warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Running on a single-machine scheduler")
                _to_netcdf(data.copy(data={name: staged[name].data for name in data.data_vars}), path)
        else:
            _to_netcdf(data, path)


def _to_netcdf(data: xr.Dataset, path: Path) -> None:
    cache = netCDF4.get_chunk_cache()
    netCDF4.set_chunk_cache(1024)  # each chunk is written whole and once, so a cache would only copy it
    try:
        # Stored in the blocks that they arrive in, variables need not be written twice, first with fill values.
        chunks = {name: _chunk_sizes(part.chunks) for name, part in data.data_vars.items() if part.chunks}
        data.to_netcdf(path, engine="netcdf4", encoding={name: {"chunksizes": sizes} for name, sizes in chunks.items()})
    except RuntimeError as error:
        if "NetCDF" not in str(error):
            raise
        raise OSError(f"{error} (is the disk full?)") from error
    finally:
        netCDF4.set_chunk_cache(*cache)


def _chunk_sizes(blocks: tuple[tuple[int, ...], ...]) -> tuple[int, ...]:
    """Equal slices of a block. The system takes small writes sooner, and a reader of one time reads less."""
    first, *rest = map(max, blocks)
    most = max(_VALUES_PER_CHUNK // math.prod(rest), 1)
    return next((size for size in range(most, most // 2, -1) if first % size == 0), first), *rest


def _to_zarr(data: xr.Dataset, path: Path) -> None:
    if chunks := data.unify_chunks().chunks:  # Zarr needs equal chunks
        data = data.chunk({dim: max(sizes) for dim, sizes in chunks.items()})
    data.to_zarr(path, mode="w", zarr_format=2)  # format 3 has no settled form for text
