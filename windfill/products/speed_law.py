"""The distribution of the speed, from a wind's mean and covariance. Plain arrays, and no random draws.

The wind follows a mix of two bivariate Student's t with that mean and covariance. The one with heavier tails has the
larger share where the mean is weak beside the spread, as real errors do.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.special import roots_jacobi, stdtrit

EVEN_MIX = 1.5  # the speed, in standard errors of a component, at which the two have equal shares
_RINGS, _SPOKES = (5, 4), 12  # of the quadrature of moments, for each t
_LINES = 16  # of the quadrature of chances
_MOST_SECANTS = 20
_TOLERANCE = 5e-3  # of a quantile's log odds, before a last step
_TINY = 1e-12


@dataclass(frozen=True)
class SpeedLaw:
    """In axes along and across the mean, the wind is (`speed`, 0) + [[xx, xy], [xy, yy]] z, where z is round.

    z has unit variances. The arrays are 1-D, in single precision.
    """

    speed: np.ndarray
    xx: np.ndarray
    xy: np.ndarray
    yy: np.ndarray
    share: np.ndarray  # of the first t
    dofs: tuple[float, float]  # the degrees of freedom of each: the fewer, the heavier the tails

    @classmethod
    def of(
        cls,
        u: np.ndarray,
        v: np.ndarray,
        u_std: np.ndarray,
        v_std: np.ndarray,
        uv_cov: np.ndarray,
        dofs: tuple[float, float],
    ) -> SpeedLaw:
        mean, (round_part, stretch) = u + 1j * v, square_root(u_std, v_std, uv_cov)
        stretch = stretch * (mean.conj() + _TINY) / (mean + _TINY)
        share = 1 / (1 + ((u * u + v * v) / (EVEN_MIX**2 * (u_std**2 + v_std**2 + _TINY) / 2)) ** 2)
        parts = abs(mean), round_part + stretch.real, stretch.imag, round_part - stretch.real, share
        speed, xx, xy, yy, share = (part.astype(np.float32) for part in parts)
        return cls(speed, xx, xy, yy, share, dofs)

    def __getitem__(self, index: np.ndarray) -> SpeedLaw:
        return SpeedLaw(self.speed[index], self.xx[index], self.xy[index], self.yy[index], self.share[index], self.dofs)

    def moments(self) -> tuple[np.ndarray, np.ndarray]:
        """The expected speed, and its expected cube."""
        first, second = (self._moments(*_disc_rule(*rule)) for rule in zip(self.dofs, _RINGS, strict=True))
        speed, cube = second + self.share * (first - second)
        return np.maximum(speed, self.speed), cube

    def _moments(self, nodes: np.ndarray, weights: np.ndarray) -> np.ndarray:
        along, across = nodes @ [self.speed, self.xx, self.xy], nodes[:, 1:] @ [self.xy, self.yy]
        square = along * along + across * across
        speed = np.sqrt(square)
        return np.array([weights @ speed, weights @ (speed * square)])

    def exceedance(self, speed: np.ndarray | float) -> np.ndarray:
        """The chance of more than `speed`.

        Along each line through the mean, the mass outside the circle of that speed has a closed form. The quadrature
        runs over the directions of z whose lines meet the circle.
        """
        room = (speed - self.speed) * (speed + self.speed)
        # A line meets it where a cos² + 2 b cos sin + c sin² of its direction is positive.
        a = (speed * self.xx) ** 2 + room * self.xy**2
        b = self.xy * (speed**2 * self.xx + room * self.yy)
        c = (speed * self.xy) ** 2 + room * self.yy**2
        half_range = np.arccos(np.clip(-(a + c) / (np.hypot(a - c, 2 * b) + _TINY**3), -1, 1)) / 2
        steps = np.linspace(-np.pi / 2, np.pi / 2, 2 * _LINES + 1, dtype=np.float32)[1::2]
        angle = half_range * np.sin(steps)[:, None] + np.arctan2(2 * b, a - c) / 2  # crowded where lines graze
        cos, sin = np.cos(angle), np.sin(angle)
        x, y = self.xx * cos + self.xy * sin, self.xy * cos + self.yy * sin
        outward, length2 = self.speed * np.abs(x), x * x + y * y
        far = np.sqrt(np.maximum(outward * outward + room * length2, 0)) + outward + _TINY
        weights = np.cos(steps) / np.cos(steps).sum()
        near_tail, far_tail = weights @ self._tail(room / far), weights @ self._tail(far / length2)
        missed = 1 - half_range * (2 / np.pi) * (near_tail - far_tail)  # with the mean outside the circle
        return np.asarray(np.clip(np.where(room > 0, near_tail + far_tail, missed), 0, 1))

    def quantile(self, level: float) -> np.ndarray:
        """The speed that is not passed with the chance `level`, strictly between 0 and 1: by secants in its log."""
        along, across = np.hypot(self.xx, self.xy), np.hypot(self.xy, self.yy)
        dof = 2 / sum(1 / dof for dof in self.dofs)  # for the first guess
        ahead = float(stdtrit(dof, level) * (1 - 2 / dof) ** 0.5)
        around = float((dof - 2) * ((1 - level) ** (-2 / dof) - 1))
        # Right in a calm with a round spread, and in a gale.
        calm2 = around * along * across + self.speed**2 * min(around, 1) / 2
        speed = np.sqrt(np.maximum(np.maximum(self.speed + ahead * along, 0) ** 2 + min(around, 1) * across**2, calm2))
        miss, slope = self._miss(speed, level), 2 + 1.7 * speed / along
        result, unsettled = speed.copy(), np.arange(len(speed))
        for _ in range(_MOST_SECANTS):
            step = np.clip(-miss / slope, -1, 1)
            result[unsettled] = speed = speed * np.exp(step)
            if not (more := (np.abs(miss) > _TOLERANCE) & (np.abs(step) > 1e-6)).any():
                break
            unsettled, speed, step, before, slope = (part[more] for part in (unsettled, speed, step, miss, slope))
            miss = self[unsettled]._miss(speed, level)
            slope = np.clip((miss - before) / step, slope / 4, slope * 4)
        return result

    def _miss(self, speed: np.ndarray, level: float) -> np.ndarray:
        """In log odds, which are nearly straight."""
        above = np.clip(self.exceedance(speed), 1e-30, 1 - 1e-7)
        return np.asarray(np.log((1 - above) / above * ((1 - level) / level)))

    def _tail(self, z: np.ndarray) -> np.ndarray:
        """The share of a line's mass that lies beyond `z` on one side."""
        first, second = (np.exp(np.log(1 + z * z / (dof - 2)) * (-dof / 2)) for dof in self.dofs)
        return np.asarray((self.share * first + (1 - self.share) * second) / 2)


