"""From the mean and the spread that inference gives, to the result that a user gets."""

from __future__ import annotations

from dataclasses import dataclass, field

import xarray as xr

from windfill.products import speeds
from windfill.products.height import Hub
from windfill.products.samples import Ensemble

__all__ = ["Ensemble", "Extras", "Hub", "finished"]


@dataclass(frozen=True)
class Extras:
    """What is wanted besides. Each part checks itself, so bad options are refused before any work."""

    hub: Hub = field(default_factory=Hub)
    ensemble: Ensemble | None = None
    quantiles: speeds.Levels | None = None
    thresholds: speeds.Levels | None = None

    def __post_init__(self) -> None:
        if self.quantiles is not None:
            speeds.checked_quantiles(self.quantiles)
        if self.thresholds is not None:
            speeds.checked_thresholds(self.thresholds)


def finished(wind: xr.Dataset, source: xr.Dataset, extras: Extras, obs_error: float | None = None) -> xr.Dataset:
    """What inference made of the standard `source`, with its speeds and power, or as sampled fields."""
    wind = speeds.with_speeds(extras.hub.lifted(speeds.without_speeds(wind), source))
    result = wind if extras.ensemble is None else extras.ensemble.around(wind, source, obs_error)
    if extras.quantiles is not None:
        result = result.assign(speed_quantile=speeds.speed_quantile(wind, extras.quantiles))
    if extras.thresholds is not None:
        result = result.assign(exceedance=speeds.exceedance(wind, extras.thresholds))
    return result
