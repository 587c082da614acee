"""Brings u and v that lie half a cell apart to the same points."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import xarray as xr

from windfill.schema.vocabulary import meaning_of


def brought_together(u: xr.DataArray, v: xr.DataArray) -> tuple[xr.DataArray, xr.DataArray] | None:
    """Both on v's columns and u's rows, which are a C grid's centres. None if they are not staggered."""
    if u.ndim != v.ndim or u.ndim < 2:
        return None
    x_axis = -2 if _is_x(u, u.dims[-2]) else -1
    for axis in (-2, -1):
        moved, fixed = (u, v) if axis == x_axis else (v, u)
        source, target = moved.dims[axis], fixed.dims[axis]
        if source == target and moved[source].variable.equals(fixed[target].variable):
            continue
        if (position := _positions(moved, fixed, source, target, axis == x_axis)) is None:
            return None
        moved = _interpolated(moved, source, target, position)
        moved = moved.assign_coords({target: fixed[target].variable}) if target in fixed.coords else moved
        u, v = (moved, v) if axis == x_axis else (u, moved)
    return (u, v) if u.sizes == v.sizes else None


def _is_x(wind: xr.DataArray, dim: Hashable) -> bool:
    attrs, meaning = wind[dim].attrs, meaning_of(dim)
    said = f"{dim} {attrs.get('standard_name')} {attrs.get('units')}"
    return attrs.get("axis") == "X" or bool(meaning and meaning.role == "lon") or "lon" in said or "_east" in said


def _positions(
    moved: xr.DataArray, fixed: xr.DataArray, source: Hashable, target: Hashable, along_x: bool
) -> np.ndarray | None:
    """Where the wanted points lie along the source's axis, in cells. Past its last, a globe starts again."""
    count, surplus = moved.sizes[source], moved.sizes[source] - fixed.sizes[target]
    if abs(surplus) > 1 or count < 2:
        return None
    if source not in moved.coords or target not in fixed.coords:
        position = np.arange(fixed.sizes[target]) + surplus / 2
        return np.where((position > 0) & (position < count - 1), position, np.nan) if surplus else None
    if moved[source].dtype.kind not in "fiu" or fixed[target].dtype.kind not in "fiu":
        return None
    have, want = moved[source].values.astype(float), fixed[target].values.astype(float)
    if have[0] > have[-1]:
        have, want = -have, -want
    if along_x and np.isclose(count * np.ptp(have) / (count - 1), 360, rtol=1e-4):
        have, want = np.append(have, have[0] + 360), (want - have[0]) % 360 + have[0]
    position = np.interp(want, have, np.arange(len(have)), left=np.nan, right=np.nan)
    inside = position[np.isfinite(position)]
    is_staggered = len(inside) >= max(len(want) - 2, 1) and np.allclose(inside % 1, 0.5, atol=0.1)
    return position if is_staggered and (np.diff(have) > 0).all() else None


def _interpolated(wind: xr.DataArray, source: Hashable, target: Hashable, position: np.ndarray) -> xr.DataArray:
    wind = wind.drop_vars([name for name, part in wind.coords.items() if source in part.dims])
    below = np.nan_to_num(position).astype(int)
    first, second = (wind.isel({source: index % wind.sizes[source]}) for index in (below, below + 1))
    share = xr.Variable([source], (position - below).astype(np.float32))
    result = (first * (1 - share) + second * share).assign_attrs(wind.attrs)
    return result if source == target else result.rename({source: target})
