import numpy as np
import pytest
import xarray as xr
from samples import network, points, scattered, stations

import windfill

both_models = pytest.mark.parametrize("model", ["default", "gp"])


def with_heights(data, heights, **attrs):
    return data.assign_coords(anemometer_height=("station", np.broadcast_to(heights, data.lat.shape), attrs))


def with_errors(data, errors, **attrs):
    return data.assign(report_error=(data.u.dims[2 - np.ndim(errors) :], np.asarray(errors, float), attrs))


@pytest.mark.parametrize(("lat", "lon", "factor"), [(45, -40, 1.0925), (39, -99, 1.1873)])
def test_low_anemometers_are_brought_to_ten_metres_over_sea_and_land(lat, lon, factor):
    data, target = network(lat=lat, lon=lon, radius_km=200), points(*scattered(lat, lon, 150, 10, 1))
    low, plain = with_heights(data, 4.0).steercnp.infer(target), data.steercnp.infer(target)
    assert (low.speed / plain.speed).mean() == pytest.approx(factor, abs=0.01)
    scaled = data.copy(data={"u": factor * data.u, "v": factor * data.v})
    np.testing.assert_allclose(low.u, scaled.steercnp.infer(target).u, atol=2e-3)


def test_each_station_has_its_own_height_in_its_own_unit():
    data = with_heights(stations([45, 46, 47], [-40] * 3, 10, 0), [4 / 0.3048, np.nan, 100 / 0.3048], units="ft")
    for form in (data, data.chunk()):
        assert form.steercnp.infer(data, obs_error=0).u.values[0] == pytest.approx([10.925, 10, 8.245], abs=0.03)


def test_validation_compares_at_ten_metres():
    heights = np.resize([2.0, 100.0], 30)
    data = stations(*scattered(45, -40, 200, 30), 10 * np.log(heights / 2e-4) / np.log(10 / 2e-4), 0)
    assert with_heights(data, heights).steercnp.validate("barnes").speed_rmse.item() < 0.01
    assert data.steercnp.validate("barnes").speed_rmse.item() > 1


@both_models
@pytest.mark.parametrize("gap_degrees", [0, 0.3])
@pytest.mark.parametrize("obs_error", [None, 0])
def test_the_wind_moves_towards_the_report_with_the_smaller_error(model, gap_degrees, obs_error):
    data = stations([45, 45], [-40 - gap_degrees, -40 + gap_degrees], [[-2, 2]] * 3, 6)
    data = with_errors(data, [[0.2, 4], [np.nan, np.nan], [4, 0.2]])
    first, even, second = data.steercnp.infer(points(45, -40), model=model, obs_error=obs_error).u.values[:, 0]
    assert first + 0.8 < even < second - 0.8


@both_models
def test_an_error_of_zero_changes_nothing_and_a_huge_one_is_nearly_no_report(model):
    data, target = network(20), points(*scattered(45, -40, 300, 10, 1))
    plain = data.steercnp.infer(target, model=model)
    xr.testing.assert_allclose(with_errors(data, np.zeros(20)).steercnp.infer(target, model=model), plain)
    data["u"][0, 0] += 6
    doubted = with_errors(data, [3600] + [0] * 19, units="km/h").steercnp.infer(target, model=model)
    np.testing.assert_allclose(
        doubted.u, data.isel(station=slice(1, None)).steercnp.infer(target, model=model).u, atol=0.05
    )


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (with_heights(network(), 0.0), "0.5 to 300 m"),
        (with_heights(network(), 4.0, units="fathoms"), "unknown units"),
        (with_heights(network(), "4 m"), "must be numbers"),
        (with_errors(network(2), [1, -1]), "at least 0"),
    ],
)
def test_bad_heights_and_errors_are_refused(data, message):
    with pytest.raises(windfill.InputError, match=message):
        data.steercnp.infer(points(45, -40))
