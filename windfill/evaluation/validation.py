"""Cross-validation on a user's own network: each method predicts stations that it was not shown."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
import xarray as xr
from tqdm import tqdm

from windfill.errors import InputError
from windfill.evaluation.trial import WITH_BACKGROUND, Trial
from windfill.geo.sphere import unit_vectors
from windfill.geo.tiles import SAME_SITE_KM, same_site_labels
from windfill.inference.around_engine import model_name
from windfill.schema.anemometers import at_standard_height
from windfill.schema.datasets import is_grid, space_dims

METHODS = ("default", "convcnp", "gp", "barnes")
_LABELS = {"default": "steercnp"}
_LEAST_SPEED = 2.0  # m/s; a lighter wind's direction means little
_RESAMPLES = 1000


def withheld_errors(
    stations: xr.Dataset,
    methods: Sequence[object] = METHODS,
    *,
    folds: int = 5,
    blocks: bool = False,
    max_times: int = 40,
    seed: int = 0,
    obs_error: float | None = None,
    device: str = "auto",
    background: xr.Dataset | None = None,
) -> pd.DataFrame:
    """A row for each method and withheld report, with the `observed` and `predicted` wind as east + i north.

    The models take the `background`, and two more methods join them. Only reports that it covers are scored.
    """
    methods = [methods] if isinstance(methods, str) else methods
    if folds < 2 or max_times < 1 or not methods:
        raise InputError("Validation needs at least 2 folds, 1 time and 1 method.")
    data = _by_step(at_standard_height(stations), max_times)
    points = unit_vectors(data.lat.values, data.lon.values)
    site = same_site_labels(points, SAME_SITE_KM)
    if site.max() < 2:
        raise InputError(
            f"Validation needs at least 3 sites more than {SAME_SITE_KM:g} km apart, and there are {site.max() + 1}."
        )
    fold = (
        _block_folds(points, site, folds)
        if blocks
        else np.random.RandomState(seed).permutation(site.max() + 1)[site] % folds
    )
    observed = data.u.values + 1j * data.v.values
    labels = {
        "step": np.arange(len(observed))[:, None],
        "station": data.station.values,
        "lat": data.lat.values,
        "lon": data.lon.values,
        "site": site,
        "observed": observed,
    }
    tables = []
    trial = Trial(data, fold, obs_error, device, background)
    for method in tqdm(
        [*methods, *(() if background is None else WITH_BACKGROUND)], "validating", unit="method", disable=None
    ):
        scores = trial.scores(method)
        columns = {name: np.broadcast_to(values, observed.shape).ravel() for name, values in (labels | scores).items()}
        name = model_name(method)
        tables.append(pd.DataFrame({"method": _LABELS.get(name, name)} | columns))
    scored = np.all([np.isfinite(table.observed - table.predicted) for table in tables], axis=0)
    if not scored.any():
        raise InputError("No report could be scored: each time needs valid winds at two sites or more.")
    if len({table.method[0] for table in tables}) < len(tables):
        raise InputError("Two of the methods have the same name. Give each checkpoint a file name of its own.")
    return pd.concat([table[scored] for table in tables], ignore_index=True)


def by_method(errors: pd.DataFrame) -> pd.DataFrame:
    """Each method's scores, and their differences from the first's, with 95% intervals from resampling sites."""
    terms = _terms(errors)
    sums, counts = (getattr(terms.groupby([errors.method, errors.site], sort=False), how)() for how in ("sum", "count"))
    names = errors.method.unique()
    sites = len(sums.loc[names[0]])
    weights = np.random.default_rng(0).multinomial(sites, np.full(sites, 1 / sites), _RESAMPLES).astype(float)
    resampled = {
        name: _finish(
            pd.DataFrame(weights @ sums.loc[name].to_numpy(), columns=terms.columns)
            / (weights @ counts.loc[name].to_numpy())
        )
        for name in names
    }
    table = _finish(terms.groupby(errors.method, sort=False).mean())
    for score in list(table):
        differences = pd.DataFrame({name: resampled[name][score] - resampled[names[0]][score] for name in names})
        table[f"{score}_diff"] = table[score] - table[score].iloc[0]
        table[f"{score}_diff_low"], table[f"{score}_diff_high"] = (
            differences.quantile(0.025),
            differences.quantile(0.975),
        )
    return table.assign(reports=errors.groupby("method").size())


def by_station(errors: pd.DataFrame) -> pd.DataFrame:
    """The first method's scores at each station, the worst first. `direction_bias` shows a misaligned vane."""
    errors = errors[errors.method == errors.method.iloc[0]]
    table = _finish(_terms(errors).groupby(errors.station).mean())
    turned = (errors.predicted * np.conj(errors.observed)).groupby(errors.station).sum()
    places = errors.groupby("station").agg(lat=("lat", "first"), lon=("lon", "first"), reports=("step", "size"))
    return places.join(table).assign(direction_bias=-np.angle(turned, deg=True)).sort_values("rmse", ascending=False)


