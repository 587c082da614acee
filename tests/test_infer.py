import dask
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import covariances, network, points, refuse_to_compute, scattered, spin, stations, waves

import windfill
from windfill.geo.sphere import lat_lon, unit_vectors
from windfill.geo.tiles import Network, cover
from windfill.inference import blocks, engine, tile_run

pytestmark = pytest.mark.quick
TARGET = points(*scattered(45, -40, 400, 30, seed=5))
both_models = pytest.mark.parametrize("model", ["default", "gp"])


def same(a, b):
    xr.testing.assert_allclose(a.drop_vars("direction"), b.drop_vars("direction"), atol=2e-3, rtol=1e-3)


def error(result, field):
    u, v = field(*xr.broadcast(result.lat, result.lon))
    return np.hypot(result.u - np.asarray(u), result.v - np.asarray(v))


@pytest.mark.parametrize("model", ["default", "convcnp", "gp"])
def test_a_known_field_is_recovered(model):
    result = network(80).steercnp.infer(TARGET, model=model)
    assert list(result) == [
        "u",
        "v",
        "u_std",
        "v_std",
        "uv_cov",
        "speed",
        "direction",
        "station_distance",
        "speed_mean",
        "power_density",
    ]
    assert np.sqrt((error(result, waves) ** 2).mean()) < 0.6
    assert np.linalg.eigvalsh(covariances(result)).min() > 0
    np.testing.assert_allclose(-result.speed * np.sin(np.radians(result.direction)), result.u, atol=1e-4)
    np.testing.assert_allclose(-result.speed * np.cos(np.radians(result.direction)), result.v, atol=1e-4)


@both_models
def test_exact_values_are_kept_and_a_stated_error_loosens_them(model):
    data = network()
    exact, loose = (data.steercnp.infer(data, obs_error=e, model=model) for e in (0, 2))
    assert abs(exact.u - data.u).max() < 0.1
    assert exact.u_std.max() < 0.3
    assert abs(loose.u - data.u).mean() > 0.25
    assert loose.u_std.min() > 2


@both_models
def test_there_is_no_seam_across_tiles_or_their_sizes(model):
    dense, sparse = network(300, radius_km=150), network(60, radius_km=900, seed=1)
    data = xr.concat([dense, sparse], "station")

    def roughness(count):
        line = data.steercnp.infer(points(45.3, np.linspace(-47, -39, count)), model=model)
        return np.array(
            [[np.abs(np.diff(line[name].values[0], n)).max() for n in (1, 2)] for name in ("u", "v", "u_std")]
        )

    # A jump would not shrink with the step, and a kink's second difference would shrink only as fast.
    shrinkage = roughness(401) / roughness(1601)
    assert (shrinkage[:, 0] > 2.5).all()
    assert roughness(1601)[:, 1].max() < 0.02


def test_the_terrains_cells_leave_no_crease():
    data = windfill.open_stations(windfill.DEMO_STATIONS)

    def curvature(count):
        line = data.steercnp.infer(points(39.3, np.linspace(-92, -90, count)))  # across the Mississippi
        return np.abs(np.diff(line.u.values[0], 2)).max()

    assert curvature(251) / curvature(1001) > 9  # 16 if smooth, 4 at a crease
    assert curvature(501) < 0.02


def test_blending_weights_have_no_kinks():
    tiles = Network(unit_vectors(*scattered(45, -40, 200, 300)))

    def curvature(count):
        tiling = cover(tiles, np.full(count, 45.3), np.linspace(-47, -39, count))
        own_value = np.sin(1e4 * tiling.frames.origin[:, 0])  # tiles that disagree wildly
        return np.abs(np.diff(np.bincount(tiling.target, tiling.weight * own_value[tiling.tile]), 2)).max()

    assert curvature(4001) / curvature(16001) > 14  # 16 if smooth, 4 at a kink


