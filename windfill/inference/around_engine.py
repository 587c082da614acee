"""What goes before and after the engine, whether it fills from stations or from a grid."""

from __future__ import annotations

import os
import warnings
from numbers import Real

import numpy as np
import xarray as xr

from windfill.errors import InputError, WindfillWarning
from windfill.inference.engine import Engine
from windfill.models.stored import NAMES
from windfill.schema.datasets import required_covariates


def warn_of_empty_steps(reports: np.ndarray, outcome: str = "are NaN") -> None:
    """`reports` is (steps, variables, points), u and v first."""
    if empty := int((~np.isfinite(reports[:, :2]).all(1).any(1)).sum()):
        warnings.warn(f"{empty} of {len(reports)} steps have no reports, and {outcome}.", WindfillWarning, stacklevel=2)


def blank_beyond(moments: np.ndarray, max_distance_km: float | None) -> np.ndarray:
    """Make all but the distance NaN far from the stations."""
    if max_distance_km is not None:
        np.copyto(moments[:, :-1], np.nan, where=~(moments[:, -1:] <= max_distance_km))
    return moments


def covariates_for(engine: Engine, data: xr.Dataset) -> list[xr.DataArray]:
    """The variables besides the wind that the engine's model takes."""
    return [xr.DataArray(part) for part in required_covariates(data, engine.load().model.covariates).values()]


def check_distances(**options: float | None) -> None:
    """Refuse options that are not None or a number of at least zero."""
    for name, value in options.items():
        finite_if_needed = name == "max_distance" or (isinstance(value, Real) and np.isfinite(value))
        if value is not None and not (isinstance(value, Real) and finite_if_needed and value >= 0):
            raise InputError(f"{name} must be a number of at least 0, not {value!r}.")


def portable(model: object) -> object:
    """A checkpoint's path made absolute, since Dask workers may start in another folder."""
    named = isinstance(model, str) and model in NAMES
    return os.path.abspath(model) if isinstance(model, str | os.PathLike) and not named else model


def model_name(model: object) -> str:
    return os.path.basename(model) if isinstance(model, str | os.PathLike) else type(model).__name__
