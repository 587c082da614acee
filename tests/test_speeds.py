"""Expected speed, power, quantiles, exceedance and heights."""

from pathlib import Path

import dask
import matplotlib.pyplot as plt
import numpy as np
import pytest
import rasterio
import xarray as xr
from samples import MS, grid, network, points, refuse_to_compute
from test_cli import assert_strict_cf

import windfill
from windfill.products.speeds import TAIL_DOFS, with_speeds

TARGET = points([44, 45, 46], [-41, -40, -39])
SOURCE = grid(np.arange(43.0, 48), np.arange(-43.0, -37))
# A calm, a breeze, a gale, a thin slanted spread, and no wind.
CASES = {
    "u": [0, 3, -20, 2, np.nan],
    "v": [0, -1, 15, 4, np.nan],
    "u_std": [2, 1.5, 1, 3, np.nan],
    "v_std": [2, 2.5, 2, 1, np.nan],
    "uv_cov": [0, 1, -1.5, 2.7, np.nan],
}
RESULT = xr.Dataset({name: ("point", np.array(values, float)) for name, values in CASES.items()})


def drawn_speeds(case, dofs, count=400_000):
    u, v, u_std, v_std, uv_cov = (CASES[name][case] for name in CASES)
    random = np.random.default_rng(case)
    errors = random.multivariate_normal([0, 0], [[u_std**2, uv_cov], [uv_cov, v_std**2]], count)
    heavy = random.random((count, 1)) < 1 / (1 + (np.hypot(u, v) / (1.5 * np.hypot(u_std, v_std) / 2**0.5)) ** 4)
    dof = np.where(heavy, *np.broadcast_to(dofs, 2))
    return np.linalg.norm([u, v] + errors * np.sqrt((dof - 2) / random.chisquare(dof, (count, 1))), axis=1)


@pytest.mark.quick
@pytest.mark.parametrize("case", range(4))
@pytest.mark.parametrize("dof", [TAIL_DOFS, 12])
def test_the_numbers_are_those_of_random_draws_with_the_recorded_tails(case, dof):
    wind, speeds = with_speeds(RESULT.assign_attrs(windfill_student_t_dof=dof)), drawn_speeds(case, dof)
    wind, levels = wind.isel(point=case), [0.05, 0.5, 0.9, 0.99]
    assert wind.speed_mean == pytest.approx(speeds.mean(), rel=0.01)
    assert wind.power_density == pytest.approx(1.225 / 2 * (speeds**3).mean(), rel=0.02)
    np.testing.assert_allclose(wind.steercnp.speed_quantile(levels), np.quantile(speeds, levels), rtol=0.015)
    chances = wind.steercnp.exceedance(np.quantile(speeds, levels))
    np.testing.assert_allclose(chances, 1 - np.array(levels), rtol=0.05)


@pytest.mark.quick
def test_the_ends_of_the_scale_a_certain_wind_and_no_wind():
    np.testing.assert_array_equal(RESULT.steercnp.speed_quantile([0, 1]).T, [[0, np.inf]] * 4 + [[np.nan] * 2])
    np.testing.assert_allclose(RESULT.steercnp.exceedance(0), [1, 1, 1, 1, np.nan], atol=1e-4)
    certain = with_speeds(RESULT.assign({name: 0 * RESULT[name] for name in ("u_std", "v_std", "uv_cov")}))
    speed = np.hypot(RESULT.u, RESULT.v)
    np.testing.assert_allclose(certain.speed_mean, speed, atol=1e-4)
    np.testing.assert_allclose(certain.steercnp.speed_quantile(0.9), speed, atol=1e-3)
    np.testing.assert_allclose(certain.steercnp.exceedance(4), [0, 0, 1, 1, np.nan], atol=1e-4)


@pytest.mark.quick
def test_a_lazy_result_stays_lazy():
    obs = network(hours=3)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = obs.chunk(time=2).steercnp.infer(TARGET, height=80)
        fields = lazy.power_density, lazy.steercnp.speed_quantile([0.5, 0.9]), lazy.steercnp.exceedance(7)
    wind = obs.steercnp.infer(TARGET, height=80)
    eager = wind.power_density, wind.steercnp.speed_quantile([0.5, 0.9]), wind.steercnp.exceedance(7)
    assert [part.dims for part in eager[1:]] == [("quantile", "time", "point"), ("time", "point")]
    for first, second in zip(fields, eager, strict=True):
        xr.testing.assert_allclose(first, second, rtol=2e-3)


