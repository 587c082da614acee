"""The wind at another height, in neutral air."""

from __future__ import annotations

from typing import Any

import numpy as np

from windfill.geo.terrain import land_fraction

STANDARD_HEIGHT_M = 10.0
SEA_ROUGHNESS_M = 0.0002
LAND_ROUGHNESS_M = 0.03  # open, level ground, where anemometers are meant to stand


def speed_ratio(from_m: Any, to_m: Any, roughness_length_m: Any) -> Any:
    """The wind at one height over that at another. It takes numbers, arrays or xarray's variables."""
    return np.log(to_m / roughness_length_m) / np.log(from_m / roughness_length_m)


def roughness_m(lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """That of sea or of land, and between them on a coast. NaN where there is no position."""
    lat, lon = np.broadcast_arrays(lat, lon)
    land = land_fraction(np.nan_to_num(lat).ravel(), np.nan_to_num(lon).ravel(), -1, smooth=True).reshape(lat.shape)
    return np.where(np.isfinite(lat + lon), SEA_ROUGHNESS_M * (LAND_ROUGHNESS_M / SEA_ROUGHNESS_M) ** land, np.nan)
