"""Wind maps."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

import cartopy.crs as ccrs
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import xarray as xr
from cartopy.mpl.geoaxes import GeoAxes
from matplotlib.axes import Axes
from matplotlib.collections import PolyCollection
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from windfill.errors import InputError
from windfill.geo.mesh import Mesh
from windfill.plot import basemap
from windfill.plot.field import Samples, at_time, caption, one_step, time_name
from windfill.plot.shading import Shading, round_range
from windfill.schema.winds import is_height

KINDS = ("arrows", "barbs", "streamlines", "none")
UNCERTAINTIES = ("shading", "ellipses")
_KNOTS_PER_MS = 3600 / 1852
_INK, _STATION_INK, _ELLIPSE_INK = "#1a1a1a", "#c2185b", "#b34700"
_ELLIPSE_RADIUS = np.sqrt(-2 * np.log(0.5))  # in standard deviations; holds half the probability
_PIXELS = 700
_SPEED, _SPREAD = Shading("", "wind speed (m/s)"), Shading("", "expected vector error (m/s)", "Oranges")


def plot_wind(
    data: xr.Dataset,
    kind: str = "arrows",
    *,
    shading: Shading | None = None,
    uncertainty: str | None = None,
    stations: xr.Dataset | None = None,
    sites: pd.DataFrame | None = None,
    time: object = None,
    projection: ccrs.Projection | None = None,
    ax: GeoAxes | None = None,
    title: str | None = None,
    scales: Samples | None = None,
) -> GeoAxes:
    """The accessor's `plot`, for standard Datasets. Frames of an animation share the range of `scales`."""
    step = one_step(data, time)
    field = Samples.of(step, shading.name if shading else None)
    mesh = Mesh(field.lat, field.lon) if field.lat.ndim == 2 and min(field.lat.shape) > 1 else None
    _check(kind, uncertainty, field, mesh, ax, projection)
    placed = np.isfinite(field.lat + field.lon)
    lat, lon = field.lat[placed], field.lon[placed]
    if sites is not None:  # a candidate may lie outside the target
        site_lat, site_lon = _places_of(sites)
        lat, lon = np.append(lat, site_lat), np.append(lon, site_lon)
    own_figure = ax is None
    if ax is None:
        ax = plt.figure().add_subplot(projection=projection or basemap.suitable_projection(lat, lon))
    basemap.fit_extent(ax, lat, lon, 0 if mesh else 0.08)
    if own_figure:
        _fit_figure(ax)
    view = basemap.from_map(ax.projection, _lattice(ax, 60))
    basemap.draw_outlines(ax, *(part[np.isfinite(view[0])] for part in view))

    scales = scales or field
    strong = _round_speed(np.abs(scales.flat().winds), 90)
    _shade(ax, field, scales, mesh, shading, uncertainty == "shading")
    key = []
    if kind == "streamlines":
        _streamlines(ax, field, mesh, strong)
    elif kind != "none":
        columns = 15 if uncertainty == "ellipses" else 24 if kind == "barbs" else 32
        arrows = (field.at(mesh, *basemap.from_map(ax.projection, _lattice(ax, columns))) if mesh else field).flat()
        map_units_per_ms = (
            max(np.ptp(ax.get_xlim()), np.ptp(ax.get_ylim()))
            / columns
            / strong
            * (0.8 if uncertainty == "ellipses" else 1)
        )
        key += (
            _barbs(ax, arrows)
            if kind == "barbs"
            else _arrows(ax, arrows, map_units_per_ms, strong, uncertainty == "ellipses")
        )
    if stations is not None:
        key.append(_mark_stations(ax, stations, step))
    if sites is not None:
        key.append(_mark_sites(ax, site_lat, site_lon))
    if key:
        below = offset_copy(ax.transAxes, ax.figure, y=-16, units="points")  # past the gridlines' labels
        ax.legend(
            handles=key,
            loc="upper left",
            bbox_to_anchor=(0, 0),
            bbox_transform=below,
            borderpad=0,
            ncols=3,
            frameon=False,
            fontsize=8,
        )
    # A fixed height spares matplotlib a search that gridline labels upset.
    ax.set_title(
        _title(step) if title is None else title,
        loc="left",
        y=1,
        fontsize=11,
        parse_math=False,
    )
    return ax