def test_regridding_keeps_a_users_own_power_and_renews_ours():
    own = SOURCE.assign(power_density=SOURCE.u10.copy(data=np.full(SOURCE.u10.shape, 7.0)).drop_attrs())
    result = own.steercnp.regrid(TARGET)
    np.testing.assert_allclose(result.power_density, 7, rtol=1e-5)
    assert (result.speed_mean >= result.speed - 1e-5).all()
    first = network().steercnp.infer(resolution=1)
    first = first.assign(exceedance=first.steercnp.exceedance([5, 6]))
    again = first.steercnp.regrid(TARGET)
    xr.testing.assert_identical(again, with_speeds(again.drop_vars(["speed_mean", "power_density"])))
    assert list(first.steercnp.regrid(TARGET, method="bilinear")) == ["u", "v", "speed", "direction"]


def test_the_log_law_over_sea_land_and_a_given_roughness():
    target, obs = points([45, 47], [-40, 2]), network(lon=-15, radius_km=1500)
    low = obs.steercnp.infer(target)
    field = xr.DataArray([0.5, 0.1], dims="point")
    for given, roughness in ((None, np.array([0.0002, 0.03])), (0.5, 0.5), (field, field.values)):
        high, factor = obs.steercnp.infer(target, height=100, roughness=given), np.log(100 / roughness)
        factor = factor / np.log(10 / roughness)
        for name, power in {"u": 1, "v_std": 1, "speed_mean": 1, "uv_cov": 2, "power_density": 3}.items():
            np.testing.assert_allclose(high[name], low[name] * factor**power, rtol=1e-3)
        np.testing.assert_array_equal(high.direction, low.direction)
        assert high.height == 100
        assert "neutral" in high.windfill_height


def test_a_wind_is_lifted_from_its_own_height(cli):
    low = SOURCE.steercnp.regrid(resolution=1, method="bilinear")
    high = SOURCE.steercnp.regrid(resolution=1, method="bilinear", height=100, roughness=0.1)
    back = high.steercnp.regrid(resolution=1, method="bilinear", height=10, roughness=0.1)
    np.testing.assert_allclose(back.u, low.u, rtol=1e-5)
    SOURCE.assign(u100=(2 * SOURCE.u10).assign_attrs(MS), v100=SOURCE.v10).to_netcdf("two.nc")
    command = "regrid two.nc -o same.nc --method bilinear --height 100 --to-height 100 --resolution 1"
    assert cli(*command.split())[0] == 0
    np.testing.assert_allclose(xr.load_dataset("same.nc").u, 2 * low.u, rtol=1e-5)
    chosen = windfill.open_grid("two.nc", height=100)
    higher = chosen.steercnp.regrid(resolution=1, method="bilinear", height=120, roughness=0.1)
    np.testing.assert_allclose(higher.u, 2 * low.u * np.log(1200) / np.log(1000), rtol=1e-5)
    masts = network().assign_coords(anemometer_height=("station", np.full(40, 60.0)))
    at_masts = masts.steercnp.infer(masts, obs_error=0, height=60)
    np.testing.assert_allclose(at_masts.u, masts.u, atol=0.1)


def test_files_are_strict_cf_and_give_the_same_numbers_again(cli):
    network(hours=2).to_netcdf("in.nc")
    Path("points.csv").write_text("name,lat,lon\nA,45,-40\nB,46,-41\n")
    extras = "--quantile", 0.9, 0.5, "--exceed", 7, "--to-height", 80
    jobs = {
        "grid.nc": ("--resolution", 2),
        "grid.zarr": ("--resolution", 2),
        "grid.tif": ("--resolution", 2),
        "points.nc": ("--at", "points.csv"),
        "utm.nc": ("--crs", "EPSG:32624", "--spacing", 200_000),
        "members.nc": ("--resolution", 2, "--members", 3),
        "point_members.nc": ("--at", "points.csv", "--members", 3, "--plot", "members.png"),
    }
    for name, words in jobs.items():
        status, _, told = cli("infer", "in.nc", "-o", name, *words, *extras)
        assert (status, "neutral air" in told) == (0, True)
    assert_strict_cf(*(name for name in jobs if name.endswith(".nc")))
    for name in ("grid.nc", "grid.zarr", "points.nc", "utm.nc"):
        with xr.open_dataset(name) as stored:
            again = stored.steercnp.speed_quantile([0.5, 0.9]).transpose(*stored.speed_quantile.dims)
            xr.testing.assert_allclose(again, stored.speed_quantile, rtol=1e-3)
            np.testing.assert_allclose(stored.steercnp.exceedance(7), stored.exceedance.squeeze(), atol=1e-4)
    stored = xr.load_dataset("grid.nc")
    released = stored[["u", "v", "u_std", "v_std", "uv_cov"]].drop_attrs(deep=False)
    xr.testing.assert_allclose(released.steercnp.exceedance([7]), stored.exceedance, atol=1e-4)
    xr.testing.assert_allclose(windfill.open_grid("grid.nc").steercnp.exceedance([7]), stored.exceedance, atol=1e-4)
    with rasterio.open("grid.tif") as raster:
        band = raster.descriptions.index("speed_quantile quantile=0.9 time=2024-01-01T01:00:00") + 1
        np.testing.assert_allclose(raster.read(band)[::-1], stored.speed_quantile[1, 1], rtol=1e-5)
    released.to_netcdf("released.nc")
    assert cli("plot", "released.nc", "-o", "power.gif", "--field", "power_density")[0] == 0
    assert cli("plot", "released.nc", "-o", "gale.png", "--exceed", 9)[0] == 0
    assert cli("plot", "points.nc", "-o", "points.png", "--field", "speed_quantile")[0] == 0


