"""Grids that are given by x, y and a CRS, as GIS gives them, in CF's terms."""

from __future__ import annotations

import math
import warnings
from collections.abc import Hashable
from typing import Any

import numpy as np
import pyproj
import xarray as xr

from windfill.geo.projected import cell_positions, checked_crs, is_lat_lon
from windfill.geo.regular import check_point_count
from windfill.schema.cf import ATTRIBUTES
from windfill.schema.positions import find_variable, grid_mapping
from windfill.schema.projections import described_crs, projection_axis


def map_grid(crs: pyproj.CRS, x: np.ndarray, y: np.ndarray) -> xr.Dataset:
    """The coordinates and the grid mapping of the cells whose centres are at `x` and `y`."""
    dims = ("lon", "lat") if is_lat_lon(crs) else ("x", "y")
    grid = xr.Dataset(coords={dims[0]: x, dims[1]: y, "crs": ((), np.int32(0), _mapping_attributes(crs))})
    return _with_positions(grid, crs, *dims)


def located_raster(data: xr.Dataset) -> xr.Dataset:
    """A raster from rioxarray, whose axes name no unit, with its positions. Any other Dataset is left as it is."""
    mapping, x, y = grid_mapping(data), projection_axis(data, "x"), projection_axis(data, "y")
    if mapping is None or x not in data.coords or y not in data.coords:
        return data
    check_point_count(data.sizes[x] * data.sizes[y])  # before any position is worked out
    if "spatial_ref" not in data[mapping].attrs or find_variable(data.drop_vars([x, y]), "lat") is not None:
        return data
    if str(data[x].attrs.get("units", "")).lower().startswith(("km", "kilo", "rad")):
        return data  # not the CRS's own unit, so it is read as CF
    return _with_positions(data, checked_crs(data[mapping].attrs["spatial_ref"]), x, y)


def mapping_crs(data: xr.Dataset) -> pyproj.CRS | None:
    """The CRS that the grid mapping describes, if there is one."""
    if (mapping := grid_mapping(data)) is None:
        return None
    return described_crs(data, mapping, projection_axis(data, "x"), projection_axis(data, "y"))


def _with_positions(data: xr.Dataset, crs: pyproj.CRS, x: Hashable, y: Hashable) -> xr.Dataset:
    x_attrs, y_attrs = _axis_attributes(crs)
    data = data.assign_coords({x: data[x].assign_attrs(x_attrs), y: data[y].assign_attrs(y_attrs)})
    if is_lat_lon(crs):
        return data
    lat, lon = cell_positions(crs, data[x].values, data[y].values)
    return data.assign_coords(lat=((y, x), lat, ATTRIBUTES["lat"]), lon=((y, x), lon, ATTRIBUTES["lon"]))


def _axis_attributes(crs: pyproj.CRS) -> list[dict[str, str]]:
    if is_lat_lon(crs):
        return [ATTRIBUTES["lon"], ATTRIBUTES["lat"]]
    factor = crs.axis_info[0].unit_conversion_factor
    if crs.is_projected:
        names = "projection_x_coordinate", "projection_y_coordinate"
        units = {1.0: "m", 1000.0: "km"}.get(factor, f"{factor:.15g} m")
    else:
        names, degrees = ("grid_longitude", "grid_latitude"), math.degrees(factor)
        units = "degrees" if math.isclose(degrees, 1) else f"{degrees:.15g} degrees"
    return [{"standard_name": name, "long_name": name.replace("_", " "), "units": units} for name in names]


def _mapping_attributes(crs: pyproj.CRS) -> dict[str, Any]:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # of parameters that CF has no name for; crs_wkt keeps them
        attrs = crs.to_cf()
    if attrs.get("grid_mapping_name") == "mercator" and "scale_factor_at_projection_origin" in attrs:
        attrs.pop("standard_parallel", None)  # CF allows only one of the two
    # CF requires an origin, which pyproj leaves out where the standard parallel implies it.
    if "latitude_of_projection_origin" not in attrs and np.size(parallel := attrs.get("standard_parallel", ())) == 1:
        if attrs["grid_mapping_name"] == "polar_stereographic":
            attrs["latitude_of_projection_origin"] = math.copysign(90, parallel)
        elif attrs["grid_mapping_name"] == "lambert_conformal_conic":
            attrs["latitude_of_projection_origin"] = parallel
    return attrs
