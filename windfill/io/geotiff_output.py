"""A result as a GeoTIFF."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pyproj
import xarray as xr

from windfill.errors import InputError, OutputError
from windfill.geo.projected import WGS84, cell_positions, is_lat_lon
from windfill.geo.sphere import distance_km, unit_vectors
from windfill.io.geotiff import load_rasterio
from windfill.schema.map_grids import mapping_crs
from windfill.schema.positions import find_positions, projection_axis, without_repeats
from windfill.schema.units import parse_unit

SUFFIXES = (".tif", ".tiff")
MAX_BANDS = 65_535  # the format's own limit
_DATUM_SHIFT_KM = 1.0  # a file's positions may be on its projection's own datum
_TILE = 256


def check_geotiff(data: xr.Dataset, name: object) -> None:
    """Refuse what a GeoTIFF cannot hold. No value is computed."""
    try:
        _check_storable(_Layout.of(data).crs)
    except InputError as error:
        raise OutputError(f"Cannot write {name}: {error}") from None


def write_geotiff(data: xr.Dataset, path: Path) -> None:
    """A north-up float32 band for each variable at each step of its other dimensions, with NaN as nodata."""
    rasterio, layout = load_rasterio(OutputError), _Layout.of(data)
    x, y = layout.x, layout.y
    data = data.isel(
        {x.dim: slice(None, None, 1 if x.step > 0 else -1), y.dim: slice(None, None, 1 if y.step < 0 else -1)}
    )
    profile = {
        "width": x.size,
        "height": y.size,
        "count": layout.band_count(data),
        "crs": layout.crs.to_wkt(),
        "transform": rasterio.Affine(abs(x.step), 0, min(x.edges), 0, -abs(y.step), max(y.edges)),
        "tiled": min(x.size, y.size) > _TILE,
    }
    storage = {"interleave": "band", "compress": "deflate", "predictor": 3, "bigtiff": "if_safer"}
    with rasterio.open(path, "w", "GTiff", dtype="float32", nodata=np.nan, **profile, **storage) as raster:
        raster.update_tags(**{str(key): value for key, value in data.attrs.items() if key != "Conventions"})
        for index, (name, band, tags) in enumerate(layout.bands(data), 1):
            raster.write(band.values.astype(np.float32), index)
            raster.set_band_description(index, name)
            raster.set_band_unit(index, tags.get("units", ""))
            raster.update_tags(index, **tags)
    with rasterio.open(path) as raster:  # GDAL may only log a full disk when it closes the file
        raster.read(raster.count)


def _check_storable(crs: pyproj.CRS) -> None:
    """GDAL puts a CRS that the format cannot hold, such as a rotated pole, in a second file."""
    rasterio = load_rasterio(OutputError)
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.MemoryFile() as trial:
        trial.open("GTiff", 1, 1, 1, crs.to_wkt(), rasterio.Affine.scale(2, -2), "uint8").close()
        with trial.open() as raster:
            if not raster.crs:
                raise InputError("a GeoTIFF cannot hold the target's projection. Write a .nc, or use another --crs.")


@dataclass(frozen=True)
class _Axis:
    dim: Hashable
    first: float
    step: float
    size: int

    @classmethod
    def of(cls, centres: xr.DataArray, other: xr.DataArray) -> _Axis:
        """An axis of one cell takes the `other`'s step."""
        values = (centres if centres.size > 1 else other).values.astype(float)
        step = float(f"{(values[-1] - values[0]) / (len(values) - 1):.12g}")
        rounding = 2 * float(np.spacing(np.float32(np.abs(values).max())))
        if not (
            step and np.abs(values - values[0] - step * np.arange(len(values))).max() <= abs(step) / 100 + rounding
        ):
            raise _unfit(f"the target's {centres.name} is not evenly spaced")
        return cls(centres.dims[0], float(centres[0]), step, centres.size)

    @property
    def edges(self) -> tuple[float, float]:
        return self.first - self.step / 2, self.first + self.step * (self.size - 0.5)


