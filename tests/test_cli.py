import io
import json
import subprocess
import sys
from pathlib import Path
from unittest.mock import Mock

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from samples import grid, network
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
        "2024-03-15T12:00:00,=1+1,58.0,19.0,5.1444,0.0,m/s",
    ]
    assert pd.read_csv(io.StringIO(out), dtype=str, keep_default_na=False).station.tolist() == 2 * NAMES
    assert "8 usable reports" in err
    Path("again.csv").write_text(out)
    assert cli("read", "again.csv")[1] == out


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
        ("infer in.csv -o in.csv", "must end in .nc"),
        ("infer out.nc -o out.nc", "also an input"),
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
