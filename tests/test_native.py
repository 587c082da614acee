"""The compiled code gives the answers of torch, which a model object always runs on."""

import shutil
import subprocess
import sys
from ctypes import CDLL
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import torch
import xarray as xr

import windfill
from windfill.geo.terrain import describe_sites
from windfill.inference import engine, native_run
from windfill.models.checkpoint import build, save_model
from windfill.models.stored import SHIPPED, read_arrays
from windfill.native import library
from windfill.native.model import native_model


@pytest.fixture(params=library.libraries() or [None], ids=lambda path: path and path.stem)
def kernels(request, monkeypatch):
    """Each width of vectors that this processor has."""
    assert request.param, "the kernels are not built: run python hatch_build.py"
    chosen = CDLL(str(request.param))
    monkeypatch.setattr(engine, "native_model", lambda *a: (m := native_model(*a)) and replace(m, kernels=chosen))
    return chosen


def scattered(count, lat, lon, degrees, seed):
    random = np.random.default_rng(seed)
    return (lat + degrees * random.uniform(-1, 1, count)).clip(-90, 90), lon + degrees * random.uniform(-1, 1, count)


def stations(count, *place):
    """Two hours, with a gale, a calm, a gap, errors of their own and some elevations."""
    random, (lat, lon) = np.random.default_rng(count), scattered(count, *place, 1)
    u, v = random.normal([[[3]], [[-2]]], 2, (2, 2, count)) + 4 * np.sin(lat + lon)
    u[0, 0], u[1, -1], v[1, -1], u[0, 2:3] = 19, 0, 0, np.nan
    fields = {"u": u, "v": v, "report_error": random.choice([0, 0, 0.5, 4], (2, count))}
    elevation = ("station", random.choice([np.nan, 20, 1500], count), {"units": "m"})
    return xr.Dataset(
        {name: (("time", "station"), values, {"units": "m/s"}) for name, values in fields.items()},
        {"lat": ("station", lat), "lon": ("station", lon), "elevation": elevation},
    )


def background():
    lat, lon = np.linspace(-90, 90, 91), np.arange(0, 360, 2.0)
    winds = np.random.default_rng(0).normal(1, 3, (2, 91, 180))
    fields = {name: (("lat", "lon"), part, {"units": "m/s"}) for name, part in zip("uv", winds, strict=True)}
    return xr.Dataset(fields, {"lat": lat, "lon": lon})


def assert_as_torch(data, target, model="default", **settings):
    assert native_model(model, "cpu")
    fast, reference = (
        data.steercnp.infer(target, model=which, device="cpu", screen=False, **settings)
        for which in (model, windfill.load_model(model))
    )
    assert not fast.u.equals(reference.u)  # or one of them ran twice
    for name in ("u", "v", "u_std", "v_std", "uv_cov"):
        np.testing.assert_allclose(fast[name], reference[name], atol=2e-3, rtol=1e-3, err_msg=name)


@pytest.mark.parametrize(
    ("count", "place", "settings"),
    [
        (150, (46, 8, 3), {}),
        (37, (-40, 179, 5), {"obs_error": 0}),
        (70, (60, 5, 0.1), {"obs_error": 0.7, "background": background()}),
        (20, (-88, 0, 3), {"background": background()}),
        (1, (0, 100, 30), {}),
    ],
    ids=["alps", "exact at the antimeridian", "dense in fjords", "pole", "far from one station"],
)
def test_the_answers_are_those_of_torch(kernels, count, place, settings):
    lat, lon = scattered(70, *place, 2)
    assert_as_torch(stations(count, *place), pd.DataFrame({"lat": lat, "lon": lon}), **settings)


@pytest.mark.filterwarnings("ignore::windfill.WindfillWarning")
def test_a_background_with_no_reports(kernels):
    data = stations(3, 10, 10, 1)
    assert_as_torch(data.where(data.time > 0), pd.DataFrame({"lat": [9, 11], "lon": [8, 12]}), background=background())


@pytest.mark.quick
def test_every_weight_is_used_as_torch_uses_it(tmp_path):
    """Trained weights might hide a fault in a part that they hardly use."""
    with torch.random.fork_rng():
        torch.manual_seed(0)
        model = build(windfill.load_model().config)
    save_model(model, tmp_path / "random")
    lat, lon = scattered(40, 46, 8, 2, 2)
    target = pd.DataFrame({"lat": lat, "lon": lon})
    assert_as_torch(stations(45, 46, 8, 2), target, tmp_path / "random", background=background())


@pytest.mark.parametrize("change", [{"width": 32}, {"grid_size": 11}, {"consensus": False}, {"group": "SO2"}])
def test_models_of_another_shape_are_left_to_torch(change, tmp_path):
    save_model(build(replace(windfill.load_model().config, **change)), tmp_path / "other")
    assert native_model(tmp_path / "other", "cpu") is None


def test_a_setting_that_the_compiled_code_does_not_know_leaves_a_model_to_torch(tmp_path, monkeypatch):
    header, arrays = read_arrays(SHIPPED["default"])
    header["config"]["later_kernel"] = True
    monkeypatch.setattr("windfill.native.model.read_arrays", lambda path: (header, arrays))
    assert native_model(shutil.copy(SHIPPED["default"], tmp_path), "cpu") is None


def test_the_terrain_is_described_alike(kernels):
    random = np.random.default_rng(0)
    lat = np.append(random.uniform(-90, 90, 500), [90, -90, 45, 45, 45])
    lon = np.append(random.uniform(-360, 360, 500), [0, 70, 180, -180, 7])
    elevation_m = random.choice([np.nan, 0, 3000], len(lat))
    ours, theirs = library.describe_sites(kernels, lat, lon, elevation_m), describe_sites(lat, lon, elevation_m)
    for name, expected in vars(theirs).items():
        np.testing.assert_allclose(vars(ours)[name], expected, atol=5e-5, err_msg=name)


@pytest.mark.parametrize("cost", [1, 10**9])
def test_how_the_work_is_shared_out_changes_nothing(cost, monkeypatch):
    data = stations(90, 40, -100, 4).fillna(1)
    expected = data.steercnp.infer(resolution=0.5, screen=False, device="cpu")
    monkeypatch.setattr(native_run, "_COST_PER_CALL", cost)
    xr.testing.assert_equal(data.steercnp.infer(resolution=0.5, screen=False, device="cpu"), expected)


def test_the_shipped_model_runs_without_torch():
    script = """
import sys, windfill
windfill.open_stations(windfill.DEMO_STATIONS).steercnp.infer(bbox=(-90, 35, -89, 36), device="cpu")
assert "torch" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", script], check=True)
