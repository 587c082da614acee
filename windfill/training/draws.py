"""Random numbers of the kinds that tasks are made of. Vectors and positions are complex."""

from __future__ import annotations

import numpy as np


def in_disc(random: np.random.Generator, count: int, exponent: float = 0.5) -> np.ndarray:
    return np.asarray(random.random(count) ** exponent * np.exp(2j * np.pi * random.random(count)))


def normal(random: np.random.Generator, count: int) -> np.ndarray:
    return np.asarray(random.normal(size=count) + 1j * random.normal(size=count))


def log_uniform(random: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def ripples(random: np.random.Generator, xy_km: np.ndarray, length_km: float) -> np.ndarray:
    """A smooth random field of vectors, whose components have a variance of 1."""
    waves = 12
    phases = (xy_km[:, None] * normal(random, waves)).real / length_km
    return np.asarray(np.exp(1j * phases) @ normal(random, waves) / np.sqrt(waves))
