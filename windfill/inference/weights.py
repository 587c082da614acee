"""Linear maps from a source's cells to a target's points, and means that allow for gaps.

A field is (parts, cells): one part for a scalar, and for a vector its east and its north part.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.sparse import bmat, csr_array


class PointWeights:
    """A row of weights for each point: `plain` for scalars, and `turned` for east + i north vectors."""

    def __init__(self, plain: csr_array, turned: csr_array) -> None:
        self.points = plain.shape[0]
        along, across = turned.real.copy(), turned.imag.copy()
        across.eliminate_zeros()
        self._scalar = plain.astype(np.float32)
        self._vector = csr_array(bmat([[along, -across], [across, along]], format="csr"))
        self.count = self._scalar.nnz + self._vector.nnz
        self._in_type: dict[tuple[int, np.dtype], csr_array] = {}
        self._outside = np.flatnonzero(np.diff(plain.indptr) == 0)

    def used_cells(self) -> np.ndarray:
        return np.bincount(self._scalar.indices, minlength=self._scalar.shape[1]) > 0

    def apply(self, field: np.ndarray, out: np.ndarray) -> None:
        if (kind := (len(field), out.dtype)) not in self._in_type:  # or SciPy would convert them at every step
            self._in_type[kind] = (self._scalar if len(field) == 1 else self._vector).astype(out.dtype, copy=False)
        out[:] = (self._in_type[kind] @ field.ravel()).reshape(out.shape)
        out[:, self._outside] = np.nan


class AxisWeights:
    """Between regular grids, an axis at a time. The second pass adds whole rows, which processors do quickest."""

    def __init__(self, by_row: csr_array, by_column: csr_array) -> None:
        self.points = by_row.shape[0] * by_column.shape[0]
        self.count = by_row.nnz + by_column.nnz
        self._shape = by_row.shape[1], by_column.shape[1]
        self._rows = np.unique(by_row.indices)
        self._by_row, self._by_column = by_row[:, self._rows], by_column

    def used_cells(self) -> np.ndarray:
        rows, columns = (part.indices[np.isfinite(part.data)] for part in (self._by_row, self._by_column))
        used = np.zeros(self._shape, bool)
        used[np.ix_(self._rows[np.unique(rows)], np.unique(columns))] = True
        return used.ravel()

    def apply(self, field: np.ndarray, out: np.ndarray) -> None:
        rows = field.reshape(-1, *self._shape)[:, self._rows].reshape(-1, self._shape[1])
        widened = (self._by_column @ rows.T).T.reshape(len(field), len(self._rows), -1)
        for part, result in zip(widened, out, strict=True):
            result[:] = (self._by_row @ part).ravel()


Weights = PointWeights | AxisWeights


def weighted_mean(bands: Sequence[Weights], values: np.ndarray) -> np.ndarray:
    """(steps, parts, cells) at each band's points in turn. NaN outside, and where gaps hold half the weight or more.

    A step at a time, which stays in the processor's cache.
    """
    ends = np.cumsum([band.points for band in bands])
    result = np.empty((*values.shape[:2], ends[-1]), np.result_type(values, np.float32))
    known = np.isfinite(values).all(1, keepdims=True)
    whole = known.all((1, 2))
    for band, means in zip(bands, np.split(result, ends[:-1], -1), strict=True):
        for step, mean in enumerate(means):
            band.apply(values[step] if whole[step] else np.where(known[step], values[step], 0), mean)
            if not whole[step]:
                band.apply(known[step].astype(np.float32), share := np.empty((1, band.points), np.float32))
                mean /= np.where(share > 0.5, share, np.nan)
    return result
