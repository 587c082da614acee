import warnings

import dask
import dask.array
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st
from samples import MS, grid, network, points, refuse_to_compute, scattered, spin, stations, waves

import windfill
from windfill.geo.forecast_grid import ForecastGrid
from windfill.geo.mesh import Mesh
from windfill.inference import blocks
from windfill.models.checkpoint import read_checkpoint

TARGET = points(*scattered(45, -40, 350, 60, seed=5))
AXES = np.arange(52, 38, -0.25), np.arange(310, 330, 0.25)  # falling, and 0 to 360, as ERA5 has them
both_models = pytest.mark.parametrize("model", ["default", "gp"])


def eddies(lat, lon):
    """Detail that a dozen stations cannot resolve."""
    lat, lon = np.asarray(lat), (np.asarray(lon) + 180) % 360 - 180
    u, v = waves(lat, lon)
    return u + 3 * np.sin(1.3 * lat) * np.cos(lon), v + 3 * np.cos(1.1 * lat + 0.8 * lon)


def reports(count=15, hours=1):
    lat, lon = scattered(45, -40, 450, count)
    noise = np.random.default_rng(0).normal(0, 0.5, (2, hours, count))
    return stations(lat, lon, *(np.array(eddies(lat, lon))[:, None] + noise))


def rmse(result):
    u, v = eddies(result.lat, result.lon)
    return float(np.sqrt(((result.u - u) ** 2 + (result.v - v) ** 2).mean()))


def same(a, b, atol=2e-3):
    xr.testing.assert_allclose(a.drop_vars("direction"), b.drop_vars("direction"), atol=atol, rtol=1e-3)


def silent(data):
    return data.assign(u=data.u.copy(data=np.full(data.u.shape, np.nan)))


@pytest.mark.parametrize("model", ["default", "convcnp", "gp"])
def test_a_good_background_is_used_and_a_useless_one_discarded(model):
    data, good = reports(30), grid(*AXES, eddies)
    useless = grid(*AXES, lambda lat, lon: 4 * np.array([np.cos(0.9 * lat - 1.7 * lon), np.sin(2 * lat + lon)]))
    without, helped, misled = (data.steercnp.infer(TARGET, model=model, background=b) for b in (None, good, useless))
    assert rmse(helped) < 0.35 * rmse(without)
    assert rmse(misled) < 1.25 * rmse(without)
    assert helped.u_std.mean() < 0.7 * misled.u_std.mean()


@both_models
def test_a_background_that_is_too_strong_is_scaled_down(model):
    strong = grid(*AXES, lambda lat, lon: 1.5 * np.array(eddies(lat, lon)))
    assert rmse(reports(30).steercnp.infer(TARGET, model=model, background=strong)) < 0.9  # 3.1 as it is


@both_models
def test_exact_reports_overrule_the_background(model):
    data = reports()
    result = data.steercnp.infer(data, obs_error=0, model=model, background=grid(*AXES, waves))
    assert abs(result.u - data.u).max() < 0.15


@both_models
@pytest.mark.parametrize("count", [0, 15])
def test_with_no_reports_the_answer_is_the_background_with_a_spread(model, count):
    background = grid(*AXES, eddies)
    with pytest.warns(windfill.WindfillWarning, match="only the background"):
        result = silent(reports()).isel(station=slice(count)).steercnp.infer(TARGET, model=model, background=background)
    expected = background.steercnp.regrid(TARGET, method="bilinear")
    xr.testing.assert_allclose(result[["u", "v"]], expected[["u", "v"]], atol=1e-3)
    assert 1 < result.u_std.min() <= result.u_std.max() < 4.5
    assert result.station_distance.isnull().all()


@pytest.mark.filterwarnings("ignore:.*only the background")
def test_it_is_interpolated_over_six_hours_and_no_further():
    background = grid(*AXES, eddies, hours=3).assign_coords(
        time=pd.to_datetime(["2024-01-01 06:00", "2024-01-01 00:00", "2024-01-01 13:00"])
    )
    background = background.copy(
        data={"u10": background.u10 + np.array([6, 0, 50])[:, None, None], "v10": background.v10}
    )
    with pytest.warns(windfill.WindfillWarning, match="background is missing"):
        result = silent(reports(hours=15)).steercnp.infer(points(45, -40), background=background)
    expected = [0, 1, 2, 3, 4, 5, 6, *[np.nan] * 6, 50, np.nan]
    np.testing.assert_allclose(result.u.values[:, 0] - eddies(45, -40)[0], expected, atol=1e-3)


def test_an_hour_that_it_lacks_gets_the_answer_without_it():
    data = reports(hours=2)
    with pytest.warns(windfill.WindfillWarning, match="background is missing"):
        result = data.steercnp.infer(TARGET, background=grid(*AXES, eddies))
    same(result.isel(time=1), data.steercnp.infer(TARGET).isel(time=1))
    assert rmse(result.isel(time=0)) < rmse(result.isel(time=1)) / 2


