"""Results described by the CF conventions."""

from __future__ import annotations

from collections.abc import Mapping
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
import xarray as xr

if TYPE_CHECKING:
    from windfill.schema.targets import Target

FORMAT_VERSION = 1
VARIABLES = ("u", "v", "u_std", "v_std", "uv_cov", "speed", "direction", "station_distance")
_AXES = {"projection_x_coordinate": "X", "grid_longitude": "X", "projection_y_coordinate": "Y", "grid_latitude": "Y"}


def _attributes(standard_name: str | None, long_name: str, units: str, **more: str) -> dict[str, str]:
    return ({"standard_name": standard_name} if standard_name else {}) | {"long_name": long_name, "units": units} | more


WIND_HEIGHT = "windfill_wind_height_m"  # an attribute, for winds that are not at 10 m and have no coordinate to say so
ATTRIBUTES = {
    "u": _attributes("eastward_wind", "eastward wind", "m s-1"),
    "v": _attributes("northward_wind", "northward wind", "m s-1"),
    "u_std": _attributes("eastward_wind standard_error", "standard error of the eastward wind", "m s-1"),
    "v_std": _attributes("northward_wind standard_error", "standard error of the northward wind", "m s-1"),
    "uv_cov": _attributes(None, "covariance of the errors of the eastward and northward wind", "m2 s-2"),
    "speed": _attributes("wind_speed", "speed of the mean wind", "m s-1"),
    "direction": _attributes("wind_from_direction", "direction that the mean wind blows from", "degree"),
    "station_distance": _attributes(None, "distance to the nearest report", "km"),
    "lat": _attributes("latitude", "latitude", "degrees_north"),
    "lon": _attributes("longitude", "longitude", "degrees_east"),
    "elevation": _attributes("surface_altitude", "height of the ground above sea level", "m"),
    "temperature": _attributes("air_temperature", "air temperature", "K", units_metadata="temperature: on_scale"),
    "pressure": _attributes("surface_air_pressure", "surface pressure", "Pa"),
}


def global_attributes(title: str) -> dict[str, Any]:
    """What every file that windfill writes says of itself."""
    release = version("windfill")
    return {
        "Conventions": "CF-1.11",
        "title": title,
        "source": f"windfill {release}",
        "history": f"Made by windfill {release}",
        "windfill_version": release,
        "windfill_format_version": FORMAT_VERSION,
    }


def wind_dataset(
    moments: Mapping[str, xr.Variable], source: xr.Dataset, target: Target, model: str, obs_error: float | None
) -> xr.Dataset:
    """The result, from u and v and, where a model gave them, their variances."""
    u, v = moments["u"], moments["v"]
    speed, direction = (
        xr.apply_ufunc(function, u, v, dask="parallelized", output_dtypes=[u.dtype])
        for function in (_speed, _direction)
    )
    fields: dict[str, Any] = {"u": u, "v": v, "speed": speed, "direction": direction}
    if has_spread := "u_var" in moments:
        fields |= {"u_std": np.sqrt(moments["u_var"]), "v_std": np.sqrt(moments["v_var"])}
        fields |= {name: moments[name] for name in ("uv_cov", "station_distance")}
    batch = set(u.dims) - set(target.dims)
    coords = {
        name: part.copy(deep=False)
        for name, part in source.u.coords.variables.items()
        if set(part.dims) <= batch
        and name not in ("lat", "lon", "elevation", *VARIABLES)
        and not {"grid_mapping_name", "crs_wkt"} & set(part.attrs)
    }
    coords |= {name: part.copy(deep=False) for name, part in target.coords.variables.items() if name not in VARIABLES}
    result = xr.Dataset({name: fields[name] for name in VARIABLES if name in fields}, coords)
    for name in result.data_vars:
        result[name].attrs = ATTRIBUTES[str(name)] | target.mapping_attrs
    if has_spread:
        for name in "uv":
            result[name].attrs["ancillary_variables"] = f"{name}_std uv_cov"
    for name, role in zip(target.names, ("lat", "lon"), strict=True):
        result[name].attrs = ATTRIBUTES[role] | result[name].attrs
    result.attrs = global_attributes("Wind field") | {"windfill_model": model}
    if WIND_HEIGHT in source.attrs and "anemometer_height" not in source.variables:  # else they are now at 10 m
        result.attrs[WIND_HEIGHT] = source.attrs[WIND_HEIGHT]
    if has_spread:
        result.attrs["windfill_obs_error"] = "anemometers" if obs_error is None else f"{obs_error:g} m s-1"
    return described_coordinates(result.squeeze(target.dims) if target.single else result)


def _speed(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    return np.asarray(np.sqrt(u * u + v * v))


def _direction(u: np.ndarray, v: np.ndarray) -> np.ndarray:
    """Degrees from 0 up to, but not including, 360. A calm has 0."""
    direction = np.asarray(np.arctan2(u, v))
    direction *= 180 / np.pi
    direction += 180
    direction[(direction >= 360) | (direction < 0) | ((u == 0) & (v == 0))] = 0
    return direction


def described_coordinates(data: xr.Dataset) -> xr.Dataset:
    """A copy whose coordinates have the attributes and encoding that CF asks for."""
    data = data.copy()
    for name, part in data.coords.variables.items():
        kept = {key: part.encoding[key] for key in ("calendar",) if key in part.encoding}
        part.encoding = kept | {"_FillValue": None}
        part.attrs = {
            key: value
            for key, value in part.attrs.items()
            if key != "bounds" and (key, str(value)) != ("standard_name", "unknown")
        }
        if part.dtype.kind == "M":
            part.attrs = {"standard_name": "time", "units_metadata": "leap_seconds: none"} | part.attrs
            part.encoding |= {
                "units": "seconds since 1970-01-01",
                "dtype": "float64",
                "calendar": "proleptic_gregorian",
            }
        if part.dims == (name,) and (axis := _AXES.get(part.attrs.get("standard_name", name))):
            part.attrs = {"axis": axis} | part.attrs
        if not {"standard_name", "long_name", "grid_mapping_name"} & set(part.attrs):
            part.attrs["long_name"] = str(name)
    return data
