"""A result's winds at another height, by the log law. It assumes neutral air, and the spread does not cover that."""

from __future__ import annotations

from dataclasses import dataclass
from numbers import Real

import numpy as np
import xarray as xr

from windfill.errors import InputError, notice
from windfill.geo.log_law import STANDARD_HEIGHT_M, roughness_m, speed_ratio
from windfill.products.on_target import target_of, values_on
from windfill.schema.anemometers import HEIGHT, HEIGHTS_M
from windfill.schema.cf import WIND_HEIGHT
from windfill.schema.targets import Target
from windfill.schema.units import parse_unit
from windfill.schema.winds import is_height, wind_pairs

MAX_ROUGHNESS_M = 3.0  # a city's centre
_POWERS = {"u": 1, "v": 1, "u_std": 1, "v_std": 1, "speed": 1, "uv_cov": 2}  # of the factor
_ATTRIBUTES = {"standard_name": "height", "long_name": "height of the wind above the ground or the sea", "units": "m"}
_CAVEAT = "by the log law, which assumes neutral air. The spread does not cover that assumption."


@dataclass(frozen=True)
class Hub:
    """The height wanted, and the roughness length: a number, a field on the target, or None for land's and sea's."""

    height_m: float | None = None
    roughness_m: float | xr.DataArray | None = None

    def __post_init__(self) -> None:
        height, (low, high) = self.height_m, HEIGHTS_M
        if height is None and self.roughness_m is not None:
            raise InputError("A roughness serves to bring the wind to a height. Give --to-height (height=) too.")
        if height is not None and not (isinstance(height, Real) and low <= height <= high):
            raise InputError(f"The height must be a number from {low:g} to {high:g} m, not {height!r}.")
        if height is not None and self.roughness_m is not None:
            _check_roughness(self.roughness_m, height)

    def lifted(self, wind: xr.Dataset, source: xr.Dataset) -> xr.Dataset:
        """The result `wind` of the standard `source`, at this height. Variables carried along stay as they are."""
        if self.height_m is None:
            return wind
        target = target_of(wind)
        factor = xr.Variable(target.dims, self.factor(target, source).astype(np.float32))
        factor = factor.squeeze() if target.single else factor
        scaled = {name: wind[name].variable * factor**power for name, power in _POWERS.items() if name in wind}
        for name, part in scaled.items():
            part.attrs = wind[name].attrs
        wind = wind.assign(scaled).drop_vars(_stated_heights(wind))
        wind.attrs = {name: value for name, value in wind.attrs.items() if name != WIND_HEIGHT}
        name = "height_above_ground" if "height" in {*wind.variables, *wind.dims} else "height"
        height = xr.Variable((), float(self.height_m), _ATTRIBUTES | {"positive": "up"}, {"_FillValue": None})
        record = f"from {_height_of(source):g} m, with a roughness of {self._roughness_words()}, {_CAVEAT}"
        return wind.assign_coords({name: height}).assign_attrs(windfill_height=record)

    def factor(self, target: Target, source: xr.Dataset) -> np.ndarray:
        """From the wind of the standard `source` to that at this height, at each point of the target."""
        if self.height_m is None:
            return np.ones(target.lat.shape)
        from_m, given = _height_of(source), self.roughness_m
        roughness = roughness_m(target.lat, target.lon) if given is None else values_on(target, given, "roughness")
        _check_roughness(xr.DataArray(roughness), from_m)
        notice(f"Bringing the winds from {from_m:g} m to {self.height_m:g} m {_CAVEAT}")
        return np.asarray(speed_ratio(from_m, self.height_m, roughness))

    def _roughness_words(self) -> str:
        if isinstance(self.roughness_m, xr.DataArray):
            return "the user's own at each point"
        return "open land or sea" if self.roughness_m is None else f"{self.roughness_m:g} m"


def at_stated_height(source: xr.Dataset, height_m: float | None) -> xr.Dataset:
    """A standard Dataset does not say which of a file's heights it was read at."""
    if height_m is None:
        return source
    return source.drop_vars(_stated_heights(source)).assign_coords(wind_height=((), height_m, _ATTRIBUTES))


def _check_roughness(roughness: object, height_m: float) -> None:
    """A field may have gaps, which give no wind."""
    is_field = isinstance(roughness, xr.DataArray) and roughness.dtype.kind in "fiu"
    values, most = np.asarray(roughness), min(MAX_ROUGHNESS_M, height_m / 2)
    if not (is_field or isinstance(roughness, Real)):
        raise InputError(f"The roughness must be a length in metres, or a DataArray of them, not {roughness!r}.")
    if (bad := ~((values > 0) & (values <= most) | (is_field & np.isnan(values)))).any():
        raise InputError(
            f"The roughness must be above 0 and at most {most:g} m for a wind at {height_m:g} m, not "
            f"{values[bad].flat[0]:g}. Open land has 0.03, and a forest about 1."
        )


def _stated_heights(data: xr.Dataset) -> list[str]:
    return [str(name) for name, part in data.u.coords.items() if not part.ndim and is_height(part)]


def _height_of(source: xr.Dataset) -> float:
    """That of a scalar coordinate or of the winds' former names, or else 10 m, as of anemometers brought there."""
    if HEIGHT in source.variables:
        return STANDARD_HEIGHT_M
    if stacked := [dim for dim in source.u.dims if is_height(source[dim]) and dim in source.coords]:
        raise InputError(f"The winds are at several heights. Select one along {stacked[0]}, as --height does.")
    stated = [source[name] for name in _stated_heights(source)]
    if not stated and WIND_HEIGHT in source.attrs:
        stated = [xr.DataArray(source.attrs[WIND_HEIGHT])]
    if not stated and not any(pair.height_m == STANDARD_HEIGHT_M for pair in wind_pairs(source.drop_vars(["u", "v"]))):
        return STANDARD_HEIGHT_M
    unit = parse_unit(stated[0].attrs.get("units", "m"), "elevation") if len(stated) == 1 else None
    if unit and HEIGHTS_M[0] <= (height_m := float(unit.convert(stated[0]))) <= HEIGHTS_M[1]:
        return height_m
    raise InputError(
        f"The winds are not at a known height from {HEIGHTS_M[0]:g} to {HEIGHTS_M[1]:g} m, so they cannot be brought "
        "to another. Give it as the only scalar coordinate of height: assign_coords(height=100)."
    )
