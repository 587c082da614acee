"""One method's predictions of each fold of stations from the others."""

from __future__ import annotations

import itertools
import warnings
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import xarray as xr

from windfill.errors import WindfillWarning
from windfill.evaluation.barnes import barnes
from windfill.geo.sphere import Frame
from windfill.inference.background import backdrop
from windfill.inference.gridding import infer_stations
from windfill.schema.anemometers import report_error
from windfill.schema.targets import TargetRequest

WITH_BACKGROUND = _ALONE, _OI = "background", "optimal interpolation"
_BARNES_SETTINGS = list(itertools.product((1.0, 1.5, 2.5, 4.0), (1, 2)))  # widths in spacings, passes

Scores = dict[str, np.ndarray]  # `predicted`, `distance2` and `loglik`, each on (step, station) or NaN


@dataclass(frozen=True)
class Trial:
    """`data` are standard stations on (step, station), and `fold` numbers each station's."""

    data: xr.Dataset
    fold: np.ndarray
    obs_error: float | None
    device: str
    background: xr.Dataset | None

    def scores(self, method: object) -> Scores:
        if method == "barnes":
            return _without_spread(self._barnes())
        if method == _ALONE and self.background is not None:
            return _without_spread(self._forecast)
        if method == _OI and self.background is not None:
            return self._optimal_interpolation()
        return self._model(self.data, method, self.background)

    @cached_property
    def _forecast(self) -> np.ndarray:
        assert self.background is not None
        winds = backdrop(self.background, self.data).at(self.data.lat.values, self.data.lon.values)
        return np.broadcast_to(winds.values[..., 0], self.data.u.shape)

    def _optimal_interpolation(self) -> Scores:
        """The background, plus the reports' departures from it as `gp` krigs them."""
        u, v = self.data.u - self._forecast.real, self.data.v - self._forecast.imag
        scores = self._model(self.data.assign(u=u, v=v), "gp", None)
        return scores | {"predicted": scores["predicted"] + self._forecast}

    def _model(self, data: xr.Dataset, model: object, background: xr.Dataset | None) -> Scores:
        u, v, u_std, v_std, uv_cov = moments = np.full((5, *data.u.shape), np.nan)
        for k in np.unique(self.fold):
            if background is not None and np.isnan(self._forecast[:, self.fold == k]).all():
                continue
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", WindfillWarning)  # each fold would repeat them
                result = infer_stations(
                    data.isel(station=self.fold != k),
                    TargetRequest(data.isel(station=self.fold == k)),
                    model=model,
                    obs_error=self.obs_error,
                    device=self.device,
                    background=background,
                ).compute()
            moments[..., self.fold == k] = [result[name].values for name in ("u", "v", "u_std", "v_std", "uv_cov")]
        own = 0 if (error := report_error(data)) is None else error.set_dims(data.u.sizes).values ** 2
        du, dv, u_var, v_var = data.u.values - u, data.v.values - v, u_std**2 + own, v_std**2 + own
        determinant = u_var * v_var - uv_cov**2
        distance2 = (du**2 * v_var - 2 * du * dv * uv_cov + dv**2 * u_var) / determinant
        loglik = -np.log(2 * np.pi) - (np.log(determinant) + distance2) / 2
        return {"predicted": u + 1j * v, "distance2": distance2, "loglik": loglik}

    def _barnes(self) -> np.ndarray:
        """The best of several settings on these very stations, which flatters it."""
        frames, fold = Frame.at(self.data.lat.values, self.data.lon.values), self.fold
        observed = self.data.u.values + 1j * self.data.v.values
        tries = np.full((len(_BARNES_SETTINGS), *observed.shape), np.nan, complex)
        for (step, winds), k in itertools.product(enumerate(observed), np.unique(fold)):
            if (shown := (fold != k) & np.isfinite(winds)).any():
                tries[:, step, fold == k] = [
                    barnes(frames[shown], winds[shown], frames[fold == k], *setting) for setting in _BARNES_SETTINGS
                ]
        return np.asarray(tries[np.nansum(np.abs(tries - observed) ** 2, axis=(1, 2)).argmin()])


def _without_spread(predicted: np.ndarray) -> Scores:
    return {"predicted": predicted, "distance2": np.array(np.nan), "loglik": np.array(np.nan)}
