"""The structures of src/, as ctypes sees them. Each keeps alive the arrays that it points to."""

from __future__ import annotations

from ctypes import POINTER, Structure, c_float, c_int, c_longlong, c_void_p

import numpy as np
from numpy.typing import DTypeLike

from windfill.geo.rasters import LEVELS


def pointer(values: np.ndarray | None, dtype: DTypeLike) -> c_void_p | None:
    """To the values in that type and in C's order. They are copied only if they are not."""
    if values is None:
        return None
    array = np.ascontiguousarray(values, dtype)
    address = c_void_p(array.ctypes.data)
    vars(address)["array"] = array
    return address


class _Keeping(Structure):
    def __init__(self, *fields: object) -> None:
        super().__init__(*fields)
        self._kept = fields


class Layer(_Keeping):
    _fields_ = [("weight", c_void_p), ("bias", c_void_p), ("outputs", c_int), ("inputs", c_int)]


class Weights(_Keeping):
    _fields_ = [("layers", Layer * 33), ("widths_cells", c_float * 3)]


class Rasters(_Keeping):
    _fields_ = [("coast", c_void_p), ("levels", c_void_p * (3 * LEVELS)), ("rows", c_int * (1 + LEVELS))]


class SiteTables(_Keeping):
    _fields_ = [("scalars", c_void_p), ("slopes", c_void_p), ("axes", c_void_p)]


class Places(_Keeping):
    _fields_ = [("points", c_void_p), ("east", c_void_p), ("sites", SiteTables)]


class Job(_Keeping):
    _fields_ = [
        ("weights", POINTER(Weights)),
        ("rasters", POINTER(Rasters)),
        *((name, Places) for name in ("stations", "targets")),
        *((name, c_longlong) for name in ("station_count", "target_count")),
        *((name, c_void_p) for name in ("frames", "half_width_km", "context", "first_pair", "target")),
        *((name, c_void_p) for name in ("winds", "report_error", "background_at_stations", "background_at_targets")),
        *((name, c_float) for name in ("obs_error", "background_km")),
    ]