def as_text(methods: pd.DataFrame, stations: pd.DataFrame) -> str:
    """The main scores, and the worst stations."""
    table = methods[["rmse", "speed_rmse", "speed_bias", "direction_mae", "loglik", "cover90"]].copy()
    for score in ("rmse", "loglik"):
        parts = methods[[f"{score}_diff", f"{score}_diff_low", f"{score}_diff_high"]].iloc[1:].dropna()
        table[f"{score} difference (95%)"] = pd.Series(
            ["{:+.3f} ({:+.3f} to {:+.3f})".format(*row) for row in parts.to_numpy()], parts.index, object
        )
    style = {"float_format": "{:.3f}".format, "na_rep": "-", "index_names": False}
    worst = stations[["reports", "rmse", "speed_bias", "direction_bias"]].head(5)
    return (
        f"{methods.reports.iloc[0]:,} withheld reports. "
        f"Winds in m/s, directions in degrees; differences are from {methods.index[0]}.\n"
        f"{table.to_string(**style)}\n\nThe stations that {methods.index[0]} predicts "
        f"worst:\n{worst.to_string(**style)}"
    )


def calibration(errors: pd.DataFrame) -> pd.DataFrame:
    """For each stated probability, the share of reports inside that ellipse; a column for each method with a spread."""
    levels = np.linspace(0.01, 0.99, 50)
    groups = errors.dropna(subset="distance2").groupby("method", sort=False).distance2
    return pd.DataFrame(
        {name: [(group < -2 * np.log1p(-level)).mean() for level in levels] for name, group in groups}, levels
    )


def _terms(errors: pd.DataFrame) -> pd.DataFrame:
    """What is averaged for each score."""
    observed, predicted = errors.observed.to_numpy(), errors.predicted.to_numpy()
    speed_error = np.abs(predicted) - np.abs(observed)
    terms = {
        "rmse": np.abs(predicted - observed) ** 2,
        "speed_rmse": speed_error**2,
        "speed_bias": speed_error,
        "direction_mae": np.where(
            np.abs(observed) >= _LEAST_SPEED, np.abs(np.angle(predicted * observed.conj(), deg=True)), np.nan
        ),
        "loglik": errors.loglik,
        "cover90": (errors.distance2 < -2 * np.log(0.1)).astype(float).where(errors.distance2.notna()),
    }
    return pd.DataFrame(terms, index=errors.index)


def _finish(means: pd.DataFrame) -> pd.DataFrame:
    return means.assign(rmse=np.sqrt(means.rmse), speed_rmse=np.sqrt(means.speed_rmse))


def _by_step(stations: xr.Dataset, max_times: int) -> xr.Dataset:
    """At most `max_times` evenly spread steps, loaded, on (step, station)."""
    if is_grid(stations) or stations.lat.ndim > 1:
        raise InputError("Validation needs stations that stay in place, not a grid or ships.")
    (dim,) = space_dims(stations)
    sizes = {name: size for name, size in stations.u.sizes.items() if name != dim}
    steps = np.unique(np.linspace(0, np.prod(list(sizes.values())) - 1, max_times).astype(int))
    picks = zip(sizes, np.unravel_index(steps, list(sizes.values())), strict=True) if sizes else ()
    data = stations.drop_vars("step", errors="ignore") if "step" not in sizes else stations.rename(step="lead")
    data = (
        data.isel({"lead" if name == "step" else name: xr.DataArray(index, dims="step") for name, index in picks})
        if sizes
        else data.expand_dims("step")
    )
    data = data if dim == "station" else data.drop_vars("station", errors="ignore").rename({dim: "station"})
    return data.isel(station=np.isfinite(data.lat.values + data.lon.values)).transpose("step", "station", ...).compute()


def _block_folds(points: np.ndarray, site: np.ndarray, folds: int) -> np.ndarray:
    """Halve the network again and again across its longest axis, and deal the blocks to the folds."""
    centres = points[np.unique(site, return_index=True)[1]]

    def halves(members: np.ndarray, count: int) -> Iterator[np.ndarray]:
        if count == 1 or len(members) == 1:
            yield members
            return
        spread = centres[members] - centres[members].mean(0)
        ordered = members[np.argsort(spread @ np.linalg.eigh(spread.T @ spread)[1][:, -1])]
        cut = max(len(members) * (count // 2) // count, 1)
        yield from halves(ordered[:cut], count // 2)
        yield from halves(ordered[cut:], count - count // 2)

    fold = np.empty(len(centres), int)
    for k, members in enumerate(halves(np.arange(len(centres)), folds * max(len(centres) // (20 * folds), 1))):
        fold[members] = k % folds
    return np.asarray(fold[site])
