"""Linear regridding: bilinear to a finer target, and a mean over each cell to a coarser one."""

from __future__ import annotations

import threading

import numpy as np
from scipy.sparse import csr_array, vstack

from windfill.geo.mesh import Mesh, cell_samples, is_regular
from windfill.inference.weights import AxisWeights, PointWeights, Weights, weighted_mean
from windfill.schema.targets import Target

_COARSER = 1.2  # a target cell this many source cells wide is averaged
_SAMPLES_PER_PASS = 500_000
_KEPT_WEIGHTS = 20_000_000  # about 200 MB
_BUILDING = threading.Lock()


class Resampler:
    """Sparse weights from a mesh to a target, built for each block of the target's rows and kept if they fit."""

    def __init__(self, mesh: Mesh, target: Target) -> None:
        self.mesh, self.target = mesh, target
        ratios = self._source_cells_per_step() if target.lat.ndim == 2 else (1.0, 1.0)
        self.coarser = bool(np.sqrt(ratios[0] * ratios[1]) > _COARSER)
        self._samples = tuple(int(np.ceil(ratio - 0.05)) if ratio > _COARSER else 1 for ratio in ratios)
        self._by_axis = target.lat.ndim == 2 and max(self._samples) == 1 and is_regular(target.lat, target.lon)
        self._kept: dict[tuple[int, int], list[Weights]] = {}

    def inside(self, rows: slice) -> np.ndarray:
        """Which of the target's points the source covers."""
        return np.asarray(np.isfinite(self.mesh.locate(*self.target.points(rows)[:2])[0]))

    def used_cells(self, rows: slice) -> np.ndarray:
        """Which of the source's cells have any weight."""
        return np.asarray(np.any([band.used_cells() for band in self._bands(rows)], 0))

    def scalars(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """(steps, source cells) to (steps, target points)."""
        return weighted_mean(self._bands(rows), values[:, None])[:, 0]

    def vectors(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """(steps, east or north, source cells) to (steps, east or north, target points)."""
        return weighted_mean(self._bands(rows), values)

    def nearest(self, values: np.ndarray, rows: slice) -> np.ndarray:
        """As `scalars`, for values that must not be averaged."""
        cells = self.mesh.nearest(*self.target.points(rows)[:2])
        return np.where(cells >= 0, values[:, cells], np.nan)

    def _bands(self, rows: slice) -> list[Weights]:
        """The weights for each run of rows that are, or are not, separable."""
        with _BUILDING:
            if (key := (rows.start, rows.stop)) not in self._kept:
                separable = self.mesh.is_separable(self.target.lat[rows, 0]) if self._by_axis else np.zeros(1, bool)
                starts = np.append(0, np.flatnonzero(np.diff(separable)) + 1)
                bands = map(slice, rows.start + starts, [*(rows.start + starts[1:]), rows.stop])
                while sum(band.count for kept in self._kept.values() for band in kept) > _KEPT_WEIGHTS:
                    self._kept.popitem()  # the latest: blocks come round in turn, so the oldest is wanted soonest
                self._kept[key] = [
                    self._axis_weights(band) if by_axis else self._point_weights(band)
                    for band, by_axis in zip(bands, separable[starts], strict=True)
                ]
            return self._kept[key]

    def _axis_weights(self, rows: slice) -> AxisWeights:
        lat, lon = self.target.lat[rows, 0].astype(float), self.target.lon[0].astype(float)
        return AxisWeights(*self.mesh.bilinear_by_axis(lat, lon))

    def _point_weights(self, rows: slice) -> PointWeights:
        stride = max(_SAMPLES_PER_PASS // (self.target.lat[0].size * int(np.prod(self._samples))), 1)
        passes = (slice(start, min(start + stride, rows.stop)) for start in range(rows.start, rows.stop, stride))
        weights = csr_array(vstack([self._build(part) for part in passes], format="csr"))
        return PointWeights(weights, self.mesh.turned(weights, *self.target.points(rows)[:2]))

    def _build(self, rows: slice) -> csr_array:
        if max(self._samples) == 1:
            return self.mesh.bilinear(*self.target.points(rows)[:2])
        halo = slice(max(rows.start - 1, 0), rows.stop + 1)  # a cell's size comes from its neighbours
        own = slice(rows.start - halo.start, rows.stop - halo.start)
        lat, lon = (part[own] for part in cell_samples(self.target.lat[halo], self.target.lon[halo], self._samples))  # type: ignore[arg-type]
        samples = self.mesh.bilinear(lat.ravel(), lon.ravel())
        cell = np.arange(lat.size) // lat.shape[-1]
        share = (np.diff(samples.indptr) > 0) * np.cos(
            np.radians(lat.ravel() * is_regular(self.target.lat[halo], self.target.lon[halo]))
        ).clip(1e-9)
        share = share / np.maximum(np.bincount(cell, share), 1e-300)[cell] * self.inside(rows)[cell]
        weights = csr_array((share, (cell, np.arange(lat.size)))) @ samples
        weights.eliminate_zeros()
        return weights

    def _source_cells_per_step(self) -> tuple[float, float]:
        """How many source cells lie between neighbours of the target, along each of its axes."""
        lat, lon = self.target.lat, self.target.lon
        i, j = np.meshgrid(*(np.unique(np.linspace(0, n - 1, 200).astype(int)) for n in lat.shape), indexing="ij")
        here = np.array(self.mesh.locate(lat[i, j].ravel(), lon[i, j].ravel()))
        ratios = []
        for di, dj in ((1, 0), (0, 1)):
            there = np.minimum(i + di, lat.shape[0] - 1), np.minimum(j + dj, lat.shape[1] - 1)
            step = np.abs(np.array(self.mesh.locate(lat[there].ravel(), lon[there].ravel())) - here)
            if self.mesh.periodic:
                step[1] = np.minimum(step[1], len(self.mesh.columns) - 1 - step[1])
            length = np.hypot(*step)
            ratios.append(float(np.median(length[length > 0])) if (length > 0).any() else 1.0)
        return ratios[0], ratios[1]