def test_far_from_stations_tiles_blend_gently_and_near_them_cheaply():
    tiles = Network(unit_vectors(*scattered(10, 10, 1000, 800)))
    lat, lon = np.meshgrid(np.linspace(40, 80, 401), np.linspace(100, 260, 9))
    far, near = cover(tiles, lat.ravel(), lon.ravel()), cover(tiles, *scattered(10, 10, 700, lat.size))
    blend = np.bincount(far.target, far.weight * lat_lon(far.frames.origin)[0][far.tile]).reshape(lat.shape)
    slope = np.diff(blend) / 0.1  # of the tiles' own latitudes: 0 on a terrace, steep at its edge
    assert 0.5 < slope.min() < slope.max() < 1.5
    assert len(near.weight) < 2 * lat.size
    for tiling in (far, near):
        np.testing.assert_allclose(np.bincount(tiling.target, tiling.weight), np.ones(lat.size))


def test_steps_that_are_batched_together_do_not_mix():
    data = network(30, hours=27)  # two batches of unequal size
    whole = data.steercnp.infer(TARGET)
    for hour in (0, 13, 26):
        same(data.isel(time=[hour]).steercnp.infer(TARGET), whole.isel(time=[hour]))


def test_an_answer_depends_on_its_own_place_and_hour_alone(monkeypatch):
    data = network(150, hours=3)
    data["u"][1, ::2] = np.nan
    whole = data.steercnp.infer(TARGET)
    same(data.steercnp.infer(TARGET.isel(point=[7])), whole.isel(point=[7]))
    same(data.isel(time=[1]).steercnp.infer(TARGET), whole.isel(time=[1]))
    same(data.isel(station=np.random.default_rng(0).permutation(150)).steercnp.infer(TARGET), whole)
    same(
        data.isel(time=[1], station=slice(1, None, 2)).steercnp.infer(TARGET), whole.isel(time=[1])
    )  # NaN is no report
    monkeypatch.setattr(engine, "_TARGETS_PER_BLOCK", 16)
    same(data.steercnp.infer(TARGET), whole)
    monkeypatch.setattr(tile_run, "_TARGETS_PER_JOB", 3)
    same(data.steercnp.infer(TARGET, model=windfill.load_model()), whole)


def test_lazy_input_stays_lazy_and_chunks_do_not_matter(monkeypatch):
    data = network(hours=3).expand_dims(member=2)
    monkeypatch.setattr(blocks, "_VALUES_PER_BLOCK", 400)
    with dask.config.set(scheduler=refuse_to_compute):
        lazy = data.chunk(time=2, station=7).steercnp.infer(resolution=2)
    assert lazy.u.dims == ("member", "time", "lat", "lon")
    assert len(lazy.chunks["lat"]) > 1
    same(lazy.compute(), data.steercnp.infer(resolution=2))


def test_an_empty_hour_is_nan_with_a_warning():
    data = network(hours=3)
    data["v"][1] = np.nan
    with pytest.warns(windfill.WindfillWarning, match="1 of 3 steps have no reports"):
        result = data.steercnp.infer(TARGET)
    assert result.u.notnull().all("point").values.tolist() == [True, False, True]
    assert result.isel(time=1).to_array().isnull().all()


def test_a_lone_station_beside_a_crowd_is_heard():
    lat, lon = scattered(45, -40, 5, 400)
    target = points(45, -39.2)

    def answer(lone_u, obs_error):
        data = stations(np.append(lat, 45), np.append(lon, -39), np.append(np.full(400, 5.0), lone_u), 0)
        return data.steercnp.infer(target, obs_error=obs_error).u.item()

    assert answer(5, 0) - answer(-5, 0) > 6
    assert answer(5, None) - answer(-5, None) > 3


@both_models
def test_the_spread_grows_to_that_of_the_climate(model):
    data = stations(*scattered(-45, -140, 100, 12), 1.0, 0.5)
    result = data.steercnp.infer(points(-45, [-140, -134, -110, 60]), model=model).squeeze()
    assert result.u_std[0] < result.u_std[1] < result.u_std[2]
    assert 2.5 < result.u_std[2:].min() <= result.u_std[2:].max() < 9
    assert result.speed[3] < 0.1


