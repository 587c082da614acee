"""A variable's values as plain numbers, with NaN for those that its attributes rule out."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import xarray as xr

_RANGE = ("valid_range", "valid_min", "valid_max")
_PACKING = {"scale_factor", "add_offset"}
_FILLS = {"_FillValue", "missing_value"}
FLOAT_FILL = 9.9e36  # netCDF leaves 9.97e36 where nothing was written
_INTEGER_FILLS = {"i2": -32767, "u2": 65535, "i4": -2147483647, "u4": 4294967295}
_WIDEST_UNPACKED_RANGE = 400  # of a speed, a direction or a temperature


def decoded(data: xr.Dataset) -> xr.Dataset:
    """With pint's units as attributes, and unpacked if it was opened raw."""
    if quantities := {name: dequantified(part) for name, part in data.variables.items() if _is_quantity(part)}:
        data = data.assign(quantities).set_coords([name for name in quantities if name in data.coords])
    if any((_PACKING | _FILLS) & set(part.attrs) for part in data.variables.values()):
        data = xr.decode_cf(data, decode_times=False, decode_timedelta=False)
    return data


def dequantified(variable: xr.Variable) -> xr.Variable:
    if not _is_quantity(variable):
        return variable
    quantity = variable.data
    quantity = quantity.to("m/s") if quantity.is_compatible_with("m/s") else quantity
    return xr.Variable(variable.dims, quantity.magnitude, variable.attrs | {"units": f"{quantity.units:D}"})


def _is_quantity(variable: xr.Variable) -> bool:
    return hasattr(variable._data, "magnitude")  # `data` would read a file's variable into memory


def within_range(values: xr.DataArray) -> xr.DataArray:
    """With NaN outside any range that the attributes state, and for the default fill of packed integers."""
    low, high = _limits(values)
    fill = _integer_fill(values) if _PACKING & set(values.encoding) else None
    if values.dtype.kind not in "fiu" or (low, high, fill) == (-np.inf, np.inf, None):
        return values
    valid = (values >= low) & (values <= high)
    if fill is not None:
        valid &= abs(values - _unpacked(fill, values)) > _half_step(values)
    return _masked(values, valid)


def valid_values(values: xr.DataArray) -> xr.DataArray:
    """The same, and with NaN for netCDF's default fill of any type."""
    if values.dtype.kind == "f":
        values = within_range(values)
        return _masked(values, abs(values) < FLOAT_FILL)
    fill = _integer_fill(values)
    return within_range(values if fill is None else values.where(values != fill).assign_attrs(values.attrs))


def _masked(values: xr.DataArray, valid: xr.DataArray) -> xr.DataArray:
    """The range and the packing are spent, but the ties to other variables still hold."""
    result = values.where(valid)
    result.attrs = {key: value for key, value in values.attrs.items() if key not in _RANGE}
    result.encoding = {key: values.encoding[key] for key in ("coordinates", "grid_mapping") if key in values.encoding}
    return result


def _limits(values: xr.DataArray) -> tuple[float, float]:
    attrs = {name: _as_numbers(values.attrs[name]) for name in _RANGE if name in values.attrs}
    pair = np.ravel(attrs.get("valid_range", ()))
    given: Any = pair if len(pair) == 2 else (attrs.get("valid_min"), attrs.get("valid_max"))
    stated = np.array([limit for limit in given if isinstance(limit, int | float | np.number)])
    low, high = (
        float(limit) if isinstance(limit, int | float | np.number) else endless
        for limit, endless in zip(given, (-np.inf, np.inf), strict=True)
    )
    if values.encoding.get("_Unsigned") == "true" and stated.dtype.kind == "i":
        low, high = (limit % 256**stated.itemsize if np.isfinite(limit) else limit for limit in (low, high))
    if low >= high:  # a placeholder, such as 0 to 0
        return -np.inf, np.inf
    if not (len(stated) and _PACKING & set(values.encoding)):
        return low, high
    if _are_packed(stated, np.dtype(values.encoding.get("dtype", values.dtype))):
        low, high = sorted(_unpacked(limit, values) for limit in (low, high))
    return low - _half_step(values), high + _half_step(values)


def _as_numbers(limits: Any) -> Any:
    """Some programs write every attribute as text, such as "0, 75" or "75.f"."""
    if not isinstance(limits, str):
        return limits
    words = re.findall(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?", limits)
    numbers = [int(word) if word.lstrip("+-").isdigit() else float(word) for word in words]
    return numbers[0] if len(numbers) == 1 else numbers


def _are_packed(limits: np.ndarray, stored: np.dtype) -> bool:
    """CF gives the limits in the packed type. Files that break the rule mostly give unpacked floats."""
    if limits.dtype == stored or limits.dtype.kind == "f" or stored.kind == "f":
        return limits.dtype == stored
    fits = np.iinfo(stored).min <= limits.min() and limits.max() <= np.iinfo(stored).max
    return stored.itemsize == 1 or bool(fits and np.abs(limits).max() > _WIDEST_UNPACKED_RANGE)


def _integer_fill(values: xr.DataArray) -> int | None:
    stored = np.dtype(values.encoding.get("dtype", float))
    return None if _FILLS & set(values.encoding) else _INTEGER_FILLS.get(f"{stored.kind}{stored.itemsize}")


def _unpacked(number: float, values: xr.DataArray) -> float:
    return number * float(values.encoding.get("scale_factor", 1)) + float(values.encoding.get("add_offset", 0))


def _half_step(values: xr.DataArray) -> float:
    is_stepped = np.dtype(values.encoding.get("dtype", float)).kind in "iu"
    return abs(float(values.encoding.get("scale_factor", 1))) / 2 * is_stepped
