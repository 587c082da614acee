"""The yardstick: kriging whose kernel is fitted to the very case that it is scored on, which flatters it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from trials import Trial, places_km, winds

_PATCH = 250  # stations; a larger network is fitted in patches
_FIT_REPORTS = 6000
_USUAL = 6.0  # how many values' worth of belief that an hour has the case's usual variance


@dataclass(frozen=True)
class Kriging:
    """A constant, an exponential and a Matérn 3/2 term and a nugget, alike for u and v, and rescaled for each hour."""

    constant: float = 4.0
    rough: float = 2.0
    smooth: float = 6.0
    nugget: float = 0.5
    rough_km: float = 100.0
    smooth_km: float = 230.0

    @classmethod
    def fitted(cls, trials: list[Trial]) -> Kriging:
        """By maximum likelihood, with each hour's variance integrated out."""
        random, hours = np.random.default_rng(0), []
        for trial in trials:
            places = places_km(trial.shown)
            hours += [(places[np.isfinite(wind)], wind[np.isfinite(wind)]) for wind in winds(trial.shown)]
        sizes = np.array([len(wind) for _, wind in hours])
        draws = np.repeat(np.arange(len(hours)), np.ceil(sizes / _PATCH).astype(int))
        patches = []
        for hour in random.permutation(draws)[: int(_FIT_REPORTS / np.minimum(sizes, _PATCH).mean())]:
            places, wind = hours[hour]
            near = cdist(places[[random.integers(len(wind))]], places)[0].argsort()[:_PATCH]
            patches.append((cdist(places[near], places[near]), wind[near]))

        def surprise(logs: np.ndarray) -> float:
            return float(np.mean([cls(*np.exp(logs))._surprise(*patch) for patch in patches]))

        start = np.log(list(vars(cls()).values()))
        return cls(*np.exp(minimize(surprise, start, method="L-BFGS-B", bounds=[(-9, 9)] * 6, tol=1e-7).x))

    def __call__(self, trial: Trial) -> tuple[np.ndarray, np.ndarray]:
        """The mean, east + i north, and the variance of each component, on (time, station)."""
        shown, hidden = places_km(trial.shown), places_km(trial.hidden)
        means, variances = [], []
        for wind in winds(trial.shown):
            places, wind = shown[np.isfinite(wind)], wind[np.isfinite(wind)]
            root = self._root(cdist(places, places))
            white, cross = (
                solve_triangular(root, part, lower=True) for part in (wind, self._kernel(cdist(places, hidden)))
            )
            rescale = (_USUAL + np.vdot(white, white).real) / (_USUAL + 2 * len(wind))
            means.append(white @ cross)
            variances.append(rescale * (self._kernel(np.zeros(1)) + self.nugget - (cross**2).sum(0)))
        return np.array(means), np.array(variances)

    def _kernel(self, km: np.ndarray) -> np.ndarray:
        lengths = km / self.smooth_km
        return self.constant + self.rough * np.exp(-km / self.rough_km) + self.smooth * (1 + lengths) * np.exp(-lengths)

    def _root(self, km: np.ndarray) -> np.ndarray:
        return cholesky(self._kernel(km) + (self.nugget + 1e-6) * np.eye(len(km)), lower=True, check_finite=False)

    def _surprise(self, km: np.ndarray, wind: np.ndarray) -> float:
        """The negative log-likelihood, less a constant: a Student's t of both components."""
        root = self._root(km)
        misfit = np.square(
            solve_triangular(root, np.stack([wind.real, wind.imag], 1), lower=True, check_finite=False)
        ).sum()
        return float(2 * np.log(root.diagonal()).sum() + (_USUAL / 2 + 1 + len(wind)) * np.log1p(misfit / _USUAL))