def square_root(u_std: np.ndarray, v_std: np.ndarray, uv_cov: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The covariance's symmetric root, which turns with the map: it takes z to `round` z + `stretch` conj(z)."""
    uu, vv = u_std**2 + _TINY, v_std**2 + _TINY
    trace = np.sqrt(uu + vv + 2 * np.sqrt(np.maximum(uu * vv - uv_cov**2, 1e-6 * uu * vv)))
    return trace / 2, (uu - vv) / 2 / trace + 1j * (uv_cov / trace)


@cache
def _disc_rule(dof: float, rings: int) -> tuple[np.ndarray, np.ndarray]:
    """Nodes (1, x, y) and weights for z. In 1 / (1 + |z|² / (dof - 2)), a Gauss-Jacobi rule that tames the cube."""
    x, weights = roots_jacobi(rings, 0, dof / 2 - 2.5)
    x = (x + 1) / 2
    weights = weights * x**1.5 / (weights * x**1.5).sum()
    radii = np.sqrt(1 / x - 1)
    radii *= np.sqrt(2 / (weights @ radii**2))
    turns = (np.arange(_SPOKES) + np.arange(rings)[:, None] % 2 / 2) / _SPOKES
    z = (radii[:, None] * np.exp(2j * np.pi * turns)).ravel()
    nodes = np.stack([np.ones(z.size), z.real, z.imag], 1)
    return nodes.astype(np.float32), np.repeat(weights / _SPOKES, _SPOKES).astype(np.float32)
