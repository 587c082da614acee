"""The field that a map shades in place of the speed."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import xarray as xr
from matplotlib.ticker import MaxNLocator

from windfill.errors import InputError, notice
from windfill.products.speeds import EXPECTED, with_speeds
from windfill.schema.units import is_bearing

_SHADED = "windfill_shaded"
_UNITS = {"m s-1": "m/s", "m2 s-2": "m²/s²", "W m-2": "W/m²"}


@dataclass(frozen=True)
class Shading:
    """A variable of the data that are drawn, and how."""

    name: str
    label: str
    colours: str = "YlGnBu"


def with_shading(data: xr.Dataset, field: object) -> tuple[xr.Dataset, Shading | None]:
    """The data with `field`, a name or a DataArray, as a variable on their own dimensions."""
    if field is None:
        return data, None
    values = _named(data, field) if isinstance(field, str) else field
    if not isinstance(values, xr.DataArray) or values.dtype.kind not in "fiub":
        raise InputError("The field to draw must be a variable's name, or a DataArray of numbers.")
    if is_bearing(values.name, values.attrs):
        raise InputError(f"{values.name} is an angle, which shading would misdraw near north. The arrows show it.")
    levels = [dim for dim in ("quantile", "threshold") if dim in values.dims]
    if several := [dim for dim in levels if values.sizes[dim] > 1]:
        notice(f"Drawing the first {' and '.join(several)}.")
    values = values.isel(dict.fromkeys(levels, 0))
    data = _at_the_same_points(data, values)
    shaded = values.variable.astype(float) * (100 if _is_chance(values) else 1)
    return data.assign({_SHADED: (shaded.dims, shaded.data)}), _style(values)


def _named(data: xr.Dataset, name: str) -> xr.DataArray:
    data = with_speeds(data) if name in EXPECTED else data  # a file of an earlier release has only the spread
    if name not in data.data_vars:
        hint = {"exceedance": " Ask for it with --exceed SPEED.", "speed_quantile": " Ask for it with --quantile Q."}
        raise InputError(
            f"There is no field {name!r} to draw, among {', '.join(map(str, data.data_vars))}.{hint.get(name, '')}"
        )
    return data[name]


def _at_the_same_points(data: xr.Dataset, values: xr.DataArray) -> xr.Dataset:
    """Where the field is of one time or member, the arrows are of that one too."""
    chosen = {dim: values[dim].values for dim in data.indexes if dim in values.coords and not values[dim].ndim}
    try:
        data = data.sel(chosen)
        xr.align(data, values, join="exact", copy=False)
        if set(values.dims) <= set(data.dims):
            return data
    except (KeyError, ValueError):
        pass
    raise InputError(f"The field to draw must be on the wind's own points and times. It is on {dict(values.sizes)}.")


def _is_chance(values: xr.DataArray) -> bool:
    return values.name == "exceedance" and "threshold" in values.coords and values.attrs.get("units") == "1"


def _style(values: xr.DataArray) -> Shading:
    if _is_chance(values):
        return Shading(_SHADED, f"chance of more than {float(values.threshold):g} m/s (%)", "BuPu")
    if values.name == "speed_quantile" and "quantile" in values.coords:
        return Shading(_SHADED, f"{100 * float(values['quantile']):g}% quantile of the wind speed (m/s)")
    words, unit = str(values.attrs.get("long_name", values.name or "")), str(values.attrs.get("units", ""))
    if values.name == "power_density" and unit == "W m-2":
        return Shading(_SHADED, "expected power density (W/m²)", "YlOrRd")
    return Shading(_SHADED, f"{words} ({_UNITS.get(unit, unit)})" if unit else words)


def round_range(values: np.ndarray) -> tuple[float, float]:
    """From zero, unless the values go below it or stay far above it, as a pressure's do."""
    values = values[np.isfinite(values)]
    low, high = np.percentile(values, [0.5, 99.5]) if len(values) else (0, 1)
    low = 0 if 0 <= low <= 0.8 * high else low
    ticks = MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(low, max(high, low + 0.5))
    return float(ticks[0]), float(ticks[-1])