@dataclass(frozen=True)
class _Layout:
    """Where a Dataset's cells and variables go in a raster."""

    crs: pyproj.CRS
    x: _Axis
    y: _Axis

    @classmethod
    def of(cls, data: xr.Dataset) -> _Layout:
        crs, x, y = _map_axes(data)
        if x.size * y.size < 2:
            raise _unfit("the target is one point")
        layout = cls(crs, _Axis.of(x, y), _Axis.of(y, x))
        if (count := layout.band_count(data)) > MAX_BANDS:
            raise InputError(
                f"it would have {count:,} bands, and the limit is {MAX_BANDS:,}. "
                "Choose a period with --start and --end, or write a .nc."
            )
        return layout

    def band_count(self, data: xr.Dataset) -> int:
        return sum(math.prod(field.shape[:-2]) for field in self._fields(data))

    def bands(self, data: xr.Dataset) -> Iterator[tuple[str, xr.Variable, dict[str, str]]]:
        """Each band's name, values and tags. A name has the labels that tell the variable's bands apart."""
        for field in self._fields(data):
            dims = field.dims[:-2]
            labels = {dim: _labels(data.get(f"{dim}_id", field[dim])) for dim in dims}
            tags = {key: str(field.attrs[key]) for key in ("long_name", "standard_name", "units") if key in field.attrs}
            tags |= {str(name): _labels(part)[0] for name, part in field.coords.items() if _is_scalar_label(part)}
            for step in np.ndindex(field.shape[:-2]):
                at = {str(dim): labels[dim][k] for dim, k in zip(dims, step, strict=True)}
                name = " ".join([str(field.name), *(f"{dim}={at[dim]}" for dim in at if field.sizes[dim] > 1)])
                yield name, field.variable[step], tags | at | {"variable": str(field.name)}

    def _fields(self, data: xr.Dataset) -> list[xr.DataArray]:
        space = self.y.dim, self.x.dim
        fields = (part for part in data.data_vars.values() if set(space) <= set(part.dims))
        return [part.transpose(..., *space) for part in fields if part.dtype.kind in "fiub"]


def _map_axes(data: xr.Dataset) -> tuple[pyproj.CRS, xr.DataArray, xr.DataArray]:
    """The CRS, and the cells' x and y in its unit."""
    lat, lon = without_repeats(*find_positions(data))
    if len({*lat.dims, *lon.dims}) < 2:
        raise _unfit("the target is a list of points")
    crs = mapping_crs(data)
    if crs is None or is_lat_lon(crs) or lat.ndim == lon.ndim == 1:
        lat, lon = _along_one_axis(lat), _along_one_axis(lon)
        unwrapped = lon.copy(data=np.unwrap(lon.values.astype(float), period=360))
        return crs if crs and is_lat_lon(crs) else pyproj.CRS(WGS84), unwrapped, lat
    x_dim, y_dim = projection_axis(data, "x"), projection_axis(data, "y")
    if x_dim not in data.coords or y_dim not in data.coords:
        raise _unfit("the target's projection has no x and y")
    x, y = data[x_dim], data[y_dim]
    unit = parse_unit(x.attrs.get("units", ""), "elevation")
    if crs.is_projected and unit and unit.name != "ft":  # of which the CRS knows the kind
        x, y = (part.astype(float) * (unit.factor / crs.axis_info[0].unit_conversion_factor) for part in (x, y))
    some = {dim: slice(None, None, data.sizes[dim] // 10 + 1) for dim in (y_dim, x_dim)}
    stated = unit_vectors(*(part.isel(some).transpose(*some).values for part in (lat, lon)))
    mapped = unit_vectors(*cell_positions(crs, x.values[some[x_dim]], y.values[some[y_dim]]))
    if (distance_km(stated, mapped) > _DATUM_SHIFT_KM).any():
        raise _unfit("the target's x, y and projection disagree with its latitudes and longitudes")
    return crs, x, y


def _along_one_axis(angle: xr.DataArray) -> xr.DataArray:
    for dim in angle.dims if angle.ndim > 1 else ():
        if (angle == (first := angle.isel({dim: 0}))).all():
            return first
    if angle.ndim > 1:
        raise _unfit("the target is curved and names no projection")
    return angle


def _unfit(reason: str) -> InputError:
    return InputError(f"a GeoTIFF holds an even grid, and {reason}. Write a .nc, or use --resolution or --crs.")


def _is_scalar_label(coordinate: xr.DataArray) -> bool:
    return not coordinate.ndim and not {"grid_mapping_name", "crs_wkt"} & set(coordinate.attrs)


def _labels(coordinate: xr.DataArray) -> list[str]:
    values = np.atleast_1d(coordinate.values)
    if values.dtype.kind == "M":
        return list(np.datetime_as_string(values, "s"))
    if values.dtype.kind == "m":
        return [f"{hours:g}h" for hours in values / np.timedelta64(1, "h")]
    return [value.isoformat() if hasattr(value, "isoformat") else str(value) for value in values]