@pytest.mark.parametrize("edge", ["cropped", "masked"])
def test_past_its_edge_the_answer_passes_smoothly_to_the_one_without_it(edge):
    data, whole = reports(), grid(*AXES, eddies)
    part = whole.sel(longitude=slice(None, 320)) if edge == "cropped" else whole.where(whole.longitude <= 320)
    line = points(45.1, np.linspace(-43, -37, 601))
    with pytest.warns(windfill.WindfillWarning, match="background is missing"):
        result = data.steercnp.infer(line, background=part)
    without = data.steercnp.infer(line)
    same(result.isel(point=slice(400, None)), without.isel(point=slice(400, None)))
    xr.testing.assert_allclose(result.station_distance, without.station_distance)
    assert rmse(result.isel(point=slice(300))) < rmse(without.isel(point=slice(300))) / 2
    assert max(abs(result[name].diff("point")).max() for name in ("u", "v", "u_std")) < 0.2


def test_an_answer_does_not_depend_on_the_rest_of_the_target_or_of_the_background():
    data, whole = reports(), grid(np.arange(-90, 90.1, 0.5), np.arange(0, 360, 0.5), eddies)
    result = data.steercnp.infer(points([45, 20, -60], [-40, 179.9, 0.1]), background=whole)
    same(data.steercnp.infer(points(45, -40), background=whole), result.isel(point=[0]))
    regional = whole.sel(latitude=slice(35, 55), longitude=slice(305, 335)).transpose("longitude", "time", "latitude")
    same(data.steercnp.infer(points(45, -40), background=regional), result.isel(point=[0]))


@given(st.floats(-90, 90), st.floats(-360, 360), st.sampled_from([0.0, -180.0, 0.7]), st.booleans())
def test_any_point_of_a_global_grid_is_read_alike_from_a_window(lat, lon, west, falling):
    axes = np.arange(-88.5, 90, 3)[:: -1 if falling else 1], west + np.arange(0, 360, 3)
    whole = Mesh(*np.meshgrid(*axes, indexing="ij"))
    field = np.dot([1, 1j], np.moveaxis(spin(whole.lat, whole.lon), 0, 1))
    field[::7, ::5] = np.nan
    here = np.array([lat]), np.array([lon])
    windows = (
        ForecastGrid.around(whole, [here], here),
        ForecastGrid.around(whole, [here], (whole.lat.ravel(), whole.lon.ravel())),
    )
    small, large = (part.at(field[np.ix_(part.rows, part.columns)][None], *here) for part in windows)
    assert len(windows[0].rows) < len(windows[1].rows) / 4
    np.testing.assert_allclose(small.gap_km, large.gap_km, atol=0.01)
    if small.gap_km.item() == 0:
        np.testing.assert_allclose(small.winds, large.winds, atol=1e-4)
        assert small.winds[0, 0, 0] == pytest.approx(complex(*spin(lat, lon)), abs=0.1)


@pytest.mark.filterwarnings("ignore:.*only the background")
def test_a_projected_background_with_winds_along_its_axes():
    projection = pyproj.Proj(proj="lcc", lat_1=40, lat_2=50, lat_0=45, lon_0=-70)
    x, y = np.meshgrid(np.arange(1.5e6, 3.2e6, 2e4), np.arange(-3e5, 1.2e6, 2e4))
    lon, lat = projection(x, y, inverse=True)
    along = np.dot([1, 1j], np.moveaxis(waves(lat, lon), 0, 1)) * np.exp(
        1j * np.radians(projection.get_factors(lon, lat).meridian_convergence)
    )
    winds = {f"{axis}_wind": (("y", "x"), part, MS) for axis, part in (("x", along.real), ("y", along.imag))}
    background = xr.Dataset(winds, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)})
    result = silent(reports()).steercnp.infer(TARGET, background=background)
    np.testing.assert_allclose([result.u[0], result.v[0]], waves(TARGET.lat, TARGET.lon), atol=0.03)


def test_it_stays_lazy_and_only_the_part_needed_is_read(monkeypatch):
    whole, read = grid(np.arange(-90, 90.1, 0.5), np.arange(0, 360, 0.5), eddies, hours=6), []

    def spy(block, block_id=None):
        read.append(block_id)
        return block

    lazy = whole.chunk(time=1, latitude=60, longitude=60)
    lazy["u10"] = lazy.u10.copy(data=dask.array.map_blocks(spy, lazy.u10.data, meta=lazy.u10.data._meta))
    data = reports(hours=4).isel(time=[1, 3])
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 400)
    with dask.config.set(scheduler=refuse_to_compute):
        result = data.steercnp.infer(TARGET, background=lazy)
    same(result.compute(), data.steercnp.infer(TARGET, background=whole))
    assert set(read) == {(1, 4, 10), (3, 4, 10)}


