"""Faults that show in a record, though not in one hour: a frozen instrument, a slipped vane, a change of unit."""

from __future__ import annotations

from collections.abc import Iterator
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from windfill.products.patching import Patched
from windfill.products.predictors import daily_cycle, nearness, parts

_SHORTEST_FREEZE_H, _SHORTEST_CALM_H, _FEWEST_FROZEN = 6.0, 24.0, 5
_FREEZE_LOG_ODDS = 16.0
_CALM = 0.05  # m/s
_SHORTEST_SHIFT_H, _FEWEST_SHIFTED = 36.0, 12
_LEAST_TURN, _LEAST_LOG_FACTOR = np.radians(25), np.log(1.65)
_SHIFT_LOG_ODDS = 7.0
_TOLERANCE = 0.45  # of the offset
_WITNESSES = 5
_MOST_SHIFTS = 20  # in one record
_SPELL_H = 48.0  # of one kind of weather, which can shift a site's winds too


class Kind(IntEnum):
    FROZEN = 1
    TURNED = 2
    RESCALED = 3


class Fault(NamedTuple):
    kind: Kind
    steps: np.ndarray
    description: str


def find_faults(hours: np.ndarray, winds: np.ndarray, references: np.ndarray, has_background: bool) -> list[Fault]:
    """In one site's `winds`, beside `references` (steps, series): any background, then the nearest neighbours.

    One neighbour alone cannot say which of the two is wrong, so then only frozen instruments are found.
    """
    faults, sound = list(_freezes(hours, winds)), abs(winds) > _CALM
    for freeze in faults:
        sound[freeze.steps] = False
    sound &= np.isfinite(references).any(1)
    if sound.sum() < 3 * _FEWEST_SHIFTED or (references.shape[1] < 2 and not has_background):
        return faults
    patched = Patched(references, hours).winds.astype(complex)
    # A patch is a mean, and so too slow: a neighbour's outage would pass for a change of unit.
    speeds = np.maximum(Patched(abs(references), hours).winds.real, 0)
    seen = {Kind.RESCALED: speeds * np.exp(1j * np.angle(patched)), Kind.TURNED: patched}
    for _ in range(_MOST_SHIFTS):  # the surest first, since one fault can pass for the other kind
        steps = np.flatnonzero(sound)
        shifts = [shift for kind in seen if (shift := _shift(kind, hours[steps], winds[steps], seen[kind][steps]))]
        if not shifts:
            break
        _, fault = max(shifts)
        period = np.arange(steps[fault.steps[0]], steps[fault.steps[-1]] + 1)
        faults.append(fault._replace(steps=period[np.isfinite(winds[period])]))
        sound[period] = False
    return faults


def _freezes(hours: np.ndarray, winds: np.ndarray) -> Iterator[Fault]:
    """Runs of one speed or one direction that are far longer than the site's habit of repeating itself explains."""
    steps = np.flatnonzero(np.isfinite(winds))
    speed, heading = abs(winds[steps]), np.angle(winds[steps])
    calm, same_speed = speed <= _CALM, abs(np.diff(speed)) < 1e-3
    moving = ~calm[1:] & ~calm[:-1]
    same_heading = abs(np.sin(np.diff(heading) / 2)) < 1e-4
    taken = np.zeros(len(steps), bool)
    for repeats, chances, shortest_h, words in (
        (
            same_speed & same_heading & moving,
            moving,
            _SHORTEST_FREEZE_H,
            "the wind stays at {speed:.1f} m/s from {source:.0f}°",
        ),
        (same_speed & moving, moving, 2 * _SHORTEST_FREEZE_H, "the speed stays at {speed:.1f} m/s"),
        (calm[1:] & calm[:-1], calm[:-1], _SHORTEST_CALM_H, "the speed stays at 0"),
        (same_heading & moving, moving, 2 * _SHORTEST_CALM_H, "the direction stays at {source:.0f}°"),
    ):
        first, last = np.flatnonzero(np.diff(repeats, prepend=False, append=False)).reshape(-1, 2).T
        long = (last - first + 1 >= _FEWEST_FROZEN) & (hours[steps[last]] - hours[steps[first]] >= shortest_h)
        # The habit is judged without each run's excess, or one long freeze would excuse itself and the others.
        excess = np.maximum(last - first - 2 * _FEWEST_FROZEN, 0)[long].sum()
        own = np.minimum(last - first, 2 * _FEWEST_FROZEN)
        habit = (repeats.sum() - excess - own + 1) / (chances.sum() - excess - own + 3)
        for k in np.flatnonzero(long):
            run = slice(first[k], last[k] + 1)
            if (last[k] - first[k]) * -np.log(habit[k]) > _FREEZE_LOG_ODDS and taken[run].mean() < 0.5:
                taken[run], source = True, (270 - np.degrees(heading[first[k]])) % 360
                yield Fault(Kind.FROZEN, steps[run], words.format(speed=speed[first[k]], source=source))


