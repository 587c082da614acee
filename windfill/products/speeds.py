"""Expected speed and power, quantiles and exceedance, from a result's mean and spread. Lazy results stay lazy."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
import xarray as xr

from windfill.errors import InputError
from windfill.products.speed_law import EVEN_MIX, SpeedLaw

AIR_DENSITY = 1.225  # kg/m³
TAIL_DOFS = 6.0, 100.0  # of Student's t, in a calm and in a steady wind; chosen on the training stations
EXPECTED = ("speed_mean", "power_density")
_DOF_ATTRIBUTE = "windfill_student_t_dof"
_MIX = (
    "The errors follow a mix of two Student's t, each with the stated covariance. The first has the share "
    f"1 / (1 + (speed / ({EVEN_MIX} s))^4), where s^2 = (u_std^2 + v_std^2) / 2."
)
_MOMENTS = ("u", "v", "u_std", "v_std", "uv_cov")
_POINTS_AT_ONCE = 2048  # so that the quadrature's tables stay in a processor's cache
_ATTRIBUTES = {
    "speed_mean": {"standard_name": "wind_speed", "long_name": "expected wind speed", "units": "m s-1"},
    "power_density": {"long_name": f"expected wind power density at {AIR_DENSITY} kg m-3", "units": "W m-2"},
    "speed_quantile": {"long_name": "quantile of the wind speed", "units": "m s-1"},
    "exceedance": {"long_name": "chance that the wind speed is above the threshold", "units": "1"},
    "quantile": {"long_name": "chance of a lower wind speed", "units": "1"},
    "threshold": {"long_name": "wind speed threshold", "units": "m s-1"},
}

Levels = float | Sequence[float] | np.ndarray


def with_speeds(wind: xr.Dataset) -> xr.Dataset:
    """The result with `speed_mean` and `power_density`, if it has a spread. Variables of those names stay."""
    if not set(_MOMENTS) <= set(wind.data_vars):
        return wind
    wind = wind.assign_attrs({_DOF_ATTRIBUTE: list(_dofs(wind)), "windfill_tails": _MIX})
    both = _at_each_point(wind, _speed_and_power, "moment", 2)
    fields = {name: both[..., k] for k, name in enumerate(EXPECTED) if name not in {*wind.variables, *wind.dims}}
    return wind.assign({name: _described(field, name, wind) for name, field in fields.items()})


def without_speeds(wind: xr.Dataset) -> xr.Dataset:
    """Less what was carried along from an earlier result: it belongs to a spread that is gone."""
    named = [name for name in _ATTRIBUTES if name in wind.data_vars]
    return wind.drop_vars([name for name in named if wind[name].attrs["long_name"] == _ATTRIBUTES[name]["long_name"]])


def speed_quantile(wind: xr.Dataset, levels: Levels) -> xr.DataArray:
    values = checked_quantiles(levels)
    return _along(wind, partial(_quantiles, values.ravel()), "speed_quantile", "quantile", values)


def exceedance(wind: xr.Dataset, speeds: Levels) -> xr.DataArray:
    values = checked_thresholds(speeds)
    return _along(wind, partial(_exceedances, values.ravel()), "exceedance", "threshold", values)


def checked_quantiles(levels: Levels) -> np.ndarray:
    return _numbers(levels, "A quantile must lie from 0 to 1", 1)


def checked_thresholds(speeds: Levels) -> np.ndarray:
    return _numbers(speeds, "A speed to exceed must be finite and at least 0 m/s", 1e6)


def _speed_and_power(law: SpeedLaw) -> list[np.ndarray]:
    speed, cube = law.moments()
    return [speed, AIR_DENSITY / 2 * cube]


def _quantiles(levels: np.ndarray, law: SpeedLaw) -> list[np.ndarray]:
    nothing = 0 * (law.speed + law.xx)  # NaN where the wind is
    return [law.quantile(float(q)) if 0 < q < 1 else nothing + (np.inf if q else 0) for q in levels]


def _exceedances(speeds: np.ndarray, law: SpeedLaw) -> list[np.ndarray]:
    return [law.exceedance(float(speed)) for speed in speeds]


def _numbers(levels: Levels, rule: str, highest: float) -> np.ndarray:
    values = np.asarray(levels)
    if (
        values.dtype.kind not in "fiu"
        or values.ndim > 1
        or not values.size
        or not ((values >= 0) & (values <= highest)).all()
    ):
        raise InputError(f"{rule}, as a number or a list of them, not {levels!r}.")
    return values.astype(float)


def _along(
    wind: xr.Dataset, function: Callable[[SpeedLaw], list[np.ndarray]], name: str, dim: str, values: np.ndarray
) -> xr.DataArray:
    """A field with `values` along `dim`, which is a scalar coordinate for a single number."""
    if missing := [name for name in _MOMENTS if name not in wind]:
        raise InputError(
            f"These winds have no spread ({', '.join(missing)} are missing). Use a result of infer, or of regrid "
            "with the method steercnp."
        )
    if dim in wind.u.dims:
        raise InputError(f"These winds already have a dimension {dim!r}. Rename it.")
    levels = xr.Variable(dim, values.ravel(), _ATTRIBUTES[dim], {"_FillValue": None})
    each = _described(_at_each_point(wind, function, dim, values.size).transpose(dim, ...), name, wind)
    field = xr.DataArray(each, {**wind.u.coords, dim: levels}, name=name)
    return field if values.ndim else field.squeeze(dim)


def _at_each_point(
    wind: xr.Dataset, function: Callable[[SpeedLaw], list[np.ndarray]], dim: str, size: int
) -> xr.Variable:
    values: xr.Variable = xr.apply_ufunc(
        partial(_in_pieces, function, _dofs(wind), size),
        *(wind[name].variable for name in _MOMENTS),
        output_core_dims=[[dim]],
        dask="parallelized",
        output_dtypes=[np.float32],
        dask_gufunc_kwargs={"output_sizes": {dim: size}},
    )
    return values


def _dofs(wind: xr.Dataset) -> tuple[float, float]:
    dofs = np.ravel(wind.attrs.get(_DOF_ATTRIBUTE, TAIL_DOFS))
    if dofs.dtype.kind not in "fiu" or dofs.size not in (1, 2) or not ((dofs >= 4) & (dofs <= 1000)).all():
        raise InputError(f"The attribute {_DOF_ATTRIBUTE} must be one or two numbers from 4 to 1000, not {dofs}.")
    return float(dofs[0]), float(dofs[-1])


def _in_pieces(
    function: Callable[[SpeedLaw], list[np.ndarray]], dofs: tuple[float, float], size: int, *moments: np.ndarray
) -> np.ndarray:
    flat, shape = [part.ravel() for part in np.broadcast_arrays(*moments)], np.broadcast(*moments).shape
    result = np.empty((size, len(flat[0])), np.float32)
    for start in range(0, len(flat[0]), _POINTS_AT_ONCE):
        piece = np.s_[start : start + _POINTS_AT_ONCE]
        u, v, u_std, v_std, uv_cov = (part[piece].astype(float) for part in flat)
        with np.errstate(invalid="ignore", over="ignore"):
            result[:, piece] = function(SpeedLaw.of(u, v, u_std, v_std, uv_cov, dofs))
    return np.moveaxis(result.reshape(size, *shape), 0, -1)


def _described(field: xr.Variable, name: str, wind: xr.Dataset) -> xr.Variable:
    mapping = wind.u.attrs.get("grid_mapping") or wind.u.encoding.get("grid_mapping")
    return xr.Variable(field.dims, field.data, _ATTRIBUTES[name] | ({"grid_mapping": mapping} if mapping else {}))
