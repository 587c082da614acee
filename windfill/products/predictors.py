"""What may explain one site's wind, in groups that each have a prior share of its variance."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

_LAGGED = 8  # of the references
_PATTERNS = 40


def parts(winds: np.ndarray) -> np.ndarray:
    """Complex (steps,) or (steps, series) as real (steps, u and v of each)."""
    return np.ascontiguousarray(winds if winds.ndim == 2 else winds[:, None], complex).view(float)


def daily_cycle(hours: np.ndarray, harmonics: int) -> np.ndarray:
    order = np.arange(1, harmonics + 1)
    return parts(np.exp(2j * np.pi / 24 * hours[:, None] * order) / order)


def nearness(count: int) -> np.ndarray:
    """Weights by rank, which add up to 1."""
    return (weights := 1 / np.arange(1, count + 1)) / weights.sum()


class Predictors:
    """From a first guess of the site's wind, and `references` (steps, series) with no gaps, the nearest first.

    The columns are made for a block of steps at a time, to bound the memory.
    """

    def __init__(self, hours: np.ndarray, guess: np.ndarray, references: np.ndarray) -> None:
        self._hours, self._guess, self._references = hours, guess, references
        self._step_h = float(np.median(np.diff(hours))) if len(hours) > 1 else 1.0
        # Sized on the whole record, so that a few reports cannot claim to know every weather.
        typical = np.arange(len(hours))[:: len(hours) // 1000 + 1]
        weather = self._weather(typical)
        self._patterns = weather[np.linspace(0, len(weather) - 1, _PATTERNS).astype(int)]
        self._pattern_width = 2 * weather.var(0).sum() + 1
        values, vectors = np.linalg.eigh(self._likeness(self._patterns))
        self._whitening = vectors / np.sqrt(values + 1e-3)
        groups, shares = zip(*self._groups(typical), strict=True)
        self.group = np.repeat(np.arange(len(groups) + 1), [1, *(group.shape[1] for group in groups)])
        self.prior_share = np.array([0.15, *shares])
        self._size = np.array([1, *(np.sqrt(group.var(0).sum() + 1e-2) for group in groups)])[self.group]
        self._centre = np.append(0, np.concatenate(groups, 1).mean(0))

    def at(self, steps: np.ndarray) -> np.ndarray:
        """(steps, columns), of which the first is constant."""
        columns = np.concatenate([np.ones((len(steps), 1)), *(group for group, _ in self._groups(steps))], 1)
        columns -= self._centre
        columns /= self._size
        return columns

    def _groups(self, steps: np.ndarray) -> Iterator[tuple[np.ndarray, float]]:
        yield daily_cycle(self._hours[steps], 3), 0.02
        if not self._references.shape[1]:
            return
        guess, references = self._guess[steps], self._references[steps]
        for rank, reference in enumerate(references.T, 1):
            yield parts(reference), 0.025 / rank
        yield parts(guess), 0.06
        yield abs(references), 0.006
        speed, heading = abs(guess), guess / (abs(guess) + 0.5)
        shelter = np.stack([speed * heading**2, speed * heading**3 / 1.5, speed * heading**4 / 2, 2 * heading], 1)
        yield np.column_stack([speed, parts(shelter)]), 0.015
        yield self._likeness(self._weather(steps)) @ self._whitening, 0.03
        for lag in (-1, 1):  # weather takes time to travel, and a neighbour's gusts average out
            yield self._change(self._references[:, :_LAGGED], steps, lag), 0.008
            yield self._change(self._guess[:, None], steps, lag), 0.008
            yield self._change(self._guess[:, None], steps, 2 * lag), 0.004

    def _change(self, winds: np.ndarray, steps: np.ndarray, lag: int) -> np.ndarray:
        """Over `lag` usual steps, however far off the next time is."""
        position = np.interp(self._hours[steps] + lag * self._step_h, self._hours, np.arange(len(self._hours)))
        before, after = winds[np.floor(position).astype(int)], winds[np.ceil(position).astype(int)]
        return parts(before + (after - before) * (position % 1)[:, None] - winds[steps])

    def _weather(self, steps: np.ndarray) -> np.ndarray:
        return parts(self._references[steps] * np.sqrt(nearness(self._references.shape[1])))

    def _likeness(self, weather: np.ndarray) -> np.ndarray:
        distance2 = (weather**2).sum(1)[:, None] + (self._patterns**2).sum(1) - 2 * weather @ self._patterns.T
        return np.asarray(np.exp(-distance2 / self._pattern_width))
