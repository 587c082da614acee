"""Tells one set of training data from another, whatever files it came in."""

from __future__ import annotations

import hashlib
from collections.abc import Iterable

import numpy as np
import xarray as xr

from windfill.schema.datasets import required_covariates

_USED = ("u", "v", "lat", "lon", "time", "split", "elevation", "anemometer_height", "report_error")
_MOST_VALUES = 20_000_000  # of one variable; of a larger archive, evenly spread times stand for the rest


def fingerprint(
    datasets: Iterable[xr.Dataset], covariates: tuple[str, ...], background: xr.Dataset | None = None
) -> str:
    """A digest of what training reads from standard Datasets."""
    digest = hashlib.sha256()
    parts = [data.assign(required_covariates(data, covariates)) for data in datasets]
    for data in parts if background is None else [*parts, background]:
        for name in (name for name in (*_USED, *covariates) if name in data.variables):
            variable = data.variables[name]
            digest.update(f"{name}{variable.shape}".encode())
            some = {"time": slice(None, None, variable.size // _MOST_VALUES + 1)}
            values = variable.isel(some, missing_dims="ignore").values
            if values.dtype.kind in "fiub":
                digest.update(np.nan_to_num(values.astype("<f4"), nan=np.inf).tobytes())  # NaN has many bit patterns
            else:
                digest.update(" ".join(map(str, _in_seconds(values).ravel())).encode())
    return digest.hexdigest()


def _in_seconds(times: np.ndarray) -> np.ndarray:
    return times.astype("datetime64[s]") if times.dtype.kind == "M" else times
