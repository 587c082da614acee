"""One site's wind in its gaps: a first guess, the site's own response to it, and its errors before and after.

The response is a Bayesian regression with errors that last. Each group of predictors gets the variance that the
record supports, so with few reports the answer stays near the guess.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from windfill.products.memory import Memory
from windfill.products.patching import Patched
from windfill.products.predictors import Predictors, daily_cycle, nearness, parts

_RUNS, _RUN_STEPS = 50, 120  # of a long record, the reports to learn from
_BLOCK_STEPS = 4096
_PRIOR_WEIGHTS = 2.0  # as if each group had shown its prior share in so many weights
_PRIOR_REPORTS = 8.0  # as if so many had borne the guess's spread out
_ENOUGH_ALONE = 24  # reports, to fill from the site's own record where no reference reports
_CLIMATE_STD = 4.0  # m/s, of a component
_WILD_SQUARES = 12.0  # of an error in standard units: beyond this a report counts for less
_WIDENING = 1.05  # of the variance: gaps hold weather that the reports did not. Chosen on the training networks


@dataclass(frozen=True)
class Site:
    """Each array is (steps,). Winds are east + i north, and NaN where there is no report to learn from."""

    hours: np.ndarray  # rising
    winds: np.ndarray
    error: np.ndarray  # m/s: each report's own


def filled_moments(site: Site, references: np.ndarray, modelled: np.ndarray | None) -> np.ndarray:
    """u, v, their variances and their covariance (5, steps) in the gaps. NaN where nothing speaks of the site.

    `references` (steps, series) are the background and the neighbours, with their own gaps, the most telling first.
    `modelled` is the model's moments (5, steps), from the other stations.
    """
    informed, reported = np.isfinite(references).any(1), np.isfinite(site.winds)
    moments = np.full((5, len(site.hours)), np.nan) if modelled is None else modelled
    if informed.any():
        moments = _with_references(site, Patched(references, site.hours), informed, modelled)
    if (~informed & ~reported).any() and reported.sum() >= (_ENOUGH_ALONE if informed.any() else 1):
        usual = np.full(len(reported), site.winds[reported].mean())
        alone, _ = _regressed(site, reported, _vague(usual, _CLIMATE_STD), references[:, :0], False)
        moments = np.where(informed, moments, alone)
    return moments


def _with_references(site: Site, patched: Patched, informed: np.ndarray, modelled: np.ndarray | None) -> np.ndarray:
    guess = _vague(patched.winds @ nearness(patched.winds.shape[1]), _CLIMATE_STD / 2)
    if modelled is not None:
        guess = np.where(np.isfinite(modelled).all(0), modelled, guess)
    known = np.isfinite(site.winds) & informed
    moments, explained = guess, guess[:2].T
    if known.any():
        moments, explained = _regressed(site, known, guess, patched.winds, modelled is not None)
    gaps, some = np.flatnonzero(~known), slice(None, None, len(known) // 2000 + 1)
    inputs = parts(patched.winds[some] - patched.winds[some].mean(0))
    ridge = (0.01 * (inputs**2).sum(0).mean() + 1) * np.eye(inputs.shape[1])
    for variance, reliance in zip(
        moments[2:4], np.linalg.solve(inputs.T @ inputs + ridge, inputs.T @ explained[some]).T, strict=True
    ):
        variance[gaps] += patched.doubt(gaps, reliance)
    return moments


def _vague(winds: np.ndarray, std: float) -> np.ndarray:
    variance = np.full(len(winds), std**2)
    return np.stack([winds.real, winds.imag, variance, variance, 0 * variance])


def _regressed(
    site: Site, known: np.ndarray, guess: np.ndarray, references: np.ndarray, from_model: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The moments (5, steps), and the wind (steps, 2) before the errors around are added."""
    hours, guessed, reports = site.hours, guess[0] + 1j * guess[1], int(known.sum())
    departures = parts(np.where(known, site.winds - guessed, 0))
    predictors, learning = Predictors(hours, guessed, references), _learning_steps(known)
    columns, wanted = predictors.at(learning), departures[learning]
    guess_variance = float(guess[2:4].mean()) if from_model or reports < _PRIOR_REPORTS else float(wanted.var(0).mean())
    size = (wanted.var(0).mean() * reports + guess_variance * _PRIOR_REPORTS) / (reports + _PRIOR_REPORTS) + 1e-4

    rough = Memory(hours[learning], site.error[learning] ** 2 / size, 4.0, 0.3)
    first = _Fit(columns, wanted, rough, predictors, size)
    errors = wanted - columns @ first.weights
    strength = abs(guessed) + abs(references) @ nearness(references.shape[1])
    scale = _error_scale(hours, strength, learning, np.hypot(*errors.T))[:, None]
    errors /= scale[learning]
    noise = np.where(known, site.error**2 / (scale[:, 0] ** 2 * first.variance), np.inf)
    # A wild report must not bend the fit.
    squares = (errors**2).sum(1) / max((errors**2).mean(), first.variance / 4)
    memory = Memory.fitted(hours[learning], noise[learning] + np.maximum(squares / _WILD_SQUARES - 1, 0), errors)
    fit = _Fit(columns / scale[learning], wanted / scale[learning], memory, predictors, size)

    explained, unsure = np.empty((len(hours), 2)), np.zeros(len(hours))
    for block in np.array_split(np.arange(len(hours)), len(hours) // _BLOCK_STEPS + 1):
        columns = predictors.at(block)
        explained[block], gaps = columns @ fit.weights, columns[~known[block]]
        unsure[block[~known[block]]] = ((gaps @ fit.covariance) * gaps).sum(1)
    memory = Memory(hours, noise, memory.time_h, memory.share)
    recalled = memory.recall((departures - explained) / scale) * scale
    spread = _WIDENING * memory.variance * (fit.error_moments[:, None] * scale.T**2 + np.outer([1, 1, 0], unsure))
    if from_model:
        spread += (guess[2:] - spread) * _PRIOR_REPORTS / (reports + _PRIOR_REPORTS)
    explained += guess[:2].T
    return np.concatenate([(explained + recalled).T, spread]), explained


def _learning_steps(known: np.ndarray) -> np.ndarray:
    """All the reports, or runs of them from every part of a long record."""
    steps = np.flatnonzero(known)
    if len(steps) <= _RUNS * _RUN_STEPS:
        return steps
    return steps[(np.linspace(0, len(steps) - _RUN_STEPS, _RUNS).astype(int)[:, None] + np.arange(_RUN_STEPS)).ravel()]


def _error_scale(hours: np.ndarray, strength: np.ndarray, learning: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """The errors' size at each step, about 1: it follows the wind's strength and the time of day."""
    log_strength = np.log(strength + 2)
    terms = np.column_stack([np.ones(len(hours)), log_strength - log_strength[learning].mean(), daily_cycle(hours, 1)])
    excess = np.minimum(errors / (errors.mean() + 1e-9), 5) - 1
    prior, firmness = np.array([0, 0.5, 0, 0]), np.diag([1.0, 5, 20, 20])
    seen = terms[learning]
    return np.asarray(np.exp(terms @ np.linalg.solve(seen.T @ seen + firmness, seen.T @ excess + firmness @ prior)))


class _Fit:
    """Weights (columns, 2) for u and v, with the groups' variances found by MacKay's fixed point."""

    def __init__(
        self, columns: np.ndarray, wanted: np.ndarray, memory: Memory, predictors: Predictors, size: float
    ) -> None:
        both = np.column_stack([columns, wanted])
        products = (both * memory.weight[:, None]).T @ (both - memory.recall(both))
        gram, cross, own = products[:-2, :-2], products[:-2, -2:], products[-2:, -2:]
        group, prior = predictors.group, predictors.prior_share * size
        variances, self.variance = prior, 0.7 * size
        for _ in range(3):
            self.covariance = np.linalg.inv(gram / self.variance + np.diag(1 / variances[group]))
            self.weights = self.covariance @ cross / self.variance
            learnt = 1 - np.diag(self.covariance) / variances[group]
            shown = np.bincount(group, (self.weights**2).mean(1))
            variances = (shown + _PRIOR_WEIGHTS * prior) / (np.bincount(group, learnt) + _PRIOR_WEIGHTS)
            fitted = self.weights.T @ cross
            scatter = own - fitted - fitted.T + self.weights.T @ gram @ self.weights
            errors = (scatter + 3 * 0.7 * size * np.eye(2)) / (len(wanted) - learnt.sum() + 3)
            self.variance = float(np.trace(errors)) / 2
        self.error_moments = errors[[0, 1, 0], [0, 1, 1]]