def _check(
    kind: str, uncertainty: str | None, field: Samples, mesh: Mesh | None, ax: object, projection: object
) -> None:
    faults = {
        f"Unknown kind {kind!r}. Use {', '.join(KINDS)}.": kind not in KINDS,
        f"Unknown uncertainty {uncertainty!r}. Use {' or '.join(UNCERTAINTIES)}.": uncertainty
        not in (None, *UNCERTAINTIES),
        "These data have no u_std, v_std and uv_cov, so no uncertainty can be drawn.": uncertainty
        and field.covariance is None,
        "A map shades one thing: a field, or the uncertainty. Use ellipses for that.": uncertainty == "shading"
        and field.shaded is not None,
        "Ellipses go with arrows. Use shading with barbs or streamlines.": uncertainty == "ellipses"
        and kind != "arrows",
        "Streamlines need a grid. Use arrows or barbs for points.": kind == "streamlines" and mesh is None,
        "ax must be cartopy axes: make them with subplot_kw={'projection': ...}.": not isinstance(ax, GeoAxes | None),
        "Give ax or projection, not both.": ax is not None and projection is not None,
        "These data have no positions to draw.": not np.isfinite(field.lat + field.lon).any(),
    }
    if message := next((message for message, found in faults.items() if found), None):
        raise InputError(message)


def _title(step: xr.Dataset) -> str:
    lifted = [part for part in step.coords.values() if "windfill_height" in step.attrs and is_height(part)]
    heights = [f"at {float(part):g} m," for part in lifted if not part.ndim]
    return " ".join(["Wind", *heights, caption(step)]).strip(" ,")


def _fit_figure(ax: GeoAxes) -> None:
    """Size the figure to the map, with fixed margins in inches: layout engines miss the gridlines' labels."""
    aspect = np.ptp(ax.get_ylim()) / np.ptp(ax.get_xlim())
    width, height = min(8.5, 6.2 / aspect), min(6.2, 8.5 * aspect)
    left, right, bottom, top = 0.75, 1.15, 0.65, 0.45
    size = np.array([left + max(width, 3.5) + right, bottom + height + top])
    ax.figure.set_size_inches(size)
    ax.set_position((*((left, bottom) / size), *((width, height) / size)))


def _lattice(ax: GeoAxes, longest: int) -> np.ndarray:
    """The centres (rows, columns) of square cells that fill the map, as x + i y."""
    limits = np.array([ax.get_xlim(), ax.get_ylim()])
    counts = np.maximum(np.round(longest * np.ptp(limits, axis=1) / np.ptp(limits, axis=1).max()), 2)
    x, y = (
        low + (high - low) * (np.arange(count) + 0.5) / count for (low, high), count in zip(limits, counts, strict=True)
    )
    return np.asarray(x + 1j * y[:, None])


def _round_speed(speeds: np.ndarray, percentile: float) -> float:
    speeds = speeds[np.isfinite(speeds)]
    high = max(float(np.percentile(speeds, percentile)) if len(speeds) else 0, 0.5)
    return float(MaxNLocator(8, steps=[1, 2, 5, 10]).tick_values(0, high)[-1])


def _shade(
    ax: GeoAxes, field: Samples, scales: Samples, mesh: Mesh | None, shading: Shading | None, spread: bool
) -> None:
    def shaded(samples: Samples) -> np.ndarray:
        return samples.spread() if spread else np.abs(samples.winds) if samples.shaded is None else samples.shaded

    low, high = round_range(shaded(scales)) if shading else (0, _round_speed(shaded(scales), 99.5))
    shading = shading or (_SPREAD if spread else _SPEED)
    colours = ListedColormap(plt.get_cmap(shading.colours)(np.linspace(0.02, 0.7, 256)))  # pale enough for dark arrows
    style: dict[str, Any] = {"cmap": colours, "norm": Normalize(low, high)}
    if mesh:
        # Painting each pixel from the grid leaves no seam at a pole or the antimeridian.
        pixels = shaded(field.at(mesh, *basemap.from_map(ax.projection, _lattice(ax, _PIXELS))))
        artist: Any = Axes.imshow(
            ax, pixels, origin="lower", extent=(*ax.get_xlim(), *ax.get_ylim()), interpolation="nearest", **style
        )
    else:
        xy = basemap.to_map(ax.projection, field.lat, field.lon).ravel()
        artist = Axes.scatter(
            ax, xy.real, xy.imag, 30, shaded(field).ravel(), edgecolors="0.5", linewidths=0.3, zorder=3, **style
        )
    bar = ax.figure.colorbar(artist, cax=ax.inset_axes((1.02, 0.05, 0.025, 0.9)), extend="both" if low else "max")
    bar.set_label(shading.label, parse_math=False)
    bar.ax.tick_params(labelsize=8)


