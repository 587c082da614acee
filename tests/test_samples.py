"""Whole sampled fields."""

import dask
import numpy as np
import pytest
import xarray as xr
from samples import covariances, grid, network, points, refuse_to_compute, scattered, stations

import windfill
from windfill.geo.sphere import EARTH_RADIUS_KM, unit_vectors
from windfill.inference import blocks
from windfill.inference.correlation import WEATHER
from windfill.products.waves import Waves

TARGET = points(*scattered(45, -40, 600, 12, seed=5))


def errors(obs, target, count, **options):
    """East + i north, (member, point)."""
    drawn, wind = obs.steercnp.sample(count, target, **options), obs.steercnp.infer(target, **options)
    return ((drawn.u - wind.u) + 1j * (drawn.v - wind.v)).isel(time=0).values, wind.isel(time=0)


@pytest.mark.parametrize("options", [{}, {"obs_error": 0, "model": "gp"}, {"obs_error": 1, "height": 100}])
def test_members_have_the_models_mean_and_covariance(options):
    error, wind = errors(network(), TARGET, 3000, **options)
    whitened = np.linalg.solve(np.linalg.cholesky(covariances(wind)), np.stack([error.real.T, error.imag.T], 1))
    assert abs(whitened.mean(-1)).max() < 4 / 3000**0.5
    assert abs(whitened @ whitened.swapaxes(1, 2) / 3000 - np.eye(2)).max() < 4 * (2 / 3000) ** 0.5


@pytest.mark.quick
def test_the_waves_make_the_kernel():
    km = np.array([0, 20, 60, 200, 600, 2000])
    line = unit_vectors(np.zeros(6), np.degrees(km / EARTH_RADIUS_KM))
    features = np.hstack([Waves.of(WEATHER, 240, np.random.default_rng(seed)).features(line) for seed in range(20)])
    np.testing.assert_allclose(features @ features[0] / 20, sum(term(km) for term in WEATHER), atol=0.02)


def test_near_errors_go_together_and_far_ones_do_not():
    error = errors(network(10), points(45, [-40, -39.9, -10]), 400, obs_error=0)[0]
    near, far = np.corrcoef(error.real.T)[0, 1:]
    assert near > 0.9
    assert abs(far) < 0.25


def test_members_pass_through_exact_reports():
    obs = network(90)
    drawn = obs.steercnp.sample(5, obs.isel(station=slice(20)), obs_error=0)
    assert abs(drawn.u - obs.u[:, :20]).max() < 0.1
    assert drawn.u.std("member").max() < 0.01


@pytest.mark.parametrize(("lat", "lon"), [(45, 180), (89, 0)])
def test_there_is_no_seam(lat, lon):
    """On a line across many tiles, no step in the error is much larger than the steps around it."""
    along = np.linspace(-6, 6, 1500)
    line = points(90 - abs(along), 180 * (along > 0)) if lat > 80 else points(lat, lon + along)
    error, wind = errors(network(200, lat=lat, lon=lon), line, 500, obs_error=0)
    error = error * np.where((lat > 80) & (along > 0), -1, 1)  # east and north turn over at the pole
    steps = (abs(np.diff(error)) ** 2).mean(0) ** 0.5
    clear = wind.station_distance.values[1:-2] > 2  # an error does change sign at an exact report
    assert (steps[1:-1] / np.maximum(steps[:-2], steps[2:]))[clear].max() < 1.2


def test_a_member_depends_on_the_seed_alone(monkeypatch):
    obs = network(hours=3)
    obs.u[1, :5] = np.nan
    whole = obs.steercnp.sample(4, TARGET, seed=7)[["u", "v"]]
    assert whole.u.dims == ("member", "time", "point")
    part = obs.isel(time=[2, 1], station=slice(None, None, -1)).steercnp.sample(2, TARGET.isel(point=[3, 1]), seed=7)
    xr.testing.assert_allclose(part[["u", "v"]], whole.isel(member=[0, 1], time=[2, 1], point=[3, 1]), atol=2e-3)
    single = obs.steercnp.sample(4, TARGET.isel(point=3), seed=7)
    xr.testing.assert_allclose(single[["u", "v"]], whole.isel(point=3), atol=2e-3)
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 80)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = obs.chunk(time=2).steercnp.sample(4, TARGET, seed=7)
    xr.testing.assert_allclose(lazy[["u", "v"]], whole, atol=2e-3)
    assert abs(obs.steercnp.sample(4, TARGET, seed=8).u - whole.u).mean() > 0.3
    assert abs(whole.u.diff("member").diff("time")).mean() > 0.3


def test_a_step_with_no_reports_has_only_the_background():
    obs, background = network(hours=2), grid(np.arange(35.0, 56), np.arange(-55.0, -24), hours=2)
    obs.u[1] = np.nan
    with pytest.warns(windfill.WindfillWarning, match="no reports"):
        alone, backed = (obs.steercnp.sample(30, TARGET, background=given) for given in (None, background))
    assert alone.u.notnull().all(["member", "point"]).values.tolist() == [True, False]
    before, after = backed.u.std("member").mean("point").values
    assert 0 < before < after


@pytest.mark.quick
@pytest.mark.parametrize(("n", "seed"), [(0, 0), (2.5, 0), ("3", 0), (10**6, 0), (2, -1), (2, None)])
def test_bad_counts_and_seeds_are_refused(n, seed):
    with pytest.raises(windfill.InputError, match="whole number"):
        stations(45, -40, 1, 1).steercnp.sample(n, TARGET, seed=seed)
