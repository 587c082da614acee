"""Overlapping tiles whose size follows the density of the stations.

Tile centres lie on fixed global lattices, one for each size, so a point's tiles depend on the
stations alone and never on the other targets. Each lattice is a smooth partition of unity. A tile
with too many stations hands its weight on to the next finer lattice.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from windfill.geo.sphere import EARTH_RADIUS_KM, KM_PER_DEGREE, Frame, chord, dot, unit_vectors

RADII_KM = 400.0 / np.sqrt(2) ** np.arange(30)  # down to 17 m, where merged sites cannot crowd a tile
MAX_CONTEXT = 64
MAX_NEAR = 52  # the other slots go to distant stations, so that one cluster cannot hide them
NEAR_RADII = 1.25  # a tile holds every station within this many radii of its centre
REACH_KM = 2500.0
SAME_SITE_KM = 0.01
_RADIUS_PER_SPACING = 0.85  # covers the sphere, yet only 2 x 2 centres can reach a point
_CLUSTER_SIZE = 16
_CLUSTER_RADII = 0.35


def cell_labels(points: np.ndarray, size_km: float) -> tuple[np.ndarray, np.ndarray]:
    """Group points by the cube of side `size_km` they lie in: each group's first point, each point's group."""
    cells = np.round(points * (EARTH_RADIUS_KM / size_km)).astype(np.int64)
    order = np.lexsort(cells.T)
    starts = np.ones(len(order), bool)
    starts[1:] = (cells[order[1:]] != cells[order[:-1]]).any(-1)
    labels = np.empty(len(order), np.int64)
    labels[order] = np.cumsum(starts) - 1
    return order[starts], labels


def same_site_labels(points: np.ndarray, within_km: float) -> np.ndarray:
    """Number the groups of points that are chained by gaps of at most `within_km`."""
    tree = cKDTree(points)
    first, second = tree.query_pairs(float(chord(within_km)), output_type="ndarray").T
    links = coo_array((np.ones(len(first)), (first, second)), shape=(len(points), len(points)))
    return np.asarray(connected_components(links, directed=False)[1])


class Network:
    """Station positions, searchable by tiles."""

    def __init__(self, points: np.ndarray) -> None:
        self.points = points
        self.tree = cKDTree(points)
        self._thinned: dict[float, tuple[np.ndarray, cKDTree]] = {}

    def crowded(self, centres: np.ndarray, radius_km: float) -> np.ndarray:
        """Whether tiles hold too many stations, or a cluster too tight for their grid to resolve."""
        if len(self.points) < _CLUSTER_SIZE:
            return np.zeros(len(centres), bool)
        bound = float(chord(NEAR_RADII * radius_km))
        distance, index = self.tree.query(centres, MAX_NEAR + 1, distance_upper_bound=bound)
        near = np.isfinite(distance)
        count = near.sum(1)
        offset = (self.points[np.where(near, index, 0)] - centres[:, None]) * near[..., None]
        centroid = offset.sum(1) / np.maximum(count, 1)[:, None]
        spread2 = dot(offset, offset).sum(1) / np.maximum(count, 1) - dot(centroid, centroid)
        tight = (count >= _CLUSTER_SIZE) & (spread2 < chord(_CLUSTER_RADII * radius_km) ** 2)
        return (count > MAX_NEAR) | tight

    def context(self, centres: np.ndarray, radius_km: float) -> np.ndarray:
        """The stations (tiles, MAX_CONTEXT) that each tile sees, with -1 in the unused slots at the end."""
        nearest = _within_reach(self.tree, centres)
        if len(self.points) <= MAX_CONTEXT:
            return nearest
        if radius_km not in self._thinned:
            kept, _ = cell_labels(self.points, radius_km / 3)
            self._thinned[radius_km] = kept, cKDTree(self.points[kept])
        kept, tree = self._thinned[radius_km]
        spread_out = np.append(kept, -1)[_within_reach(tree, centres)]
        wanted = np.concatenate([nearest[:, :MAX_NEAR], spread_out, nearest[:, MAX_NEAR:]], axis=1)
        return _first_distinct(wanted, MAX_CONTEXT)


@dataclass(frozen=True)
class Tiling:
    """Tiles, and the weight of each tile at each target. A target's weights add up to 1."""

    frames: Frame  # (tiles,)
    radius_km: np.ndarray  # (tiles,)
    context: np.ndarray  # (tiles, MAX_CONTEXT)
    tile: np.ndarray  # (pairs,), ascending
    target: np.ndarray  # (pairs,)
    weight: np.ndarray  # (pairs,)


