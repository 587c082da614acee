import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import grid, network, refuse_to_compute
from test_regrid import LAMBERT, OCEAN, projected

import windfill
from windfill.inference.engine import Engine
from windfill.schema import datasets

NAMES = ["=1+1", "$x_1$", "007", "NA"]
TABLE = "station,time,lat,lon,speed (kt),direction\n" + "".join(
    f"{name},2024-03-15 1{hour}:00,{58 + k},{19 + k % 2},10,270\n" for hour in (2, 3) for k, name in enumerate(NAMES)
)


def assert_strict_cf(*paths):
    checker = Path(sys.executable).with_name("compliance-checker")
    done = subprocess.run([checker, "-t", "cf:1.11", "-c", "strict", *paths], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout


@pytest.fixture
def table(cli):
    Path("in.csv").write_text(TABLE)
    return "in.csv"


def test_the_demo_writes_a_field_and_a_map(cli):
    assert cli("demo", "-o", "out")[0] == 0
    wind = xr.load_dataset("out/wind.nc")
    assert wind.u.shape == (1, 105, 237)
    assert wind.v.sel(lat=36, lon=-75) < -5  # that day's northerly off Cape Hatteras
    assert Path("out/wind.png").read_bytes().startswith(b"\x89PNG")
    assert_strict_cf("out/wind.nc")


def test_every_kind_of_output_is_cf(cli, table):
    projected(LAMBERT).to_netcdf("like.nc")
    Path("points.csv").write_text("name,lat,lon\n" + "".join(f"{name},59,19.{k}\n" for k, name in enumerate(NAMES)))
    source = grid(*OCEAN, hours=2)
    source.assign(t2m=source.u10.copy(data=source.u10 + 280).assign_attrs(units="K")).to_netcdf("grid.nc")
    assert cli("infer", table, "-o", "projected.nc", "--like", "like.nc")[0] == 0
    assert cli("infer", table, "-o", "points.nc", "--at", "points.csv", "--plot", "points.png")[0] == 0
    assert cli("regrid", "grid.nc", "-o", "fine.nc", "--resolution", 0.5)[0] == 0
    network().steercnp.infer().to_netcdf("python.nc")
    assert_strict_cf("projected.nc", "points.nc", "fine.nc", "python.nc")
    assert xr.load_dataset("points.nc").station_id.values.tolist() == NAMES
    assert windfill.open_stations("points.nc").station.values.tolist() == NAMES
    result = xr.load_dataset("projected.nc")
    assert result.u.grid_mapping == "crs"
    assert (result.windfill_model, result.windfill_format_version) == ("default", 1)


def test_zarr_and_netcdf_agree_with_python(cli, table):
    expected = windfill.open_stations(table).steercnp.infer(resolution=0.5, bbox=(18, 58, 21, 61), model="gp")
    for name in ("a.nc", "a.zarr", "a.zarr"):
        assert cli("infer", table, "-o", name, "--resolution", 0.5, "--bbox", 18, 58, 21, 61, "--model", "gp")[0] == 0
        np.testing.assert_allclose(windfill.open_grid(name).u, expected.u, atol=1e-5)


@pytest.mark.parametrize("words", ["infer -o out.nc --model gp", "regrid -o out.nc --method bilinear", "plot -o a.png"])
def test_a_command_standardises_its_input_once(cli, monkeypatch, words):
    grid(*OCEAN).to_netcdf("grid.nc")
    choose_pair = Mock(wraps=datasets.choose_pair)
    monkeypatch.setattr(datasets, "choose_pair", choose_pair)
    assert cli(*words.split(), "grid.nc")[0] == 0
    assert choose_pair.call_count == 1


def test_read_prints_reports_that_can_be_read_again(cli, table):
    status, out, err = cli("read", table)
    assert status == 0
    assert out.splitlines()[:2] == [
        "time,station,lat,lon,u,v,units",
        "2024-03-15T12:00:00,'=1+1,58.0,19.0,5.1444,0.0,m/s",
    ]
    assert "8 usable reports" in err
    Path("again.csv").write_text(out)
    assert cli("read", "again.csv")[1] == out
    assert windfill.open_stations("again.csv").station.values.tolist() == NAMES


def test_validate_writes_its_tables(cli):
    network(12, hours=2).to_netcdf("in.nc")
    status, out, _ = cli(
        "validate", "in.nc", "--models", "gp", "barnes", "-o", "a.json", "--by-station", "b.csv", "--plot", "c.svg"
    )
    assert status == 0
    assert "24 withheld reports" in out
    assert [row["method"] for row in json.loads(Path("a.json").read_text())] == ["gp", "barnes"]
    assert len(pd.read_csv("b.csv")) == 12
    assert "<svg" in Path("c.svg").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("infer absent.csv -o out.nc", "absent.csv: no such file"),
        ("infer in.csv -o out.nc --units furlongs", "Unknown unit"),
        ("infer in.csv -o out.nc --resolution 1e-7", "limit"),
        ("infer in.csv -o out.nc --model in.csv", "damaged"),
        ("infer in.csv -o out.nc --like in.csv", "not netCDF"),
        ("infer in.csv -o out.nc --at in.csv --resolution 1", "one target"),
        ("infer in.csv -o out.nc --start 2030-01-01", "No report falls"),
        ("infer in.csv -o out.nc --plot absent/map.png", "Cannot write absent/map.png"),
        ("infer in.csv -o out.nc --plot map.doc", "must end in"),
        ("infer in.csv -o absent/out.nc", "Cannot write absent/out.nc"),
        ("infer in.csv -o out.csv", "must end in .nc"),
        ("infer out.nc -o out.nc", "also an input"),
        ("infer in.csv -o out.nc --crs EPSG:32634", "a crs and a spacing"),
        ("infer in.csv -o out.nc --crs EPSG:32634 --spacing 5000 --resolution 1", "no resolution"),
        ("infer in.csv -o out.nc --crs EPSG:32634 --spacing 0", "positive"),
        ("infer in.csv -o out.nc --crs EPSG:32634 --spacing 0.05", "limit"),
        ("infer in.csv -o out.nc --crs EPSG:4978 --spacing 5000", "no known map"),
        ("infer in.csv -o out.nc --crs Mars --spacing 5000", "no known map"),
        ("infer in.csv -o out.tif --at in.csv", "--at gives points"),
        ("era5 cut in.csv -o out.tif --region hubei", "must end in .nc"),
        ("regrid in.csv -o out.nc", "windfill infer"),
        ("plot in.csv -o map.png --uncertainty shading", "no uncertainty"),
        ("train in.csv -o out.nc --group E8", "Unknown group"),
        ("train in.csv -o out.nc --model convcnp --inputs pressure", "no pressure"),
        ("transfer in.csv -o runs", "not netCDF"),
    ],
)
def test_bad_input_gets_one_message_and_changes_no_file(cli, table, words, message):
    Path("out.nc").write_text("precious")
    status, out, err = cli(*words.split())
    assert (status, out) == (1, "")
    assert message in err.splitlines()[-1]
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"in.csv": TABLE, "out.nc": "precious"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("regrid era -o era/a.nc", "also an input"),
        ("regrid era -o era/../era/new.nc", "inside the input folder era"),
        ("regrid e?a -o out.nc --plot era/map.png", "inside the input folder era"),
        ("regrid era/*.nc -o era/a.nc", "also an input"),
        ("regrid e*/*.nc -o era/new.nc", "pattern e*/*.nc matches"),
        ("regrid b.zarr/c.nc -o b.zarr", "holds the input"),
        *[(f"infer in.csv -o era/a.nc --{flag} era/a.nc", "also an input") for flag in ("stations", "at", "model")],
        *[(f"infer in.csv -o era/new.nc --{flag} era", "input folder") for flag in ("background", "like")],
        ("validate in.csv --background era --plot era/chart.png", "input folder"),
        ("validate in.csv -o a.csv --by-station ./a.csv", "two outputs"),
        ("plot in.csv --reports era -o era/map.png", "input folder"),
        ("era5 cut era -o era/cut.nc --region hubei", "input folder"),
        ("train in.csv --stations era/a.nc -o era/a.nc", "also an input"),
        ("transfer era -o era/runs", "input folder"),
    ],
)
def test_no_output_may_replace_or_join_the_inputs(cli, table, words, message):
    for name in ("era/a.nc", "b.zarr/c.nc"):
        Path(name).parent.mkdir()
        Path(name).write_text("precious")
    status, _, err = cli(*words.split())
    assert status == 1
    assert message in err


