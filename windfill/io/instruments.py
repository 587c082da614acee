"""The heights and errors of anemometers, as files give them. Winds are rescaled at inference, and never here."""

from __future__ import annotations

import numpy as np
import pandas as pd

from windfill.errors import InputError
from windfill.geo.log_law import STANDARD_HEIGHT_M
from windfill.io.choices import Choice, some
from windfill.schema.anemometers import ERROR, HEIGHT, HEIGHTS_M

ATTRIBUTES = {
    HEIGHT: {"long_name": "height of the anemometer above the ground or the sea", "units": "m"},
    ERROR: {"long_name": "added standard error of the report", "units": "m s-1"},
}
_FLAG = "--anemometer-height"
ASSUMED_HEIGHT = Choice("height", "10 m", "no other is stated", f"{_FLAG} M", "taken to be at 10 m")


def check_height(height_m: float) -> None:
    """The one height that the user gives for all."""
    if not (isinstance(height_m, int | float | np.number) and HEIGHTS_M[0] <= height_m <= HEIGHTS_M[1]):
        raise InputError(f"{_FLAG} must be a number from {HEIGHTS_M[0]:g} to {HEIGHTS_M[1]:g} m, not {height_m!r}.")


def stated_height(metres: object, source: str, column: str | None = None) -> Choice:
    """For heights that a file merely mentions. They change nothing until the user asks."""
    heights = _distinct(metres)
    heights = heights[(heights >= HEIGHTS_M[0]) & (heights <= HEIGHTS_M[1])]
    if not len(heights):
        return ASSUMED_HEIGHT
    if (np.abs(heights - STANDARD_HEIGHT_M) < 0.1).all():  # 33 ft will do
        return Choice("height", "10 m", f"{source} says so", f"{_FLAG} M", "at 10 m")
    flags = [f"{_FLAG} {heights[0]:g}" if len(heights) == 1 else f"{_FLAG} M"]
    flags += [f"--column {HEIGHT}={column!r}"] if column else []
    shown, flag = some([f"{height:g}" for height in heights]), " or ".join(flags)
    advice = f"not brought to 10 m from the {shown} m in {source} (if that is the anemometer's height, say {flag})"
    return Choice("height", f"{shown} m, and not brought to 10 m", f"{source} says so", flag, advice)


def given(name: str, values: object, source: str) -> Choice:
    """For an `anemometer_height` or a `report_error` that will be used."""
    known, unit = _distinct(values), "m" if name == HEIGHT else "m/s"
    span = " to ".join(dict.fromkeys(f"{value:.4g}" for value in (*known[:1], *known[-1:])))
    span = f"{span} {unit}" if span else "all blank"
    words = f"{name} from {source} ({span})"
    if name == ERROR:
        return Choice("report error", span, f"from {source}", f"--column {ERROR}=NAME", words)
    return Choice("height", f"{span}, brought to 10 m at inference", f"from {source}", f"{_FLAG} M", words)


def _distinct(values: object) -> np.ndarray:
    distinct = pd.unique(np.asarray(values, float).ravel())
    return np.sort(distinct[~np.isnan(distinct)])
