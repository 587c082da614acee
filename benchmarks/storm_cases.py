"""Made-up storms at sea, whose true wind is known: a model beside `gp` on the same noisy reports.

    python benchmarks/storm_cases.py [MODEL]

Their shapes are not among those of training.
"""

from __future__ import annotations

import sys
from collections.abc import Callable

import numpy as np
import xarray as xr

import windfill  # noqa: F401
from windfill.geo.sphere import Frame, east_vectors, lat_lon

Field = Callable[[np.ndarray], np.ndarray]  # x + i y in km, to the wind in m/s in the northern hemisphere
_NETWORKS = 8
_REPORT_ERROR = 1.0  # m/s


def holland(peak: float, radius_km: float, b: float) -> Field:
    """Holland's (1980) cyclostrophic profile, turned 20° inwards."""

    def field(xy: np.ndarray) -> np.ndarray:
        steepness = (radius_km / abs(xy)) ** b
        return peak * (steepness * np.exp(1 - steepness)) ** 0.5 * np.exp(1j * (np.angle(xy) + np.radians(110)))

    return field


def cold_front(xy: np.ndarray) -> np.ndarray:
    """A veer of 90°, and a rise from 10 to 16 m/s, over some 25 km."""
    behind = 0.5 - np.arctan((xy.real - 0.4 * xy.imag) / 6) / np.pi
    return (10 + 6 * behind) * np.exp(1j * np.radians(50 - 90 * behind))


CASES = {
    "50 m/s cyclone, 60 stations": (holland(50, 50, 1.5), 60, 22),
    "50 m/s cyclone, 200 stations": (holland(50, 50, 1.5), 200, 22),
    "the same in the south": (holland(50, 50, 1.5), 200, -22),
    "28 m/s low, 200 stations": (holland(28, 90, 1.2), 200, 45),
    "cold front, 200 stations": (cold_front, 200, 45),
}


def on_the_sphere(xy: np.ndarray, winds: np.ndarray, lat: float) -> xr.Dataset:
    """In the mid-Pacific, and mirrored in the south."""
    xy, winds = (xy, winds) if lat > 0 else (xy.conj(), winds.conj())
    frame = Frame.at(lat, -140 if lat > 0 else -110)
    lats, lons = lat_lon(frame.unproject(xy))
    winds = winds / frame.turn(frame.unproject(xy), east_vectors(lons))
    parts = {name: ("station", part, {"units": "m/s"}) for name, part in (("u", winds.real), ("v", winds.imag))}
    return xr.Dataset(parts, {"lat": ("station", lats), "lon": ("station", lons)})


def compare(field: Field, count: int, lat: float, model: str) -> str:
    """Stations lie at random in a square of 640 km. The middle 400 km are scored."""
    random, squares, peaks = np.random.default_rng(0), [], []
    for _ in range(_NETWORKS):
        sites, cells = (random.uniform(-km, km, (n, 2)) @ [1, 1j] for n, km in ((count, 320), (2000, 200)))
        noise = random.normal(0, _REPORT_ERROR, (count, 2)) @ [1, 1j]
        reports, truth = on_the_sphere(sites, field(sites) + noise, lat), on_the_sphere(cells, field(cells), lat)
        ours, gp = (reports.steercnp.infer(truth, model=name) for name in (model, "gp"))
        squares.append([((wind.u - truth.u) ** 2 + (wind.v - truth.v) ** 2).mean() for wind in (ours, gp)])
        peaks.append(ours.speed.max() / abs(field(sites)).max())
    rmse, gp_rmse = np.mean(squares, 0) ** 0.5
    return f"rmse {rmse:.2f}  gp {gp_rmse:.2f}  ratio {rmse / gp_rmse:.3f}  peak kept {np.mean(peaks):.3f}"


if __name__ == "__main__":
    for name, case in CASES.items():
        print(f"{name:30}", compare(*case, (*sys.argv[1:], "default")[0]), flush=True)
