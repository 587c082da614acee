"""Overlapping tiles whose size follows the density of the stations.

Tile centres lie on fixed global lattices, one for each size, so a point's tiles depend on the
stations alone and never on the other targets. Each lattice is a smooth partition of unity. A tile
with too many stations hands its weight on to the next finer lattice. Far from all stations, tiles
disagree about the little that they know, so they overlap more widely there.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property
from itertools import chain
from typing import NamedTuple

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
SAME_SPOT_KM = 0.01  # reports this close are averaged
SAME_SITE_KM = 2.0  # and those this close are withheld together
_REMOTE_REACH = 1.5  # a remote tile answers out to this many times the distance to its nearest station
_WIDEST = 2.0  # but to no more than this many radii
_FINEST_KEPT_KM = 30.0  # few targets need finer tiles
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
        lattice, (keys, centres) = Lattice(RADII_KM[0]), _coarsest_centres()
        widest_km = _WIDEST * lattice.reach_km
        nearest = stations.query(centres, [1, _CLUSTER_SIZE], distance_upper_bound=float(chord(widest_km)))[0]
        nearest_km, crowd_km = arc_km(nearest).T
        # A tile stops short of a crowd, which finer tiles serve better.
        reach_km = np.minimum(np.minimum(_REMOTE_REACH * nearest_km, crowd_km), widest_km)
        remote = reach_km > lattice.reach_km
        self._keys, self._centres, self._reach_km = keys[remote], centres[remote], reach_km[remote]

    def overlaps(self, targets: cKDTree) -> _Overlaps:
        reached = targets.query_ball_point(self._centres, chord(self._reach_km), return_sorted=False)
        counts = np.fromiter(map(len, reached), int, len(reached))
        tile = np.repeat(np.arange(np.count_nonzero(counts)), counts[counts > 0])
        target = np.fromiter(chain.from_iterable(reached), int, len(tile))
        keys, centres, reach_km = (part[counts > 0] for part in (self._keys, self._centres, self._reach_km))
        return _Overlaps.weighed(keys, centres, reach_km, tile, target, targets.data)


@cache
def _coarsest_centres() -> tuple[np.ndarray, np.ndarray]:
    lattice = Lattice(RADII_KM[0])
    return lattice.keys(), unit_vectors(*lattice.centres(lattice.keys()))


class _Overlaps(NamedTuple):
    """Some tiles of one lattice, and their weights at the targets that they reach, which do not yet add up to 1."""

    keys: np.ndarray  # (tiles,)
    reach_km: np.ndarray
    tile: np.ndarray  # (pairs,)
    target: np.ndarray
    weight: np.ndarray

    @classmethod
    def weighed(
        cls,
        keys: np.ndarray,
        centres: np.ndarray,
        reach_km: np.ndarray,
        tile: np.ndarray,
        target: np.ndarray,
        points: np.ndarray,
    ) -> _Overlaps:
        offset = centres.take(tile, 0) - points.take(target, 0)
        closeness = 1 - dot(offset, offset) / (chord(reach_km) ** 2)[tile]
        return cls(keys, reach_km, tile, target, closeness * closeness * closeness).where(closeness > 0)

    def where(self, wanted: np.ndarray) -> _Overlaps:
        """Some of the pairs, and only their tiles."""
        pairs = np.flatnonzero(wanted)
        tile = self.tile[pairs]
        used = np.bincount(tile, minlength=len(self.keys)) > 0
        pairs_left = (np.cumsum(used) - 1)[tile], self.target[pairs], self.weight[pairs]
        return _Overlaps(self.keys[used], self.reach_km[used], *pairs_left)

    def overridden_by(self, other: _Overlaps) -> _Overlaps:
        rest = self.where(~np.isin(self.keys, other.keys)[self.tile])
        other = other._replace(tile=other.tile + len(rest.keys))
        return _Overlaps(*map(np.concatenate, zip(rest, other, strict=True)))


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
    return Tiler(lat, lon).cover(network)


class Tiler:
    """Covers the same targets for one network after another. With `reused`, it keeps what does not depend on them."""

    def __init__(self, lat: np.ndarray, lon: np.ndarray, reused: bool = False) -> None:
        self._lat, self._lon, self._reused = lat, lon, reused
        self._tree = cKDTree(unit_vectors(lat, lon), 64, compact_nodes=False, balanced_tree=False)
        self._kept: dict[float, _Overlaps] = {}

    def cover(self, network: Network) -> Tiling:
        share: np.ndarray = np.ones(len(self._lat))  # of each target, what the coarser lattices have handed down
        levels, tile_count = [], 0
        for radius_km in RADII_KM:
            overlaps = self._overlaps(radius_km, share > 0)
            if radius_km == RADII_KM[0]:
                overlaps = overlaps.overridden_by(network.remote.overlaps(self._tree))
            keys, reach_km, tile, target, weight = overlaps
            centre_lat, centre_lon = Lattice(radius_km).centres(keys)
            centres = unit_vectors(centre_lat, centre_lon)
            roomy = ~network.crowded(centres, radius_km) | (radius_km == RADII_KM[-1])
            weight, kept = weight / np.bincount(target, weight)[target] * share[target], roomy[tile]
            if roomy.any():
                number = tile_count + np.cumsum(roomy) - 1
                context = network.context(centres[roomy], radius_km)
                tiles = centre_lat[roomy], centre_lon[roomy], np.maximum(reach_km[roomy], radius_km), context
                levels.append((*tiles, number[tile[kept]], target[kept], weight[kept]))
                tile_count += len(context)
            share = np.bincount(target[~kept], weight[~kept], len(share))
            if not share.any():
                break
        centre_lat, centre_lon, radii, context, tile, target, weight = map(np.concatenate, zip(*levels, strict=True))
        weight = _without_faint(weight, target)
        pairs = np.flatnonzero(weight)
        pairs = pairs[np.argsort(tile[pairs].astype(np.min_scalar_type(tile_count)), kind="stable")]  # a radix sort
        used = np.bincount(tile[pairs], minlength=tile_count) > 0
        frames, tile = Frame.at(centre_lat[used], centre_lon[used]), (np.cumsum(used) - 1)[tile[pairs]]
        return Tiling(frames, radii[used], context[used], tile, target[pairs], weight[pairs])

    def _overlaps(self, radius_km: float, wanted: np.ndarray) -> _Overlaps:
        if not self._reused or radius_km < _FINEST_KEPT_KM:
            return self._find_overlaps(Lattice(radius_km), np.flatnonzero(wanted))
        if radius_km not in self._kept:
            self._kept[radius_km] = self._find_overlaps(Lattice(radius_km), np.arange(len(wanted)))
        return self._kept[radius_km].where(wanted[self._kept[radius_km].target])

    def _find_overlaps(self, lattice: Lattice, targets: np.ndarray) -> _Overlaps:
        index, key = lattice.around(self._lat[targets], self._lon[targets])
        starts = np.flatnonzero(np.diff(key, prepend=-1))  # the cells in a grid's row come in runs of one key
        keys, tile = np.unique(key[starts], return_inverse=True)
        tiles = keys, unit_vectors(*lattice.centres(keys)), np.full(len(keys), lattice.reach_km)
        return _Overlaps.weighed(*tiles, tile.repeat(np.diff(starts, append=len(key))), targets[index], self._tree.data)


def _without_faint(weight: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Fade small weights to zero, with no kink. They are half of the work, and hardly move the answer."""
    floor = _FAINT * np.bincount(target, weight**2)[target]
    weight = np.maximum(weight - floor, 0) ** 2 / (weight + floor)
    return np.asarray(weight / np.bincount(target, weight)[target])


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
