"""Random fields on the sphere as sums of plane waves, which cost the same at each point however many there are."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import beta

from windfill.geo.sphere import EARTH_RADIUS_KM
from windfill.inference.correlation import Matern

_LONGER, _SHORTER = 6.0, 20.0  # how far the waves go beyond the kernels' lengths


@dataclass(frozen=True)
class Waves:
    """Their features, times independent standard normal weights, make a Gaussian field."""

    per_km: np.ndarray  # (3, waves)
    amplitudes: np.ndarray

    @classmethod
    def of(cls, terms: Sequence[Matern], count: int, random: np.random.Generator) -> Waves:
        """With the sum of these kernels. Each octave has as many waves, so that no scale is drawn poorly."""
        lengths_km = [term.length_km for term in terms]
        longest_km, shortest_km = max(lengths_km) * _LONGER, min(lengths_km) / _SHORTER  # over 2π
        log_range = np.log(longest_km / shortest_km)
        wavenumber = np.exp(log_range * (np.arange(count) + 0.5) / count) / longest_km
        spectrum = sum(
            size * 2 * (wavenumber * km) ** 3 / (1 + (wavenumber * km) ** 2) ** (nu + 1.5) / beta(1.5, nu)
            for size, km, nu in terms
        )
        return cls(wavenumber * _directions(random, count), np.sqrt(spectrum * log_range / count))

    @classmethod
    def white_beyond(cls, km: float, count: int, random: np.random.Generator) -> Waves:
        """Of unit variance."""
        return cls(random.normal(size=(3, count)) / km, np.full(count, count**-0.5))

    @property
    def size(self) -> int:
        return 2 * len(self.amplitudes)

    def features(self, points: np.ndarray) -> np.ndarray:
        """(points, size), at unit vectors."""
        turns = points @ (self.per_km * (EARTH_RADIUS_KM / (2 * np.pi)))
        phase = (turns - np.rint(turns)).astype(np.float32) * np.float32(2 * np.pi)
        return np.hstack([np.cos(phase), np.sin(phase)]) * np.tile(self.amplitudes.astype(np.float32), 2)


def _directions(random: np.random.Generator, count: int) -> np.ndarray:
    """Each three in a row are at right angles, so that no scale has a grain."""
    return np.hstack(list(np.linalg.qr(random.normal(size=(count // 3, 3, 3)))[0]))
