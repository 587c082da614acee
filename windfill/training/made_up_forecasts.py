"""Made-up backgrounds, from excellent to useless. Few archives of stations come with a real one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy.ndimage import map_coordinates

from windfill.geo.forecast_grid import with_surroundings
from windfill.geo.terrain import land_near
from windfill.training.draws import log_uniform, normal, ripples
from windfill.training.sources import Source
from windfill.training.tile import Tile

_COARSEST_KM = 150.0
_USELESS_SHARE = 0.07
_NEIGHBOURS = 200


def with_made_up_forecast(
    tile: Tile, source: Source, values: np.ndarray, other_hour: np.ndarray, random: np.random.Generator
) -> Tile:
    """`values` is the snapshot that the tile was drawn from, and `other_hour` another."""
    assert tile.places.sites is not None
    wrong = 1.0 if random.random() < _USELESS_SHARE else 0.5 * random.random() ** 2
    make = _from_grid if source.is_grid else _from_stations
    background, spacing_km = make(tile, source, values, other_hour, wrong, random)
    # Models differ in strength and in turning, most of all over land, and misplace weather of all sizes.
    bias = normal(random, 2) * [0.06, 0.09] * (3 if random.random() < 0.1 else 1)
    background = background * np.exp(bias[0] + (bias[1] + 0.04) * land_near(tile.places.sites))[:, None]
    if wrong == 1 and random.random() < 0.5:
        background = background * np.exp(2j * np.pi * random.random())
    size = 0.25 * random.random() ** 2 * np.abs(background[tile.real, 0]).mean()
    background = background + size * ripples(random, tile.xy_km, spacing_km + log_uniform(random, 30, 600))[:, None]
    if random.random() < 0.06:  # regridded before the user got it, and so coarser than it looks
        spacing_km, background = spacing_km / random.uniform(2, 6), background @ [[1, 0.7], [0, 0.3]]
    return replace(tile, background=background, background_km=spacing_km)


def _from_grid(
    tile: Tile, source: Source, values: np.ndarray, other_hour: np.ndarray, wrong: float, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """The true field, mixed with another hour's, on a coarser grid that is a little out of place."""
    stride = 1 if random.random() < 0.35 else round(log_uniform(random, 1.5, max(_COARSEST_KM / source.spacing_km, 2)))
    spacing_km = stride * source.spacing_km
    row, column = np.unravel_index(tile.index, source.shape)
    if is_global := np.ptp(source.lon[: source.shape[1]]) > 350:
        column = column[-1] + (column - column[-1] + source.shape[1] // 2) % source.shape[1] - source.shape[1] // 2
    margin = stride * (2 + int(40 / spacing_km))
    rows, columns = (
        np.arange(part.min() - margin - random.integers(stride), part.max() + margin + 1, stride)
        for part in (row, column)
    )
    # Some grids hold means over their cells, and others samples of a finer model.
    offsets = np.unique(np.round(np.array([-0.33, 0, 0.33]) * stride * random.random() ** 0.5).astype(int))
    along = (rows + offsets[:, None]).clip(0, source.shape[0] - 1)
    across = (
        (columns + offsets[:, None]) % source.shape[1]
        if is_global
        else (columns + offsets[:, None]).clip(0, source.shape[1] - 1)
    )
    cells = (along[:, None, :, None] * source.shape[1] + across[None, :, None, :]).reshape(-1, len(rows), len(columns))
    truth, other = (source.winds(hour.take(cells, 0)).mean(0) for hour in (values, other_hour))
    field = _mixed(truth, other, wrong)
    if not np.isfinite(field).any():
        return tile.background, spacing_km
    shift = normal(random, 1) * 0.5 * random.random() ** 2
    places = [(row - rows[0]) / stride + shift.real, (column - columns[0]) / stride + shift.imag]
    layers = np.moveaxis(with_surroundings(field, spacing_km)[0], -1, 0)
    background = np.stack([map_coordinates(layer, places, order=1, mode="nearest") for layer in layers], -1)
    # A model's finest detail is partly noise.
    detail = background[:, 0] - background[:, 1]
    background[:, 0] += (
        random.uniform(0, 0.6)
        * np.sqrt((np.abs(detail) ** 2 + np.mean(np.abs(detail) ** 2)) / 4)
        * ripples(random, tile.xy_km, spacing_km)
    )
    return background, spacing_km


def _from_stations(
    tile: Tile, source: Source, values: np.ndarray, other_hour: np.ndarray, wrong: float, random: np.random.Generator
) -> tuple[np.ndarray, float]:
    """A mean of the other stations, and a share of each site's departure from it: the finer the grid, the larger.

    The noise on that share is such that a site's best guess, given the background, is no bolder than it.
    """
    spacing_km = log_uniform(random, 2.5, _COARSEST_KM)
    near = np.union1d(source.tree.query(tile.frame.origin, min(_NEIGHBOURS, len(source.lat)))[1], tile.index)
    near = near[source.is_valid(values[near])]
    truth, xy_km = source.winds(values[near]), tile.xy_km
    truth = truth / np.maximum(np.abs(truth) / (2 * np.quantile(np.abs(truth), 0.9) + 3), 1)  # with no wild reports
    other = source.winds(other_hour[near])
    winds = _mixed(truth, np.where(np.isfinite(other), other, random.permutation(truth)), wrong)
    distance2 = np.abs(xy_km[:, None] - tile.frame.project(source.places.points[near])) ** 2
    width2 = np.sort(distance2, axis=1)[:, min(random.integers(2, 7), len(near) - 1), None] + spacing_km**2
    weights = (near != tile.index[:, None]) / (1 + distance2 / width2) ** 3 + 1e-12
    weights /= weights.sum(1, keepdims=True)
    mean = weights @ winds
    own = winds[np.searchsorted(near, tile.index)] - mean
    share = np.clip(random.uniform(0.6, 1.2) * 0.65 / (1 + spacing_km / 25), 0, 0.8)
    variance = 0.8 * weights @ np.abs(winds - weights.T @ mean / weights.sum(0)) ** 2 + 0.2 * np.abs(own) ** 2
    noise = random.uniform(0.9, 1.3) * np.sqrt(share * (1 - share) * variance / 2) * ripples(random, xy_km, spacing_km)
    detail = share * own + noise
    around = mean + detail * spacing_km / (spacing_km + 20)
    background = _blurred(np.stack([mean + detail, around], -1), xy_km, tile.real, spacing_km / 2)
    return background * random.uniform(1, 1.25), spacing_km


def _blurred(values: np.ndarray, xy_km: np.ndarray, real: np.ndarray, width_km: float) -> np.ndarray:
    """A grid cannot tell apart the sites in one cell. If it could, a model would learn to read their winds off it."""
    weights = real * np.exp(-(np.abs(xy_km[:, None] - xy_km) ** 2) / (2 * width_km**2)) + 1e-12
    return np.asarray(weights @ values / weights.sum(1, keepdims=True))


def _mixed(truth: np.ndarray, other: np.ndarray, wrong: float) -> np.ndarray:
    """Scaled up, since a mean of unlike fields is weaker than either."""
    return np.asarray((truth + wrong * (other - truth)) / np.sqrt(1 - 1.4 * wrong * (1 - wrong)))
