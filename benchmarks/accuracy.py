"""Errors at withheld points, beside tuned kriging or, with a background, tuned optimal interpolation.

    python benchmarks/accuracy.py [FILE_OR_FOLDER...] [--models default convcnp gp]

It takes any files of stations or grids. NAME_stations.nc is scored with NAME_background.nc, if that lies beside it:
`dense` shows four fifths of its sites, and `sparse` one fifth.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd
import xarray as xr
from kriging import Kriging
from trials import Case, Trial, arguments, cases, winds

_SHARES = (0.0, 0.4, 0.7, 1.0)  # of the background; optimal interpolation gets the best


def scores(error: np.ndarray, uu: np.ndarray, vv: np.ndarray, uv: np.ndarray) -> pd.Series:
    """The vector RMSE, the mean log-likelihood and the share inside the 90% ellipse, where the truth is known."""
    error, uu, vv, uv = (part[np.isfinite(error)] for part in np.broadcast_arrays(error, uu, vv, uv))
    determinant = uu * vv - uv**2
    distance2 = (vv * error.real**2 - 2 * uv * error.real * error.imag + uu * error.imag**2) / determinant
    loglik = -np.log(2 * np.pi * determinant**0.5) - distance2 / 2
    inside = distance2 < -2 * np.log(0.1)
    return pd.Series({"rmse": np.mean(abs(error) ** 2) ** 0.5, "loglik": loglik.mean(), "cover90": inside.mean()})


def model_scores(trials: list[Trial], model: str, background: xr.Dataset | None = None) -> pd.Series:
    parts = []
    for trial in trials:
        wind = trial.shown.steercnp.infer(trial.target, model=model, obs_error=trial.obs_error, background=background)
        spread = (part.values.astype(float) for part in (wind.u_std**2, wind.v_std**2, wind.uv_cov))
        parts.append([part.ravel() for part in (winds(wind) - winds(trial.hidden), *spread)])
    return scores(*map(np.concatenate, zip(*parts, strict=True)))


def kriging_scores(trials: list[Trial]) -> pd.Series:
    means, variances = zip(*map(Kriging.fitted(trials), trials), strict=True)
    error = np.concatenate([(mean - winds(trial.hidden)).ravel() for mean, trial in zip(means, trials, strict=True)])
    variance = np.concatenate([part.ravel() for part in variances])
    return scores(error, variance, variance, np.zeros(1))


def interpolation_scores(trials: list[Trial], background: xr.Dataset) -> pd.Series:
    """Kriging of the departures from a share of the background."""

    def departures(data: xr.Dataset, share: float) -> xr.Dataset:
        forecast = background.sel(time=data.time).steercnp.regrid(data.drop_dims("time"), method="bilinear")
        return data.copy(data={name: data[name].values - share * forecast[name].values for name in "uv"})

    tries = (
        kriging_scores(
            [replace(t, shown=departures(t.shown, share), hidden=departures(t.hidden, share)) for t in trials]
        )
        for share in _SHARES
    )
    return min(tries, key=lambda row: row.rmse)


def rows(case: Case, models: list[str]) -> Iterator[dict[str, object]]:
    variants = {case.name: case.trials()}
    if case.background is not None:
        dense = variants.pop(case.name)
        variants = {
            f"{case.name}, dense": dense,
            f"{case.name}, sparse": [Trial(t.hidden, t.shown, None) for t in dense],
        }
    for name, trials in variants.items():
        peer = kriging_scores(trials) if case.background is None else interpolation_scores(trials, case.background)
        for model in models:
            ours = model_scores(trials, model, case.background)
            row = {"kind": case.kind, "model": model, "case": name, "yardstick": peer.rmse, "rmse": ours.rmse}
            row |= {"ratio": ours.rmse / peer.rmse, "loglik_gain": ours.loglik - peer.loglik, "cover90": ours.cover90}
            if case.background is not None:
                row["over_no_background"] = ours.rmse / model_scores(trials, model).rmse
            yield row


if __name__ == "__main__":
    parser = arguments(__doc__)
    parser.add_argument("--models", nargs="+", default=["default"])
    args = parser.parse_args()
    table = pd.DataFrame([row for case in cases(args.paths) for row in rows(case, args.models)])
    for (kind, model), part in table.groupby(["kind", "model"], sort=False):
        part = part.set_index("case").drop(columns=["kind", "model"]).dropna(axis=1, how="all")
        part.loc["mean"] = part.drop(columns=["yardstick", "rmse"]).mean()
        print(f"## {kind}: {model}\n{part.to_string(float_format='{:.3f}'.format, na_rep='', index_names=False)}")
