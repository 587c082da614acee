"""Reads a GeoTIFF's grid as a target, or one of its bands."""

from __future__ import annotations

import warnings
from pathlib import Path
from types import ModuleType

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillError
from windfill.geo.projected import checked_crs
from windfill.geo.regular import check_point_count
from windfill.io.containers import naming
from windfill.schema.map_grids import map_grid

_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")


def load_rasterio(refusal: type[WindfillError]) -> ModuleType:
    try:
        import rasterio
    except ImportError as error:
        raise refusal("A GeoTIFF needs windfill's geotiff extra. Install it with: pip install rasterio") from error
    return rasterio


def is_tiff(path: Path) -> bool:
    """By its contents, not by its name."""
    if not path.is_file():
        return False
    with naming(path), path.open("rb") as file:
        return file.read(4) in _MARKS


def open_geotiff_grid(path: Path) -> xr.Dataset:
    """The centres of a GeoTIFF's cells. Its values are not read."""
    with naming(path), warnings.catch_warnings():
        rasterio = load_rasterio(InputError)
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path.absolute(), driver="GTiff") as raster:
            crs, corner, (rows, columns) = raster.crs, raster.transform, raster.shape
        if not crs or corner.is_identity:
            raise InputError("it does not say where on the earth it lies. Give it a CRS and bounds, with gdal_edit.")
        if corner.b or corner.d:
            raise InputError("its rows are at an angle to its CRS's axes. Make it north-up, with gdalwarp.")
        check_point_count(rows * columns)
        x, y = corner.c + corner.a * (np.arange(columns) + 0.5), corner.f + corner.e * (np.arange(rows) + 0.5)
        return map_grid(checked_crs(crs.to_wkt(version="WKT2_2019")), x, y)


def read_band(path: Path, number: str) -> np.ndarray:
    """The values of one band, counted from 1, with NaN for nodata."""
    with naming(path), load_rasterio(InputError).open(path.absolute(), driver="GTiff") as raster:
        if number not in map(str, raster.indexes):
            raise InputError(f"it has no band {number!r}. Give a number from 1 to {raster.count}.")
        k = int(number) - 1
        values = raster.read(k + 1, masked=True).astype(float).filled(np.nan)
        return np.asarray(values * raster.scales[k] + raster.offsets[k])
