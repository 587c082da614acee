"""Made-up wind fields on the sphere, whose truth is known everywhere."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from windfill.errors import InputError
from windfill.geo import regular
from windfill.geo.sphere import EARTH_RADIUS_KM, Frame
from windfill.models.kernels import KERNELS, Part, div_free, rbf
from windfill.schema.cf import ATTRIBUTES, global_attributes

MAX_VALUES = 5_000_000  # hours x cells
_WAVES = 1000
_CELLS_AT_ONCE = 2000


def synthetic_wind(
    kernel: str = "div-free",
    *,
    length_km: float = 300.0,
    std_m_s: float = 4.0,
    bbox: Sequence[float] = (-45.0, 35.0, -25.0, 50.0),
    resolution: float = 0.25,
    hours: int = 1,
    seed: int = 0,
) -> xr.Dataset:
    """`u` and `v` on (time, lat, lon), drawn from a GP with `kernel`: rbf, curl-free, div-free or helmholtz.

    `std_m_s` is that of each component. The hours are independent. A field is a sum of random waves,
    so its divergence or curl on the sphere is exactly zero, and a seed gives the same field on any grid.
    """
    if kernel not in KERNELS:
        raise InputError(f"Unknown kernel {kernel!r}. Use one of {', '.join(KERNELS)}.")
    if not (0 < length_km < math.inf and 0 < std_m_s < math.inf and hours >= 1 and seed >= 0):
        raise InputError("length_km, std_m_s and hours must be positive, and the seed at least 0.")
    lat, lon = regular.regular_axes(regular.checked_box(bbox), resolution)
    if hours * lat.size * lon.size > MAX_VALUES:
        raise InputError(f"Hours x cells may be at most {MAX_VALUES:,}. Use fewer hours or a coarser resolution.")
    frames, parts = Frame.at(*(part.ravel() for part in np.meshgrid(lat, lon, indexing="ij"))), KERNELS[kernel]
    generator = np.random.default_rng(seed)
    winds = np.array([sum(_draw(part, frames, length_km, generator) for part in parts) for _ in range(hours)])
    winds = winds.reshape(hours, lat.size, lon.size) * std_m_s / len(parts) ** 0.5
    dims = "time", "lat", "lon"
    return xr.Dataset(
        {"u": (dims, winds.real, ATTRIBUTES["u"]), "v": (dims, winds.imag, ATTRIBUTES["v"])},
        {
            "time": pd.date_range("2000-01-01", periods=hours, freq="h"),
            "lat": ("lat", lat, ATTRIBUTES["lat"]),
            "lon": ("lon", lon, ATTRIBUTES["lon"]),
        },
        global_attributes("Synthetic wind") | {"kernel": kernel, "length_km": length_km, "std_m_s": std_m_s},
    )


def thin(field: xr.Dataset, count: int, *, noise_m_s: float = 0.0, seed: int = 0) -> xr.Dataset:
    """`count` random cells of a grid with `u`, `v`, `lat` and `lon`, as stations with Gaussian errors."""
    if missing := {"u", "v", "lat", "lon"} - set(field.variables):
        raise InputError(f"The field has no {', '.join(sorted(missing))}. Open it with windfill.open_grid.")
    cells = xr.broadcast(field.lat, field.lon)[0]
    if not (1 <= count <= cells.size and 0 <= noise_m_s < math.inf and seed >= 0):
        raise InputError(f"count must be from 1 to {cells.size:,}, and noise_m_s and the seed at least 0.")
    generator = np.random.default_rng(seed)
    chosen = np.unravel_index(generator.choice(cells.size, count, replace=False), cells.shape)
    stations = field.isel({dim: xr.Variable("station", index) for dim, index in zip(cells.dims, chosen, strict=True)})
    for name in ("u", "v"):
        wind = stations[name]
        stations[name] = wind.copy(data=wind.data + generator.normal(0, noise_m_s, wind.shape))
    return stations


def _draw(part: Part, frames: Frame, length_km: float, generator: np.random.Generator) -> np.ndarray:
    """East + i north winds of unit variance. Waves in space whose amplitudes lie along them are a gradient."""
    wave_numbers = generator.standard_normal((3, _WAVES))  # per length
    amplitudes = generator.standard_normal((3, _WAVES)) if part is rbf else wave_numbers
    phases = generator.uniform(0, 2 * np.pi, _WAVES)
    blocks = np.array_split(frames.origin * (EARTH_RADIUS_KM / length_km), len(frames.origin) // _CELLS_AT_ONCE + 1)
    flow = np.concatenate([np.cos(block @ wave_numbers + phases) @ amplitudes.T for block in blocks])
    wind = (flow * (frames.x_axis + 1j * frames.y_axis)).sum(-1) * (2 / _WAVES) ** 0.5
    return np.asarray(1j * wind if part is div_free else wind)
