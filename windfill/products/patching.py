"""Patches the gaps of a few series from each other and from the hours around, so that they can serve as inputs."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from windfill.products.memory import precision_bands

_MOST_STEPS_TO_FIT = 2000
_ROUNDS, _ITERATIONS = 3, 10
_PRIOR_REPORTS = 10.0  # as if so many had shown no link between the series
_LEAST_COVER = 0.1  # of the fullest series


def worth_patching(winds: np.ndarray) -> np.ndarray:
    """The indices of the series in `winds` (steps, series) that would not be nearly all patch."""
    reports = np.isfinite(winds).sum(0)
    return np.flatnonzero(reports > _LEAST_COVER * reports.max(initial=0))


class Patched:
    """A Gaussian fill of `winds` (steps, series), whose covariance is one in space times one in time.

    Every series needs a report.
    """

    def __init__(self, winds: np.ndarray, hours: np.ndarray) -> None:
        self._missing = np.repeat(np.isnan(winds), 2, axis=1)
        values = np.where(self._missing, np.nan, np.ascontiguousarray(winds, np.complex64).view(np.float32))
        mean = np.nanmean(values, 0)
        departures = np.nan_to_num(values - mean)
        reporting = np.flatnonzero(~self._missing.all(1))
        sample = reporting[:: len(reporting) // _MOST_STEPS_TO_FIT + 1]
        self._precision = _fitted_precision(departures[sample], self._missing[sample])
        if self._missing.any():
            departures = _in_space(departures, self._missing, self._precision)
            departures = self._in_time(departures, hours) if len(hours) > 2 else departures
        self.winds = np.ascontiguousarray(departures + mean).view(np.complex64)

    def doubt(self, steps: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """The variance that the patches add, at `steps`, to a sum of each series' u and v with `weights`."""
        missing = self._missing[steps]
        wanted = missing * weights.astype(np.float32)
        solution = _solved(lambda x: x @ self._precision, wanted, missing / np.diag(self._precision), "ij,ij->i")
        return np.asarray(np.maximum((wanted * solution).sum(1), 0))

    def _in_time(self, departures: np.ndarray, hours: np.ndarray) -> np.ndarray:
        time_h = _memory_h((departures @ self._precision) * ~self._missing, hours)
        diagonal, band = (part.astype(np.float32)[:, None] for part in precision_bands(hours, time_h))

        def apply(values: np.ndarray) -> np.ndarray:
            in_space = values @ self._precision
            result = diagonal * in_space
            result[1:] += band * in_space[:-1]
            result[:-1] += band * in_space[1:]
            return result

        scaling = self._missing / np.diag(self._precision) / diagonal
        return departures - _solved(apply, apply(departures), scaling, "ij,ij->")


def _fitted_precision(departures: np.ndarray, missing: np.ndarray) -> np.ndarray:
    """By expectation-maximisation, with the patches' own errors taken as independent."""
    lost = variance = ((departures**2).sum(0) + 1) / ((~missing).sum(0) + 1)
    for _ in range(_ROUNDS):
        scatter = departures.T @ departures + np.diag(missing.sum(0) * lost + _PRIOR_REPORTS * variance)
        precision = np.linalg.inv(scatter / (len(departures) + _PRIOR_REPORTS)).astype(np.float32)
        departures, lost = _in_space(departures, missing, precision), 1 / np.diag(precision)
    return precision


def _in_space(departures: np.ndarray, missing: np.ndarray, precision: np.ndarray) -> np.ndarray:
    rows, result = missing.any(1), departures.copy()
    scaling = missing[rows] / np.diag(precision)
    result[rows] -= _solved(lambda x: x @ precision, departures[rows] @ precision, scaling, "ij,ij->i")
    return result


def _memory_h(errors: np.ndarray, hours: np.ndarray) -> float:
    """From the likeness of the errors at successive steps."""
    errors = errors / (errors.std(0) + 1e-6)
    likeness = (errors[1:] * errors[:-1]).sum() / (((errors[1:] != 0) * errors[:-1] ** 2).sum() + 1e-6)
    return float(np.median(np.diff(hours)) / -np.log(np.clip(likeness, 0.01, 0.9)))


def _solved(apply: Callable[[np.ndarray], np.ndarray], wanted: np.ndarray, scaling: np.ndarray, dot: str) -> np.ndarray:
    """Conjugate gradients on the entries whose preconditioner `scaling` is not 0.

    `dot` says whether each row is a system of its own, which SciPy's solver would have to take one at a time.
    """
    solution, residual, direction = np.zeros_like(wanted), wanted.copy(), wanted * scaling
    size = np.einsum(dot, residual, direction)[..., None]
    for _ in range(_ITERATIONS):
        image = apply(direction)
        step = size / (np.einsum(dot, direction, image)[..., None] + np.float32(1e-12))
        solution += step * direction
        residual -= step * image
        scaled, before = residual * scaling, size
        size = np.einsum(dot, residual, scaled)[..., None]
        direction = scaled + size / (before + np.float32(1e-12)) * direction
    return solution