def _shift(kind: Kind, hours: np.ndarray, winds: np.ndarray, references: np.ndarray) -> tuple[float, Fault] | None:
    """The period, if any, in which the reports are turned or scaled against the rest, after its log odds."""
    compare, least = (_turns, _LEAST_TURN) if kind == Kind.TURNED else (_factors, _LEAST_LOG_FACTOR)
    if len(hours) < 3 * _FEWEST_SHIFTED:
        return None
    inside = np.zeros(len(hours), bool)
    for share in (0.6, 0.8):  # the first fit has the fault in it, and so sees less of it
        if not (inside := _oddest_period(hours, compare(hours, winds, references, ~inside), share * least)).any():
            return None
    scores = compare(hours, winds, references, ~inside)
    inside = _trimmed(scores, inside)
    period = np.flatnonzero(inside)
    if min(len(period), len(hours) - len(period)) < _FEWEST_SHIFTED or np.ptp(hours[period]) < _SHORTEST_SHIFT_H:
        return None
    within, without = scores[inside].sum(), scores[~inside].sum()
    offset = np.angle(within / without)
    log_odds = float(_log_odds(within, without)) / _discount(hours, scores, inside)
    needed = _SHIFT_LOG_ODDS + 3 * np.log(max(len(hours) / 200, 1))  # a long record has more odd periods by chance
    if abs(offset) < least or log_odds < needed:
        return None
    # An instrument is off throughout, and against most witnesses. A season, or a neighbour's own fault, is not.
    thirds = np.array([scores[part].sum() for part in np.array_split(period, 3)])
    each = (compare(hours, winds, reference[:, None], ~inside) for reference in references.T[:_WITNESSES])
    witnessed = np.array([part[inside].sum() / part[~inside].sum() for part in each])
    steady = np.angle(thirds / within) / offset > -_TOLERANCE
    agreeing = abs(np.angle(witnessed * without / within) / offset) < _TOLERANCE
    if not steady.all() or agreeing.mean() <= 0.5:
        return None
    if inside.mean() > 0.4 and (inside[0] or inside[-1]):  # either side may be the wrong one
        plain = _plain(kind, winds, references @ nearness(references.shape[1]), abs(references).mean(1))
        if abs(np.angle(plain[inside].sum())) < abs(np.angle(plain[~inside].sum())):
            period, offset = np.flatnonzero(~inside), -offset
    if kind == Kind.TURNED:
        return log_odds, Fault(kind, period, f"directions are off by {-np.degrees(offset):+.0f}°")
    return log_odds, Fault(kind, period, f"speeds are {np.exp(offset):.2g} times the usual")


# Both comparisons give each report a complex score: its angle is the offset from the prediction, in radians or as the
# logarithm of a factor, and its length the concentration of a von Mises law. So one search serves both.