def cover(network: Network, lat: np.ndarray, lon: np.ndarray) -> Tiling:
    """The tiles that answer for the targets at `lat`, `lon` (1-D, finite, not empty)."""
    points = unit_vectors(lat, lon)
    targets = np.arange(len(lat))
    share: np.ndarray = np.ones(len(lat))  # of each target, what the coarser lattices have handed down
    levels, tile_count = [], 0
    for radius_km in RADII_KM:
        centre_lat, centre_lon, tile, row, weight = _partition(points[targets], lat[targets], lon[targets], radius_km)
        centres = unit_vectors(centre_lat, centre_lon)
        roomy = ~network.crowded(centres, radius_km) | (radius_km == RADII_KM[-1])
        weight, kept = weight * share[row], roomy[tile]
        if roomy.any():
            number = tile_count + np.cumsum(roomy) - 1
            context = network.context(centres[roomy], radius_km)
            tiles = centre_lat[roomy], centre_lon[roomy], np.full(len(context), radius_km), context
            levels.append((*tiles, number[tile[kept]], targets[row[kept]], weight[kept]))
            tile_count += len(context)
        share = np.bincount(row[~kept], weight[~kept], len(targets))
        targets, share = targets[share > 0], share[share > 0]
        if not len(targets):
            break
    centre_lat, centre_lon, radii, context, tile, target, weight = map(np.concatenate, zip(*levels, strict=True))
    order = np.argsort(tile, kind="stable")
    return Tiling(Frame.at(centre_lat, centre_lon), radii, context, tile[order], target[order], weight[order])


def _partition(points: np.ndarray, lat: np.ndarray, lon: np.ndarray, radius_km: float) -> tuple[np.ndarray, ...]:
    """One lattice's centres (lat, lon) near the points, and (tile, point, weight) for each overlap."""
    rows = int(np.ceil(180 * KM_PER_DEGREE * _RADIUS_PER_SPACING / radius_km))
    step = 180 / rows

    def columns_in(row: np.ndarray) -> np.ndarray:
        return np.maximum((2 * rows * np.sin(np.pi * row / rows)).astype(np.int64), 1)

    row = np.minimum((lat + 90) // step, rows - 1).astype(np.int64)[:, None] + np.array([0, 0, 1, 1])
    columns = columns_in(row)
    second = np.array([0, 1, 0, 1])
    column = (np.floor(lon[:, None] / 360 * columns).astype(np.int64) + second) % columns
    keys, tile = np.unique((row * 2 * rows + column).ravel(), return_inverse=True)
    tile = tile.reshape(row.shape)
    tile_row, tile_column = np.divmod(keys, 2 * rows)
    centre_lat, centre_lon = tile_row * step - 90, tile_column * 360 / columns_in(tile_row)

    offset = unit_vectors(centre_lat, centre_lon)[tile] - points[:, None]
    support = chord(_RADIUS_PER_SPACING * step * KM_PER_DEGREE)
    weight = np.maximum(1 - dot(offset, offset) / support**2, 0) ** 3 * (second < columns)
    weight /= weight.sum(1, keepdims=True)
    overlaps = weight > 0
    used, tile = np.unique(tile[overlaps], return_inverse=True)
    return centre_lat[used], centre_lon[used], tile, np.nonzero(overlaps)[0], weight[overlaps]


def _within_reach(tree: cKDTree, centres: np.ndarray) -> np.ndarray:
    distance, index = tree.query(centres, MAX_CONTEXT, distance_upper_bound=float(chord(REACH_KM)))
    return np.where(np.isfinite(distance), index, -1)


def _first_distinct(index: np.ndarray, count: int) -> np.ndarray:
    """Each row's first `count` distinct entries other than -1, padded with -1."""
    rows = np.arange(len(index))[:, None]
    order = np.argsort(index, axis=1, kind="stable")
    ranked = index[rows, order]
    ranked[:, 1:][ranked[:, 1:] == ranked[:, :-1]] = -1
    distinct = np.empty_like(index)
    distinct[rows, order] = ranked
    return distinct[rows, np.argsort(distinct < 0, axis=1, kind="stable")[:, :count]]