def test_an_output_may_lie_beside_a_pattern_that_does_not_match_it(cli):
    grid(*OCEAN).to_netcdf("era_1.nc")
    assert cli("regrid", "era_*.nc", "-o", "fine.nc", "--method", "bilinear")[0] == 0


def test_too_long_a_gif_is_refused_before_the_work(cli, monkeypatch):
    grid([40, 41], [0, 1], hours=600).to_netcdf("grid.nc")
    monkeypatch.setattr("windfill.inference.regridding.regrid_grid", refuse_to_compute)
    status, _, err = cli("regrid", "grid.nc", "-o", "out.nc", "--plot", "x.gif")
    assert status == 1
    assert "x.gif" in err and "there are 600" in err


def test_an_interrupted_run_leaves_the_old_output(cli, table, monkeypatch):
    def interrupt(*_):
        raise KeyboardInterrupt

    monkeypatch.setattr(Engine, "predict", interrupt)
    Path("out.nc").write_text("precious")
    with pytest.raises(KeyboardInterrupt):
        cli("infer", table, "-o", "out.nc")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"in.csv": TABLE, "out.nc": "precious"}


def test_training_without_escnn_says_what_to_install(cli, table, monkeypatch):
    monkeypatch.setitem(sys.modules, "escnn.gspaces", None)
    status, _, err = cli("train", table, "-o", "model.safetensors")
    assert status == 1
    assert "pip install --no-deps escnn" in err
