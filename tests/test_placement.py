"""Suggested stations."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import grid, network, stations, waves

import windfill
from windfill.geo.terrain import land_fraction
from windfill.io.output import write_dataset
from windfill.products import placement

LAT, LON = np.arange(42, 48.1, 0.5), np.arange(-46, -33.9, 0.5)
TARGET = xr.Dataset(coords={"lat": LAT, "lon": LON})
WEST = network(30, lon=-44, radius_km=280)


def spread(obs, **options):
    wind = obs.steercnp.infer(TARGET, **options)
    return (wind.u_std**2 + wind.v_std**2).weighted(np.cos(np.radians(wind.lat))).mean().item() ** 0.5


def with_sites(obs, sites):
    return xr.concat([obs, stations(sites.lat, sites.lon, *waves(sites.lat, sites.lon))], "station")


def test_sites_fill_the_empty_half_and_lower_the_spread():
    sites = WEST.steercnp.suggest_stations(3, TARGET)
    assert list(sites) == ["lat", "lon", "gain", "rmse"]
    assert (sites.lon > -40).all()
    assert (sites.gain > 0).all()
    assert sites.gain.idxmax() == 0
    assert sites.rmse.iloc[-1] + sites.gain.sum() == pytest.approx(spread(WEST), rel=1e-3)
    assert spread(with_sites(WEST, sites)) < spread(with_sites(WEST, sites.assign(lon=sites.lon - 8)))


def test_sites_chosen_together_beat_sites_chosen_in_turn(monkeypatch):
    together = WEST.steercnp.suggest_stations(2, TARGET)
    monkeypatch.setattr(placement, "_REVISIONS", 0)
    in_turn = WEST.steercnp.suggest_stations(2, TARGET)
    assert together.rmse[1] < in_turn.rmse[1]
    assert together.rmse[0] > in_turn.rmse[0]


def test_weights_draw_the_site_to_what_counts():
    weights = xr.ones_like(TARGET.lat) * (TARGET.lat > 47) * (TARGET.lon > -35)
    forms = weights.T.sortby("lat", ascending=False), weights.values, "people"
    first, *others = (WEST.steercnp.suggest_stations(1, TARGET.assign(people=weights), weights=form) for form in forms)
    assert (first.lat[0] > 47, first.lon[0] > -35) == (True, True)
    for other in others:
        pd.testing.assert_frame_equal(other, first)


def test_listed_candidates_keep_their_names_and_a_reported_place_gains_nothing():
    listed = pd.DataFrame(
        {"name": ["taken", "east", "beside east", "north"], "lat": [WEST.lat[0].item(), 44, 44.01, 47.5]}
    ).assign(lon=[WEST.lon[0].item(), -36, -36, -38])
    sites = WEST.steercnp.suggest_stations(4, TARGET, candidates=listed, obs_error=0)
    assert "north" in sites.name[:2].tolist()
    assert sites.name[3] == "taken"
    assert sites.gain[3] < 1e-3 * sites.gain[0]
    assert listed.name[sites.candidate].tolist() == sites.name.tolist()


def test_land_only_on_a_thinned_target(monkeypatch):
    monkeypatch.setattr(placement, "_MOST_POINTS", 150)
    obs, box = network(20, lat=47, lon=2, radius_km=200), {"bbox": (-12, 44, 4, 50), "resolution": 0.25}
    anywhere, ashore = (obs.steercnp.suggest_stations(3, candidates=given, **box) for given in (None, "land"))
    assert land_fraction(anywhere.lat.values, anywhere.lon.values, -1)[0] < 0.5
    assert (land_fraction(ashore.lat.values, ashore.lon.values, -1) > 0.5).all()


def test_a_long_lazy_record_with_a_background_at_a_height():
    obs, background = (
        network(30, 60, lon=-44, radius_km=280),
        grid(np.arange(35.0, 56), np.arange(-55.0, -24), hours=60),
    )
    options = {"target": TARGET.isel(lat=[2, 9], lon=[3, 20]), "model": "gp"}
    plain = obs.steercnp.suggest_stations(1, **options)
    backed = obs.chunk(time=7).steercnp.suggest_stations(1, background=background, **options)
    high = obs.steercnp.suggest_stations(1, height=100, roughness=0.1, **options)
    assert backed.rmse[0] < plain.rmse[0]
    assert high.gain[0] == pytest.approx(1.5 * plain.gain[0])


@pytest.mark.parametrize(
    ("n", "options", "message"),
    [
        (0, {}, "from 1 to"),
        (2, {"candidates": pd.DataFrame({"lat": [45, 45], "lon": [-40, -40]})}, "only 1 candidates"),
        (1, {"candidates": "land"}, "only 0 candidates"),
        (1, {"candidates": "sea"}, "'land', or a table"),
        (1, {"weights": np.ones(len(LON))}, "target's own coordinates"),
        (1, {"weights": xr.ones_like(TARGET.lat).assign_coords(lat=LAT + 0.1)}, "target's own coordinates"),
        (1, {"weights": TARGET.lat - 45}, "at least 0"),
        (1, {"weights": 0}, "above 0"),
        (1, {"weights": "people"}, "no column or variable"),
    ],
)
def test_bad_requests_are_refused(n, options, message):
    with pytest.raises(windfill.InputError, match=message):
        WEST.steercnp.suggest_stations(n, TARGET, **options)


def test_the_command_prints_writes_and_draws(cli):
    WEST.to_netcdf("in.nc")
    Path("masts.csv").write_text("name,lat,lon\n=north,47.5,-36\nsouth,42.5,-36\n")
    Path("towns.csv").write_text("lat;lon;people\n47;-36;0,5\n\n43;-36;900\n")
    words = "suggest", "in.nc", "-n", 2, "--candidates", "masts.csv"
    status, printed, _ = cli(*words, "--at", "towns.csv", "--weights", "people", "-o", "sites.csv", "--plot", "map.png")
    assert (status, printed) == (0, Path("sites.csv").read_text())
    assert pd.read_csv(io.StringIO(printed)).station.tolist() == ["south", "'=north"]
    assert Path("map.png").stat().st_size > 10_000
    assert "also an input" in cli(*words, "-o", "masts.csv")[2]
    assert cli(*words[:3], 3, *words[4:], "-o", "none.csv")[0] == 1
    assert not Path("none.csv").exists()


def test_the_command_takes_weights_from_a_grid_or_a_raster(cli):
    WEST.to_netcdf("in.nc")
    people = TARGET.assign(people=((TARGET.lat > 47) * (TARGET.lon > -35)).where(TARGET.lat > 43))
    for name, weights in (("people.nc", "people"), ("raster.tif", 1)):
        write_dataset(people, Path(name))
        site = pd.read_csv(io.StringIO(cli("suggest", "in.nc", "-n", 1, "--like", name, "--weights", weights)[1]))
        assert (site.lat[0] > 47, site.lon[0] > -35) == (True, True)
        assert cli("suggest", "in.nc", "-n", 1, "--like", name, "--weights", 2)[0] == 1