def _on_map(ax: GeoAxes, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    axes = basemap.map_axes(ax.projection, samples.lat, samples.lon)
    return basemap.to_map(ax.projection, samples.lat, samples.lon), basemap.turn_into_map(samples.winds, *axes)


def _arrows(ax: GeoAxes, samples: Samples, map_units_per_ms: float, strong: float, ellipses: bool) -> list[Line2D]:
    xy, winds = _on_map(ax, samples)
    quiver = Axes.quiver(
        ax, xy.real, xy.imag, winds.real, winds.imag, scale=1 / map_units_per_ms, scale_units="xy", angles="uv",
        pivot="tail" if ellipses else "middle", units="inches", width=0.014, headwidth=4, color=_INK, zorder=4,
    )  # fmt: skip
    ax.quiverkey(quiver, 0.96, 1.025, strong, f"{strong:g} m/s", labelpos="W", fontproperties={"size": 9})
    if not ellipses or samples.covariance is None:
        return []
    uu, vv, uv = samples.covariance.T[..., None]
    angle = np.linspace(0, 2 * np.pi, 40)
    errors = np.sqrt(uu) * np.cos(angle) + 1j * (
        uv / np.sqrt(uu) * np.cos(angle) + np.sqrt(np.maximum(vv - uv**2 / uu, 0)) * np.sin(angle)
    )
    east, north = basemap.map_axes(ax.projection, samples.lat, samples.lon)
    tips = basemap.turn_into_map(samples.winds[:, None] + _ELLIPSE_RADIUS * errors, east[:, None], north[:, None])
    rims = xy[:, None] + map_units_per_ms * tips
    ax.add_collection(
        PolyCollection(
            list(np.stack([rims.real, rims.imag], -1)),
            facecolors="none",
            edgecolors=_ELLIPSE_INK,
            linewidths=0.7,
            zorder=3,
        ),
        autolim=False,
    )
    return [Line2D([], [], ls="", marker="o", mfc="none", mec=_ELLIPSE_INK, label="50% confidence ellipse")]


def _barbs(ax: GeoAxes, samples: Samples) -> list[Line2D]:
    xy, winds = _on_map(ax, samples)
    knots = winds * _KNOTS_PER_MS
    if len(xy):
        Axes.barbs(
            ax,
            xy.real,
            xy.imag,
            knots.real,
            knots.imag,
            flip_barb=samples.lat < 0,
            length=5,
            linewidth=0.6,
            color=_INK,
            sizes={"emptybarb": 0.08},
            zorder=4,
        )
    return [Line2D([], [], ls="", label="half barb 5 kt, full barb 10 kt, pennant 50 kt")]


def _streamlines(ax: GeoAxes, field: Samples, mesh: Any, strong: float) -> None:
    xy = _lattice(ax, 150)
    _, winds = _on_map(ax, field.at(mesh, *basemap.from_map(ax.projection, xy)))
    u, v = (np.ma.masked_invalid(part) for part in (winds.real, winds.imag))
    width = 0.3 + np.nan_to_num(np.abs(winds) / strong).clip(0, 1.3)
    density = 2 * np.array(xy.shape[::-1]) / 150
    Axes.streamplot(
        ax,
        xy[0].real,
        xy[:, 0].imag,
        u,
        v,
        tuple(density.clip(0.3)),
        width,
        _INK,
        arrowsize=0.7,
        transform=ax.transData,
        zorder=4,
    )


def _mark_stations(ax: GeoAxes, stations: xr.Dataset, step: xr.Dataset) -> Line2D:
    """Those that report at the time drawn."""
    if time_name(step) and time_name(stations):
        with suppress(InputError):  # at another time, all are marked
            stations = at_time(stations, step[time_name(step)].values[()])
    reporting = stations.u.notnull().any([dim for dim in stations.u.dims if dim not in stations.lat.dims]).values
    xy = basemap.to_map(ax.projection, stations.lat.values[reporting], stations.lon.values[reporting])
    in_view = np.count_nonzero([ax.viewLim.contains(point.real, point.imag) for point in xy])
    size = float(np.clip(55 / np.sqrt(in_view + 1), 1.2, 4))
    (dots,) = Axes.plot(
        ax,
        xy.real,
        xy.imag,
        "o",
        ms=size,
        mew=0,
        color=_STATION_INK,
        zorder=3,
        scalex=False,
        scaley=False,
        label="stations",
    )
    return dots


def _places_of(sites: object) -> tuple[np.ndarray, np.ndarray]:
    if not (isinstance(sites, pd.DataFrame) and {"lat", "lon"} <= set(sites.columns)):
        raise InputError("The sites must be a DataFrame with the columns lat and lon, as suggest_stations gives.")
    return sites["lat"].to_numpy(float), sites["lon"].to_numpy(float)


def _mark_sites(ax: GeoAxes, lat: np.ndarray, lon: np.ndarray) -> Line2D:
    disc = {"boxstyle": "circle,pad=0.25", "facecolor": "white", "edgecolor": _INK, "linewidth": 1.2}
    for rank, place in enumerate(basemap.to_map(ax.projection, lat, lon), 1):
        ax.text(place.real, place.imag, str(rank), ha="center", va="center", size=9, weight="bold", bbox=disc, zorder=6)
    return Line2D([], [], ls="", marker="o", ms=9, mfc="white", mec=_INK, label="suggested sites, the best first")
