"""Random fields on the sphere as sums of plane waves, which cost the same at each point however many there are."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.special import beta

from windfill.geo.sphere import EARTH_RADIUS_KM
from windfill.inference.correlation import TERMS

_WAVES, _SITING_WAVES = 384, 48
_LONGEST_KM, _SHORTEST_KM = 5000.0, 1.0  # over 2π
_SITING_KM = 2.0  # anemometers nearer than this share their errors of siting


@dataclass(frozen=True)
class Waves:
    """Their features, times independent standard normal weights, make a Gaussian field."""

    per_km: np.ndarray  # (3, waves)
    amplitudes: np.ndarray

    @classmethod
    def of_wind(cls, random: np.random.Generator) -> Waves:
        """With the correlation's kernel. Each octave has as many waves, so that no scale is drawn poorly."""
        log_range = np.log(_LONGEST_KM / _SHORTEST_KM)
        wavenumber = np.exp(log_range * (np.arange(_WAVES) + 0.5) / _WAVES) / _LONGEST_KM
        spectrum = sum(
            size * 2 * (wavenumber * km) ** 3 / (1 + (wavenumber * km) ** 2) ** (nu + 1.5) / beta(1.5, nu)
            for size, km, nu in TERMS
        )
        return cls(wavenumber * _directions(random, _WAVES), np.sqrt(spectrum * log_range / _WAVES))

    @classmethod
    def of_siting(cls, random: np.random.Generator) -> Waves:
        """Of unit variance."""
        return cls(random.normal(size=(3, _SITING_WAVES)) / _SITING_KM, np.full(_SITING_WAVES, _SITING_WAVES**-0.5))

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
