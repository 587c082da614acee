"""Finds the height of the ground in a Dataset, and says when it cannot be used."""

from __future__ import annotations

from collections.abc import Hashable

import xarray as xr

from windfill.schema.positions import find_variable, loaded
from windfill.schema.units import parse_unit, required_unit
from windfill.schema.values import dequantified
from windfill.schema.vocabulary import says_above_ground

ELEVATIONS_M = (-450, 8900)  # the Dead Sea to Everest


def find_elevation(data: xr.Dataset, within: set[Hashable]) -> xr.DataArray | None:
    """Ground heights in metres, where the data give them with a unit."""
    name = find_variable(data, "elevation", within)
    if name is None:
        return None
    heights = xr.DataArray(dequantified(data[name].variable), name=name)  # not yet read: a grid's may be large
    return None if _objection(heights) else _in_metres(loaded(heights))


def unused_elevation(data: xr.Dataset, within: set[Hashable]) -> str:
    """Words on what `find_elevation` leaves out, or none."""
    name = find_variable(data, "elevation", within)
    if name is None or (heights := loaded(data[name])).isnull().all():
        return ""
    if objection := _objection(heights):
        return f"{name} is not used, as {objection}"
    return f"{name} is not used where it is impossible" if _in_metres(heights).count() < heights.count() else ""


def _in_metres(heights: xr.DataArray) -> xr.DataArray:
    metres: xr.DataArray = required_unit(heights.attrs["units"], "elevation").convert(heights)
    return metres.where((metres > ELEVATIONS_M[0]) & (metres < ELEVATIONS_M[1]))


def _objection(variable: xr.DataArray) -> str:
    if any(map(says_above_ground, (variable.name, variable.attrs.get("units"), variable.attrs.get("long_name")))):
        return "it is a height above the ground"
    if variable.dtype.kind not in "fiu":
        return "it holds text"
    unit = parse_unit(variable.attrs.get("units", ""), "elevation")
    return "" if unit else "it has no known unit, such as m or ft"