def _turns(hours: np.ndarray, winds: np.ndarray, references: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    # Roots of the speeds: a vane shows in every wind, and a few gales would drown the rest.
    winds, references = (2 * part / np.sqrt(abs(part) + 0.3) for part in (winds, references))
    columns = [references, references.conj() / 2, abs(references[:, :4]) / 2, daily_cycle(hours, 1)]
    expected = _predicted(np.column_stack(columns), winds, trusted)
    scores = 2 * winds * expected.conj() / (np.mean(abs(winds - expected)[trusted] ** 2) + 1e-2)
    return np.asarray(scores / (1 + abs(scores) / 10))  # even a gale's direction is not exact


def _factors(hours: np.ndarray, winds: np.ndarray, references: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    log_speed = np.log(np.maximum(abs(winds), 0.1 * np.median(abs(winds))))
    # Shelter depends on the direction, and a change of unit leaves the site's own vane as it was.
    heading, around = winds / abs(winds), references[:, :3] / (abs(references[:, :3]) + 1)
    shelter = parts(np.column_stack([around, heading, heading**2, heading * around.mean(1).conj()])) / 2
    columns = np.column_stack([np.log(abs(references) + 0.5), shelter, daily_cycle(hours, 1)])
    expected = _predicted(columns, log_speed, trusted)
    error = log_speed - expected
    weight = np.exp(0.7 * (expected - expected[trusted].mean()).clip(-1, 1))  # light winds say little
    return np.asarray(weight * np.exp(1j * error.clip(-3, 3)) / (np.mean((weight * error**2)[trusted]) + 1e-2))


def _plain(kind: Kind, winds: np.ndarray, regional: np.ndarray, regional_speed: np.ndarray) -> np.ndarray:
    """Scores with nothing fitted."""
    return winds * regional.conj() if kind == Kind.TURNED else np.exp(1j * np.log(abs(winds) / (regional_speed + 0.1)))


def _predicted(columns: np.ndarray, wanted: np.ndarray, trusted: np.ndarray) -> np.ndarray:
    """By ridge regression on the trusted steps."""
    some = np.flatnonzero(trusted)[:: trusted.sum() // 5000 + 1]
    columns, usual = columns - columns[some].mean(0), wanted[some].mean()
    gram = columns[some].conj().T @ columns[some]
    ridge = (10 * np.trace(gram).real / gram.shape[0] / len(some) + 1e-6) * np.eye(len(gram))
    return np.asarray(usual + columns @ np.linalg.solve(gram + ridge, columns[some].conj().T @ (wanted[some] - usual)))


def _log_odds(within: np.ndarray, without: np.ndarray) -> np.ndarray:
    """That two sums of scores have different offsets."""
    return np.asarray(abs(within) + abs(without) - abs(within + without))


def _oddest_period(hours: np.ndarray, scores: np.ndarray, least: float) -> np.ndarray:
    """A mask of the period, at most a little over half the record, that most surely is offset by `least` or more."""
    sums, count = np.append(0, np.cumsum(scores)), len(scores)
    lengths = np.geomspace(_FEWEST_SHIFTED, 0.6 * count, int(5 * np.log(count / _FEWEST_SHIFTED)) + 1).astype(int)
    starts = [np.append(np.arange(0, count - length, length // 8), count - length) for length in lengths]
    first = np.concatenate(starts)
    end = first + np.repeat(lengths, [len(part) for part in starts])
    within = sums[end] - sums[first]
    without = sums[-1] - within
    eligible = (abs(np.angle(within * without.conj())) >= least) & (hours[end - 1] - hours[first] >= _SHORTEST_SHIFT_H)
    best, inside = np.argmax(_log_odds(within, without) * eligible), np.zeros(count, bool)
    inside[first[best] : end[best]] = eligible[best]
    return inside


def _trimmed(scores: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """With the likeliest ends, given the offsets within and without."""
    within, without = (np.exp(-1j * np.angle(scores[part].sum())) for part in (inside, ~inside))
    gain = np.append(0, np.cumsum((scores * (within - without)).real))
    end = np.argmax(gain - np.minimum.accumulate(gain))
    steps = np.arange(len(scores))
    return np.asarray((steps >= np.argmin(gain[: end + 1])) & (steps < end))


def _discount(hours: np.ndarray, scores: np.ndarray, inside: np.ndarray) -> float:
    """By how much the log odds overstate a period's case."""
    within, without = (part * np.exp(-1j * np.angle(part.sum())) for part in (scores[inside], scores[~inside]))
    # Errors last, which shows in the scatter of the sums of runs of them.
    errors = np.concatenate([within, without]).imag
    length = int(np.clip(len(within) // 2, 1, len(errors) // 12))
    sums = np.cumsum(errors)
    redundancy = np.mean((sums[length:] - sums[:-length]) ** 2) / (length * np.mean(errors**2) + 1e-12)
    # Less its offset, a faulty instrument follows its neighbours as well as ever. Odd weather does not.
    scatter = [1 - part.real.sum() / abs(part).sum() + 1e-6 for part in (within, without)]
    return float(max(redundancy, 1) * max(scatter[0] / scatter[1], 1) * (1 + _SPELL_H / np.ptp(hours[inside])))