@pytest.mark.parametrize(("lat", "lon"), [(90, 0), (-45, 180), (0, -179.9)])
def test_poles_and_the_antimeridian_are_not_special(lat, lon):
    where = scattered(lat, lon, 600, 90)
    target = points(*(np.append(a, b) for a, b in zip(scattered(lat, lon, 400, 30, 1), (lat, lon), strict=True)))
    result = stations(*where, *spin(*where)).steercnp.infer(target, obs_error=0)
    assert error(result, spin).max() < 0.4
    east_of_greenwich = stations(where[0], where[1] % 360, *spin(*where))
    same(east_of_greenwich.steercnp.infer(target, obs_error=0), result)


def test_the_covariance_turns_with_the_compass_at_the_pole():
    where = scattered(88, 30, 300, 6)
    result = stations(*where, *spin(*where)).steercnp.infer(points(90, [0, 50])).squeeze()
    cos, sin = np.cos(np.radians(50)), np.sin(np.radians(50))
    turn, (first, second) = np.array([[cos, sin], [-sin, cos]]), covariances(result)
    assert abs(first[0, 1]) + abs(first[0, 0] - first[1, 1]) > 0.02
    np.testing.assert_allclose(turn @ first @ turn.T, second, atol=2e-3)


def test_stations_astride_the_antimeridian_make_a_small_grid():
    data = stations([-17, -16, -18], [179, -179, 179.5], 4, 1)
    assert np.ptp(data.steercnp.infer().lon.values) < 3
    assert data.steercnp.infer(bbox=(178, -18, -178, -16), resolution=1).lon.values.tolist() == [
        178,
        179,
        180,
        181,
        182,
    ]


@both_models
def test_calm_stations_give_a_calm_with_a_spread(model):
    result = stations(*scattered(45, -40, 500, 40), 0, 0).steercnp.infer(TARGET, model=model)
    assert result.speed.max() == 0
    assert 0.01 < result.u_std.min() <= result.u_std.max() < 3


@both_models
@pytest.mark.parametrize("gap_degrees", [0, 1e-8, 2e-4])
def test_reports_at_one_place_give_a_value_between(model, gap_degrees):
    result = stations([45, 45 + gap_degrees], [-40, -40], [1, 3], 0).steercnp.infer(
        points(45 + gap_degrees / 2, -40), obs_error=0, model=model
    )
    assert 1.5 < result.u.item() < 2.5


def test_one_station_is_enough():
    result = stations(45, -40, 6, 0).steercnp.infer()
    assert result.u.notnull().all()
    assert 4 < result.u.sel(lat=45, lon=-40, method="nearest") < 7


def test_one_wild_report_paints_no_gale():
    data = stations(*scattered(45, -40, 200, 20), 3, 0)
    data["u"][0, 4] = 60
    with pytest.warns(windfill.WindfillWarning, match=r"1 report.*4 \(60 m/s\)"):
        screened = data.steercnp.infer(data)
    assert screened.speed.max() < 4
    assert data.steercnp.infer(data, screen=False, model="gp").speed.max() > 6
    data["u"][0, 4] = 9999
    same(data.steercnp.infer(data, screen=False), screened)


def test_max_distance_blanks_the_winds_but_not_the_distance():
    result = stations(0, -140, 5, 0).steercnp.infer(points(0, [-139, -137]), max_distance=200).squeeze()
    np.testing.assert_allclose(result.station_distance, [111.19, 333.58], atol=0.01)
    assert result.u.notnull().values.tolist() == result.v_std.notnull().values.tolist() == [True, False]