def test_members_are_matched_by_label():
    good, calm = grid(*AXES, eddies), grid(*AXES, lambda lat, lon: (0 * lat, 0 * lon))
    background, data = xr.concat([calm, good], pd.Index([2, 1], name="member")), reports()
    result = data.expand_dims(member=[1, 2]).steercnp.infer(TARGET, background=background)
    same(result.sel(member=1, drop=True), data.steercnp.infer(TARGET, background=good))


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (
            lambda b: b.assign_coords(latitude=b.latitude - 60),
            {},
            r"latitudes -21.75 to -8 and longitudes -50 to -30.25, and they span latitudes 4\d",
        ),
        (
            lambda b: b.assign_coords(time=b.time + np.timedelta64(9, "D")),
            {},
            "only 2024-01-10T00:00, and they have only 2024-01-01T00:00",
        ),
        (lambda b: b.where(b.u10 > 99), {}, "covers none"),
        (lambda b: b.isel(time=[0, 0]), {}, "several fields for one time"),
        (lambda b: b.isel(time=[0, 0]).drop_vars("time"), {}, "no dates"),
        (lambda b: b.expand_dims(number=3), {}, "3 values of 'number'"),
        (lambda b: network(), {}, "must be a grid"),
        (lambda b: b.u10, {}, "Dataset or a path"),
        (lambda b: "absent.nc", {}, "absent.nc"),
        (lambda b: b, {"model": "tests/data/format1.safetensors"}, "not trained to take a background"),
    ],
)
def test_a_background_that_cannot_serve_is_refused(spoil, options, message, request, monkeypatch):
    monkeypatch.chdir(request.path.parents[1])
    with pytest.raises(windfill.WindfillError, match=message):
        reports().steercnp.infer(TARGET, background=spoil(grid(*AXES, eddies)), **options)


def test_validation_adds_the_background_and_optimal_interpolation():
    data = reports(30, hours=2)
    biased = grid(*AXES, lambda lat, lon: np.array(eddies(lat, lon)) + 1, hours=2)
    rmse = data.steercnp.validate(["default", "barnes"], background=biased).rmse
    assert list(rmse.index) == ["steercnp", "barnes", "background", "optimal interpolation"]
    assert rmse["background"] == pytest.approx(np.sqrt(2 + 2 * 0.5**2), abs=0.15)
    assert max(rmse["steercnp"], rmse["optimal interpolation"]) < 1 < rmse["background"] < rmse["barnes"]


def test_the_commands_take_it_and_the_output_records_it(cli):
    data, background = reports(20, hours=5), grid(*AXES, eddies, hours=5)
    data.to_netcdf("obs.nc")
    background.isel(time=[0]).to_netcdf("first.nc")
    background.isel(time=[4]).to_netcdf("last.nc")
    given = "obs.nc --background first.nc last.nc"
    assert cli(*f"infer {given} -o wind.nc --resolution 1 --bbox -43 43 -37 47".split())[0] == 0
    with warnings.catch_warnings(action="error", category=windfill.WindfillWarning):
        expected = data.steercnp.infer(resolution=1, bbox=(-43, 43, -37, 47), background=["first.nc", "last.nc"])
    assert not expected.chunks
    stored = xr.load_dataset("wind.nc")
    np.testing.assert_allclose(stored.u, expected.u, atol=2e-3)
    assert (
        stored.windfill_background == "first.nc and 1 more; 27.8 km grid; 2 from 2024-01-01T00:00 to 2024-01-01T04:00"
    )
    assert "optimal interpolation" in cli(*f"validate {given} --models gp --folds 2".split())[1]
    assert "also an input" in cli(*f"infer {given} -o last.nc".split())[2]


def test_a_released_checkpoint_is_tuned_to_a_forecast(cli, request):
    data, old = reports(30, hours=6), request.path.parent / "data" / "format1.safetensors"
    data.to_netcdf("obs.nc")
    grid(*AXES, eddies, hours=5).to_netcdf("forecast.nc")
    for steps in (1, 4):
        words = f"train obs.nc --background forecast.nc -o tuned{steps} --steps {steps} --batch-size 4 --from"
        assert cli(*words.split(), old)[0] == 0
    before, after = (read_checkpoint(f"tuned{steps}")[1]["forecast.site_net.0.weight"] for steps in (1, 4))
    assert not before.equal(after)
    first = data.isel(time=[0])
    helped = first.steercnp.infer(TARGET, model="tuned4", background="forecast.nc")
    assert rmse(helped) < rmse(first.steercnp.infer(TARGET, model="tuned4")) / 2
