"""Overlapping tiles whose size follows the density of the stations.

Tile centres lie on fixed global lattices, one for each size, so a point's tiles depend on the
stations alone and never on the other targets. Each lattice is a smooth partition of unity. A tile
with too many stations hands its weight on to the next finer lattice. Far from all stations, tiles
disagree about the little that they know, so they overlap more widely there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from windfill.geo.lattice import Lattice
from windfill.geo.sphere import EARTH_RADIUS_KM, Frame, arc_km, chord, dot, unit_vectors

RADII_KM = 400.0 / np.sqrt(2) ** np.arange(30)  # down to 17 m, where merged sites cannot crowd a tile
MAX_CONTEXT = 64
MAX_NEAR = 52  # the other slots go to distant stations, so that one cluster cannot hide them
NEAR_RADII = 1.1  # a tile holds every station within this many of its lattice's radii
REACH_KM = 2500.0
SAME_SITE_KM = 0.01
_REMOTE_REACH = 1.5  # a remote tile answers out to this many times the distance to its nearest station
_WIDEST = 2.0  # but to no more than this many radii
_MOST_REMOTE_OVERLAPS = 16
_FAINT = 0.2  # of a target's typical weight: a tile is not run for less
_CLUSTER_SIZE = 16
_CLUSTER_RADII = 0.35
_GRID_RADII = 1.2  # a model's grid reaches a little past the tile's targets
_SMALLEST_HALF_WIDTH_KM = 12.0  # no training data is finer, and nor is the terrain


def half_width_km(radius_km: np.ndarray) -> np.ndarray:
    """Of a model's grid on tiles of this radius."""
    return np.asarray(np.maximum(_GRID_RADII * radius_km, _SMALLEST_HALF_WIDTH_KM))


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

    @cached_property
    def remote(self) -> _RemoteTiles:
        return _RemoteTiles(self.tree)


class _RemoteTiles:
    """The tiles of the coarsest lattice that lie far from every station, and so reach further than the rest."""

    def __init__(self, stations: cKDTree) -> None:
        lattice = Lattice(RADII_KM[0])
        keys = lattice.keys()
        centres, widest_km = unit_vectors(*lattice.centres(keys)), _WIDEST * lattice.reach_km
        self._bound = float(chord(widest_km))
        nearest_km, crowd_km = arc_km(
            stations.query(centres, [1, _CLUSTER_SIZE], distance_upper_bound=self._bound)[0]
        ).T
        # A tile stops short of a crowd, which finer tiles serve better.
        reach_km = np.minimum(np.minimum(_REMOTE_REACH * nearest_km, crowd_km), widest_km)
        remote = reach_km > lattice.reach_km
        self._keys, self._reach_km, self._tree = keys[remote], reach_km[remote], cKDTree(centres[remote])

    def overlaps(self, points: np.ndarray) -> tuple[np.ndarray, ...]:
        """(point, key, reach in km) wherever one of the tiles may reach a point."""
        distance, index = self._tree.query(points, _MOST_REMOTE_OVERLAPS, distance_upper_bound=self._bound)
        point, tile = np.nonzero(np.isfinite(distance))[0], index[np.isfinite(distance)]
        return point, self._keys[tile], self._reach_km[tile]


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
        centre_lat, centre_lon, reach_km, tile, row, weight = _partition(
            network, points[targets], lat[targets], lon[targets], radius_km
        )
        centres = unit_vectors(centre_lat, centre_lon)
        roomy = ~network.crowded(centres, radius_km) | (radius_km == RADII_KM[-1])
        weight, kept = weight * share[row], roomy[tile]
        if roomy.any():
            number = tile_count + np.cumsum(roomy) - 1
            context = network.context(centres[roomy], radius_km)
            tiles = centre_lat[roomy], centre_lon[roomy], np.maximum(reach_km[roomy], radius_km), context
            levels.append((*tiles, number[tile[kept]], targets[row[kept]], weight[kept]))
            tile_count += len(context)
        share = np.bincount(row[~kept], weight[~kept], len(targets))
        targets, share = targets[share > 0], share[share > 0]
        if not len(targets):
            break
    centre_lat, centre_lon, radii, context, tile, target, weight = map(np.concatenate, zip(*levels, strict=True))
    weight = _without_faint(weight, target)
    order = np.flatnonzero(weight)[np.argsort(tile[weight > 0], kind="stable")]
    used, tile = np.unique(tile[order], return_inverse=True)
    frames = Frame.at(centre_lat[used], centre_lon[used])
    return Tiling(frames, radii[used], context[used], tile, target[order], weight[order])


def _without_faint(weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Fade small weights to zero, with no kink. They are half of the work, and hardly move the answer."""
    floor = _FAINT * np.bincount(target, weight**2)[target]
    weight = np.maximum(weight - floor, 0) ** 2 / (weight + floor)
    return np.asarray(weight / np.bincount(target, weight)[target])


def _partition(
    network: Network, points: np.ndarray, lat: np.ndarray, lon: np.ndarray, radius_km: float
) -> tuple[np.ndarray, ...]:
    """One lattice's tiles (lat, lon, reach in km) near the points, and (tile, point, weight) for each overlap."""
    lattice = Lattice(radius_km)
    point, key = lattice.around(lat, lon)
    reach_km = np.full(len(key), lattice.reach_km)
    if radius_km == RADII_KM[0]:
        remote = network.remote.overlaps(points)
        ordinary = ~np.isin(key, remote[1])
        point, key, reach_km = (np.append(a[ordinary], b) for a, b in zip((point, key, reach_km), remote, strict=True))
    keys, first, tile = np.unique(key, return_index=True, return_inverse=True)
    centre_lat, centre_lon = lattice.centres(keys)
    reach_km = reach_km[first]
    offset = unit_vectors(centre_lat, centre_lon).take(tile, 0) - points.take(point, 0)
    closeness = 1 - dot(offset, offset) / (chord(reach_km) ** 2)[tile]
    inside = np.flatnonzero(closeness > 0)
    tile, point, weight = tile[inside], point[inside], closeness[inside] ** 3
    used = np.bincount(tile, minlength=len(keys)) > 0
    tiles = centre_lat[used], centre_lon[used], reach_km[used]
    return *tiles, (np.cumsum(used) - 1)[tile], point, weight / np.bincount(point, weight)[point]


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