def test_targets_keep_their_own_coordinates():
    data = network()
    axes = {"longitude": np.arange(-41, -40, 0.1, "f4"), "latitude": np.arange(46, 45, -0.1, "f4")}
    own = xr.DataArray(np.zeros((10, 10)), axes)
    result = data.steercnp.infer(own)
    assert result.u.dims == ("time", "longitude", "latitude")
    assert (result.u - own).shape == (1, 10, 10)
    assert result.latitude.values.tobytes() == axes["latitude"].tobytes()

    frame = pd.DataFrame({"Latitude": [46.0, np.nan], "Longitude": [-41.0, 0]}, pd.Index(["=1+1", "007"], name="mast"))
    masts = data.steercnp.infer(frame)
    assert masts.mast.values.tolist() == ["=1+1", "007"]
    np.testing.assert_allclose(masts.u[0], [result.u[0, 0, 0], np.nan], atol=1e-3)
    assert data.steercnp.infer(xr.Dataset(coords={"lat": 46.0, "lon": -41.0})).u.dims == ("time",)


def test_any_dataset_of_winds_will_do():
    data = network(hours=2)
    expected = data.steercnp.infer(TARGET)
    foreign = xr.Dataset(
        {
            "a": (
                ("site", "time"),
                np.hypot(data.u, data.v).T.values * 3.6,
                {"standard_name": "wind_speed", "units": "km h-1"},
            ),
            "b": (
                ("site", "time"),
                np.degrees(np.arctan2(data.u, data.v)).T.values % 360,
                {"standard_name": "wind_to_direction"},
            ),
            "y": ("site", data.lat.values, {"units": "degrees_north"}),
            "x": ("site", data.lon.values, {"standard_name": "longitude"}),
        },
        {"time": data.time},
    )
    same(foreign.steercnp.infer(TARGET), expected)
    same(data.stack(report=["time", "station"]).reset_index("report").steercnp.infer(TARGET), expected)
    same(data.assign_coords(lat=data.lat.broadcast_like(data.u)).steercnp.infer(TARGET), expected)
    same(foreign.assign(b=foreign.b.copy(data=(foreign.b + 180) % 360 - 180)).steercnp.infer(TARGET), expected)
    members = xr.concat([data.reset_coords()] * 2, "member", data_vars="all")
    same(members.steercnp.infer(TARGET).isel(member=1), expected)
    same(data.set_index(station=["lat", "lon"]).steercnp.infer(TARGET), expected)
    with pytest.warns(windfill.WindfillWarning, match="no units"):
        same(data.drop_attrs().steercnp.infer(TARGET, model=windfill.load_model()), expected)


def test_moving_stations_are_followed():
    ship = stations(0, 0, [[5], [5]], 0).assign_coords(lon=(("time", "station"), [[-140.0], [-130]]))
    assert ship.steercnp.infer(points(0, -130)).station_distance.values.ravel() == pytest.approx([1112, 0], abs=1)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda d: d.rename(u="a", v="b"), {}, "No wind found"),
        (lambda d: d.drop_vars("lat"), {}, "No latitude and longitude"),
        (lambda d: d.assign(u=d.u.assign_attrs(units="furlongs")), {}, "unknown units 'furlongs'"),
        (lambda d: d.assign_coords(lat=d.lat + 60), {}, "swapped"),
        (lambda d: d.isel(time=[]), {}, "empty"),
        (None, {"resolution": 1e-6}, "limit"),
        (None, {"resolution": 0}, "positive"),
        (None, {"bbox": (0, 50, 5, 40)}, "west south east north"),
        (None, {"target": TARGET, "resolution": 1}, "not both"),
        (None, {"target": 0.25}, "resolution="),
        (None, {"obs_error": -1}, "obs_error"),
        (None, {"model": "kriging"}, "No model"),
        (None, {"device": "tpu"}, "device"),
    ],
)
def test_bad_input_gets_a_clear_error(spoil, options, message):
    with pytest.raises(windfill.WindfillError, match=message):
        (spoil(network()) if spoil else network()).steercnp.infer(**options)
