"""The map under the wind: its projection, extent, coasts and gridlines, and directions on it."""

from __future__ import annotations

from functools import cache
from pathlib import Path

import cartopy.crs as ccrs
import numpy as np
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from windfill.geo.regular import bounding_box
from windfill.geo.sphere import Frame, lat_lon, wrap_longitude

OUTLINES_FILE = Path(__file__).parent.parent / "assets" / "outlines.npz"
_DEGREES = ccrs.PlateCarree()
_STEP_KM = 0.5  # for derivatives of the projection


def suitable_projection(lat: np.ndarray, lon: np.ndarray) -> ccrs.Projection:
    """A conformal projection, unless the points span the world."""
    west, south, east, north = bounding_box(lat, lon)
    middle = ((west + east) / 2 + 180) % 360 - 180
    if east - west > 150 or max(north, -south) > 84:
        if south > 20:
            return ccrs.NorthPolarStereo(middle)
        return ccrs.SouthPolarStereo(middle) if north < -20 else ccrs.Robinson(middle)
    if (
        south * north <= 0
        or abs(south + north) < 40
        or (east - west < 25 and north - south < 20 and max(north, -south) < 72)
    ):
        return ccrs.Mercator(middle, max(south - 10, -85), min(north + 10, 85))
    parallels = south + (north - south) / 6, north - (north - south) / 6
    return ccrs.LambertConformal(middle, (south + north) / 2, standard_parallels=parallels, cutoff=-30 * np.sign(north))


def to_map(projection: ccrs.Projection, lat: np.ndarray, lon: np.ndarray) -> np.ndarray:
    """x + i y; NaN off the map."""
    xy = projection.transform_points(_DEGREES, np.asarray(lon, float).ravel(), np.asarray(lat, float).ravel())[:, :2]
    xy[~np.isfinite(xy).all(1)] = np.nan
    return np.asarray(xy[:, 0] + 1j * xy[:, 1]).reshape(np.shape(lat))


def from_map(projection: ccrs.Projection, xy: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Latitudes and longitudes; NaN off the earth."""
    lon, lat = _DEGREES.transform_points(projection, xy.real.ravel(), xy.imag.ravel()).T[:2]
    real = np.abs(to_map(projection, lat, lon) - xy.ravel()) < 1e-3 * np.ptp(projection.x_limits)
    return np.where(real, lat, np.nan).reshape(xy.shape), np.where(real, lon, np.nan).reshape(xy.shape)


def map_axes(projection: ccrs.Projection, lat: np.ndarray, lon: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Where a step east and a step north go on the map, each as x + i y.

    cartopy's own vector transform takes u as degrees of longitude, which bends the arrows.
    """
    frames, here = Frame.at(lat, lon), to_map(projection, lat, lon)

    def step(direction: complex) -> np.ndarray:
        ahead, behind = (
            sign * (to_map(projection, *lat_lon(frames.unproject(np.array(sign * direction * _STEP_KM)))) - here)
            for sign in (1, -1)
        )
        return np.where(np.abs(ahead) < 2 * np.abs(behind), ahead, behind)  # a step may cross the map's cut

    return step(1), step(1j)


def turn_into_map(winds: np.ndarray, east: np.ndarray, north: np.ndarray) -> np.ndarray:
    """East + i north winds along the map's axes, with their own speeds."""
    drawn = winds.real * east + winds.imag * north
    return np.asarray(np.exp(1j * np.angle(drawn)) * np.abs(winds))


def fit_extent(ax: GeoAxes, lat: np.ndarray, lon: np.ndarray, margin: float) -> None:
    """Show the points, with a `margin` as a share of their extent."""
    projection, xy = ax.projection, to_map(ax.projection, lat, lon)
    xy = xy[np.isfinite(xy)]
    pad = max(
        margin * max(np.ptp(xy.real), np.ptp(xy.imag)),
        0 if np.ptp(xy.real) * np.ptp(xy.imag) else np.ptp(projection.x_limits) / 2000,
    )
    for part, limits, set_limits in (
        (xy.real, projection.x_limits, ax.set_xlim),
        (xy.imag, projection.y_limits, ax.set_ylim),
    ):
        low, high = max(part.min() - pad, limits[0]), min(part.max() + pad, limits[1])
        set_limits(limits if high - low > 0.97 * np.ptp(limits) else (low, high))


def draw_outlines(ax: GeoAxes, lat: np.ndarray, lon: np.ndarray) -> None:
    """Coasts, borders and labelled gridlines, for a map that shows the points `lat`, `lon`."""
    west, south, east, north = bounding_box(lat, lon)
    small = max(north - south, (east - west) / 2) < 18
    margin, (left, right), (bottom, top) = 1 + (north - south) / 10, ax.get_xlim(), ax.get_ylim()
    for name, colour, width in (("borders", "0.45", 0.4), ("coast_fine" if small else "coast", "0.2", 0.55)):
        start, end = _segments(name)
        near = (start[:, 1] > south - margin) & (start[:, 1] < north + margin)
        a, b = (to_map(ax.projection, part[near, 1], part[near, 0]) for part in (start, end))
        seen = (np.abs((a + b).real - left - right) < 1.2 * (right - left)) & (
            np.abs((a + b).imag - top - bottom) < 1.2 * (top - bottom)
        )
        kept = np.flatnonzero(seen & (np.abs(a - b) < np.ptp(ax.projection.x_limits) / 10))
        runs = np.split(kept, np.flatnonzero(a[kept[1:]] != b[kept[:-1]]) + 1) if len(kept) else []
        lines = [np.append(a[run], b[run[-1]]).view(float).reshape(-1, 2) for run in runs]
        ax.add_collection(LineCollection(lines, colors=colour, linewidths=width, zorder=2), autolim=False)
    polar = isinstance(ax.projection, ccrs.Stereographic)
    steps = [1, 2, 3, 6, 10] if east - west > 100 else [1, 2, 5, 10]
    meridians = MaxNLocator(12 if polar else 8, steps=steps).tick_values(west, east)
    parallels = MaxNLocator(5 if polar else 7, steps=steps).tick_values(south, north)
    grid = ax.gridlines(
        xlocs=np.unique(wrap_longitude(meridians)),
        ylocs=[parallel for parallel in parallels if abs(parallel) < 90],
        draw_labels=True,
        x_inline=False,
        y_inline=polar,
        rotate_labels=False,
        linewidth=0.4,
        color="0.4",
        alpha=0.5,
        linestyle=":",
    )
    grid.top_labels = grid.right_labels = False
    grid.left_labels = "x" if polar else "y"
    grid.bottom_labels = "x"
    grid.xlabel_style = grid.ylabel_style = {"size": 8}


@cache
def _segments(name: str) -> tuple[np.ndarray, np.ndarray]:
    """The (lon, lat) of each segment's start and end."""
    with np.load(OUTLINES_FILE) as stored:
        points, lengths = np.cumsum(stored[name], axis=1).T / 1000, stored[f"{name}_lengths"]
    joined = np.ones(len(points) - 1, bool)
    joined[np.cumsum(lengths)[:-1] - 1] = False
    on_cut = (np.abs(points[:, 0]) > 179.99) | (points[:, 1] < -89.9)  # where the polygons are closed, not coasts
    joined &= ~(on_cut[:-1] & on_cut[1:])
    return points[:-1][joined], points[1:][joined]
