import numpy as np
import pytest
import xarray as xr
from samples import network, scattered, stations

import windfill


def test_scores_of_a_noisy_known_field():
    table = network(60, hours=3).steercnp.validate()
    assert table.index.tolist() == ["steercnp", "convcnp", "gp", "barnes"]
    assert (table.reports == 180).all()
    assert table.rmse.between(0.65, 1.3).all()  # the noise alone gives 0.71
    assert table.cover90[:3].between(0.8, 1).all()
    assert np.isnan(table.loglik.barnes)
    assert (table.rmse_diff_low <= table.rmse_diff).all()
    assert (table.rmse_diff <= table.rmse_diff_high).all()


def test_a_twisted_vane_stands_out():
    data = network(40, hours=4)
    data["u"][:, 7], data["v"][:, 7] = data.v[:, 7].copy(), -data.u[:, 7].copy()  # reads 90 degrees too high
    table = data.steercnp.validate(["gp"], by_station=True)
    assert table.index[0] == 7
    assert table.direction_bias[7] == pytest.approx(-90, abs=15)


def test_a_stations_twin_is_withheld_with_it():
    noise = stations(*scattered(45, -40, 500, 30), *np.random.default_rng(0).normal(0, 3, (2, 30)))
    twins = xr.concat([noise, noise.assign_coords(lat=noise.lat + 0.005)], "station")
    assert twins.steercnp.validate(["gp"], obs_error=0).rmse.gp > 3


def test_blocks_are_harder_than_random_stations():
    data = network(100, radius_km=900)
    assert data.steercnp.validate(["gp"], blocks=True).rmse.gp > 1.3 * data.steercnp.validate(["gp"]).rmse.gp


def test_too_few_sites_are_refused():
    with pytest.raises(windfill.InputError, match="at least 3 sites"):
        network(2).steercnp.validate()
