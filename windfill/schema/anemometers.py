"""What stations may say of their instruments: `anemometer_height` and `report_error`."""

from __future__ import annotations

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.geo.log_law import STANDARD_HEIGHT_M, roughness_m, speed_ratio
from windfill.schema.units import parse_unit

HEIGHT, ERROR = "anemometer_height", "report_error"
HEIGHTS_M = 0.5, 300.0  # the log law holds, roughly, between these


def at_standard_height(stations: xr.Dataset) -> xr.Dataset:
    """Standard stations, with their winds and errors brought to 10 m. A height that is NaN counts as 10 m."""
    if HEIGHT not in stations.variables:
        return stations
    height_m = _in_standard_unit(stations, HEIGHT, "elevation")
    height_m = xr.apply_ufunc(checked_heights, height_m, dask="parallelized", output_dtypes=[float])
    roughness = xr.apply_ufunc(roughness_m, stations.lat.variable, stations.lon.variable)
    factor = speed_ratio(height_m, STANDARD_HEIGHT_M, roughness).fillna(1).astype(np.float32)
    scaled = {name: stations[name].variable * factor for name in "uv"}
    for name, part in scaled.items():
        part.attrs = stations[name].attrs
    if ERROR in stations.variables:
        scaled[ERROR] = _in_standard_unit(stations, ERROR, "speed") * factor
        scaled[ERROR].attrs = {"units": "m s-1"}
    return stations.drop_vars([HEIGHT, *scaled]).assign(scaled)


def report_error(stations: xr.Dataset) -> xr.Variable | None:
    """In m/s, and 0 where it is not known."""
    if ERROR not in stations.variables:
        return None
    error = _in_standard_unit(stations, ERROR, "speed")
    return xr.apply_ufunc(_checked_errors, error, dask="parallelized", output_dtypes=[float])


def checked_heights(height_m: np.ndarray) -> np.ndarray:
    if (bad := (height_m < HEIGHTS_M[0]) | (height_m > HEIGHTS_M[1])).any():
        raise InputError(
            f"An {HEIGHT} must be {HEIGHTS_M[0]:g} to {HEIGHTS_M[1]:g} m above the ground or the sea, not "
            f"{height_m[bad].flat[0]:g}. Leave it blank (NaN) where it is not known."
        )
    return height_m.astype(float)


def _checked_errors(error: np.ndarray) -> np.ndarray:
    if (bad := (error < 0) | np.isinf(error)).any():
        raise InputError(
            f"A {ERROR} must be finite and at least 0, not {error[bad].flat[0]:g}. Leave it blank (NaN) for none."
        )
    return np.asarray(np.nan_to_num(error.astype(float)))


def _in_standard_unit(stations: xr.Dataset, name: str, role: str) -> xr.Variable:
    """The interface defines these two in m and in m/s, so only another unit need be stated."""
    variable = stations[name].variable.to_base_variable()
    if variable.dtype.kind not in "fiu" or not set(variable.dims) <= set(stations.u.dims):
        raise InputError(f"{name} must be numbers on the winds' dimensions {stations.u.dims}, or on some of them.")
    if "units" not in variable.attrs:
        return variable
    if (unit := parse_unit(variable.attrs["units"], role)) is None:
        raise InputError(f"{name} has the unknown units {variable.attrs['units']!r}. Give it in metres or m/s.")
    return unit.convert(variable)
