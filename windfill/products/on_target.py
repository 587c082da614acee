"""Targets for the products, and a user's own numbers on them."""

from __future__ import annotations

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.schema.targets import Target, TargetRequest


def target_of(wind: xr.Dataset) -> Target:
    """The points of a result."""
    return TargetRequest(wind[["u"]]).over(np.empty(0), np.empty(0))


def values_on(target: Target, given: object, what: str) -> np.ndarray:
    """In the target's shape: one number, an array of that shape, or a DataArray on the target's coordinates."""
    shape = target.lat.shape
    try:
        if isinstance(given, xr.DataArray):
            given = given.sel({dim: target.coords[dim].values for dim in given.indexes if _differs(given, target, dim)})
            given = given.variable.set_dims(dict(zip(target.dims, shape, strict=True))).values
        values = np.asarray(given, float)
        if values.shape in ((), shape):
            return np.broadcast_to(values, shape)
    except (KeyError, TypeError, ValueError):
        pass
    raise InputError(
        f"The {what} must be numbers on the target's own coordinates, along {target.dims} with the shape {shape}. "
        "To bring a field there, use its interp_like."
    )


def _differs(given: xr.DataArray, target: Target, dim: object) -> bool:
    return dim in target.coords and not np.array_equal(given[dim], target.coords[dim])