def test_a_map_shades_the_field_at_its_own_time():
    wind = network(hours=2).steercnp.infer(resolution=2)
    chance = wind.steercnp.exceedance(7).isel(time=1)
    for field, values, label in (("power_density", wind.power_density[0], "W/m²"), (chance, 100 * chance, "7 m/s (%)")):
        ax = wind.steercnp.plot(field=field)
        pixels = ax.images[0].get_array()
        ends = np.percentile(values, [0, 100])
        np.testing.assert_allclose([pixels.min(), pixels.max()], ends, atol=0.02 * ends[1])
        assert label in ax.images[0].colorbar.ax.get_ylabel()
    assert "01:00" in ax.get_title("left")
    for field in ("gusts", "direction", chance.assign_coords(lat=chance.lat + 1), chance.values):
        with pytest.raises(windfill.InputError):
            wind.steercnp.plot(field=field)
    plt.close("all")


@pytest.mark.quick
def test_bad_levels_and_a_missing_spread_are_refused():
    for level in (-0.1, 90, np.nan, "0.5", [], [[0.5]], None):
        with pytest.raises(windfill.InputError, match="from 0 to 1"):
            RESULT.steercnp.speed_quantile(level)
    with pytest.raises(windfill.InputError, match="at least 0"):
        RESULT.steercnp.exceedance([3, -1])
    with pytest.raises(windfill.InputError, match="no spread"):
        network().steercnp.exceedance(3)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("infer in.nc --quantile 90", "from 0 to 1"),
        ("infer in.nc --exceed nan", "at least 0"),
        ("infer in.nc --to-height -5", "0.5 to 300 m"),
        ("infer in.nc --to-height 80 --roughness 0", "above 0"),
        ("infer in.nc --to-height 80 --roughness nan", "above 0"),
        ("infer in.nc --roughness 0.1", "--to-height"),
        ("infer in.nc --members 0", "from 1 to"),
        ("infer in.nc --seed 1", "--members"),
        ("infer grid.nc --members 2", "a grid"),
        ("regrid grid.nc --method bilinear --exceed 5", "no spread"),
    ],
)
def test_bad_options_leave_no_file(cli, words, message):
    network().to_netcdf("in.nc")
    SOURCE.to_netcdf("grid.nc")
    status, _, told = cli(*words.split(), "-o", "out.nc")
    assert (status, message in told, Path("out.nc").exists()) == (1, True, False)


def test_winds_named_for_their_height_are_not_lifted_from_ten_metres(cli):
    data = grid(np.arange(40.0, 46), np.arange(-45.0, -39), hours=2).rename(u10="u100", v10="v100")
    for hour in (0, 1):
        data.isel(time=[hour]).to_netcdf(f"{hour}.nc")
    assert cli("regrid", "0.nc", "1.nc", "-o", "same.nc", "--method", "bilinear")[0] == 0
    for source in (data, windfill.open_grid(["0.nc", "1.nc"]), xr.load_dataset("same.nc")):
        np.testing.assert_allclose(source.steercnp.regrid(method="bilinear", height=100).u, data.u100, atol=1e-4)
    with pytest.warns(windfill.WindfillWarning, match="at 100 m"):
        network(9, radius_km=50, lat=43, lon=-42).steercnp.infer(points(43, -42), background=data)
