"""A wind field from whichever the data are, stations or a grid."""

from __future__ import annotations

from typing import Any

import xarray as xr

from windfill.errors import InputError
from windfill.inference.gridding import infer_stations
from windfill.inference.regridding import regrid_grid
from windfill.schema.datasets import is_grid
from windfill.schema.targets import TargetRequest


def infer_wind(
    standard: xr.Dataset,
    request: TargetRequest,
    *,
    screen: bool = True,
    background: xr.Dataset | None = None,
    **settings: Any,
) -> xr.Dataset:
    """See the accessor's `infer`. The cells of a grid are not screened."""
    if is_grid(standard):
        if background is not None:
            raise InputError("A background goes with stations, and these data are a grid. Leave it out.")
        return regrid_grid(standard, request, **settings)
    return infer_stations(standard, request, screen=screen, background=background, **settings)
