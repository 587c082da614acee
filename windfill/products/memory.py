"""What a series remembers of the hours around: a process that forgets exponentially, at any times, in linear time."""

from __future__ import annotations

from functools import cached_property
from itertools import product

import numpy as np
from scipy.linalg.lapack import dpttrf, dpttrs

_TIMES_H = 1.5, 3.0, 6.0, 12.0, 30.0
_SHARES = 0.1, 0.3, 0.5, 0.7, 0.85, 0.96
_USUAL_TIME_H, _USUAL_SHARE = 5.0, 0.6


def precision_bands(hours: np.ndarray, time_h: float) -> tuple[np.ndarray, np.ndarray]:
    """The diagonal and the band beside it of the inverse of exp(-|t - t'| / time_h). `hours` must rise."""
    kept = np.exp(-np.maximum(np.diff(hours) / time_h, 1e-4))
    extra = kept**2 / (1 - kept**2)
    return 1 + np.append(extra, 0) + np.append(0, extra), -kept / (1 - kept**2)


class Memory:
    """Errors of variance 1, of which `share` lasts for about `time_h` and the rest is new at each step.

    `noise` is each report's own variance besides, and infinite where there is no report.
    """

    def __init__(self, hours: np.ndarray, noise: np.ndarray, time_h: float, share: float) -> None:
        self.time_h, self.share, self.weight = time_h, share, 1 / (1 - share + noise)
        diagonal, band = precision_bands(hours, time_h)
        self._prior = diagonal / share
        self._diagonal, self._band = self._prior + self.weight, band / share
        self._pivots, self._factor = _factorised(self._diagonal, self._band)

    @classmethod
    def fitted(cls, hours: np.ndarray, noise: np.ndarray, errors: np.ndarray) -> Memory:
        """The most probable for `errors` (steps, series), whatever their size. Every step must have a report."""
        if len(hours) < 3:
            return cls(hours, noise, _USUAL_TIME_H, _USUAL_SHARE)
        tries = (cls(hours, noise, *setting) for setting in product(_TIMES_H, _SHARES))
        return min(tries, key=lambda memory: memory._surprise(errors))

    def recall(self, values: np.ndarray) -> np.ndarray:
        """The lasting part of `values` (steps, series), at every step."""
        weighted = values * self.weight[:, None]
        return weighted / self._pivots if len(values) == 1 else dpttrs(self._pivots, self._factor, weighted)[0]

    @cached_property
    def variance(self) -> np.ndarray:
        """What a new report would differ by from `recall`."""
        backwards = _factorised(self._diagonal[::-1], self._band[::-1])[0][::-1]
        return np.asarray(1 / (self._pivots + backwards - self._diagonal) + 1 - self.share)

    def _surprise(self, errors: np.ndarray) -> float:
        """Minus twice the logarithm of the posterior, but for a constant."""
        squares = self.weight @ (errors * (errors - self.recall(errors)))
        volume = np.log(self._pivots / _factorised(self._prior, self._band)[0] / self.weight).sum()
        prior = np.log(self.time_h / _USUAL_TIME_H) ** 2 + ((self.share - _USUAL_SHARE) / 0.3) ** 2
        return float((len(errors) * np.log(squares + 1e-12) + volume).sum() + prior)


def _factorised(diagonal: np.ndarray, band: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return (diagonal, band) if len(diagonal) == 1 else dpttrf(diagonal, band)[:2]
